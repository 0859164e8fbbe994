"""The hot loops live here, a folder a kernel, each with its backends behind one function.

definition.py is plain NumPy: the definition, the tests' oracle and the fallback. cpu.py is Numba, and
cuda.py launches kernel.cu.
"""

from gpujobs.compute.kernels.disguise import least_disguise
from gpujobs.compute.kernels.margins import margin_cdfs
from gpujobs.compute.kernels.nearest_centre import centre_sums, nearest, nearest_labels
from gpujobs.compute.kernels.pairwise import pair_reduce
from gpujobs.compute.kernels.sums import group_counts, group_sums
from gpujobs.compute.kernels.vine import pair_log_densities, vine_log_density

__all__ = [
    "centre_sums",
    "group_counts",
    "group_sums",
    "least_disguise",
    "margin_cdfs",
    "nearest",
    "nearest_labels",
    "pair_log_densities",
    "pair_reduce",
    "vine_log_density",
]
