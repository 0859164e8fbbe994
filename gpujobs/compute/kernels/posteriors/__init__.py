"""The kernel that turns a mixture's log joint densities into memberships."""

from typing import NamedTuple

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.toolkit.backends import backend_for


class Posteriors(NamedTuple):
    shares: Array  # float64 [row, component]; each row adds up to 1
    log_density: Array
    cluster: Array  # int32: the likeliest component


def posteriors(log_joint: Array, hard: bool = False) -> Posteriors:
    """Apply Bayes' rule to float64 [row, component]. With `hard`, a row belongs wholly to its cluster."""
    return Posteriors(*backend_for(log_joint, __name__, on_cpu="definition").posteriors(log_joint, hard))
