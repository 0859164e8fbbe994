"""The copula mixture on a GPU."""

import cupy
import numpy as np

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.copula_mixture import Tables
from gpujobs.compute.kernels.margins.definition import GRID, HEADER, MIN_SLOPE
from gpujobs.compute.kernels.toolkit.launch import Cost, Kernel, blocks_for
from gpujobs.compute.kernels.vine.cuda import PAIR_INSTRUCTIONS
from gpujobs.compute.kernels.vine.table import CONSTANTS
from gpujobs.compute.resident import resident

KERNEL = Kernel(
    __file__, ["vine/kernel.cu"], CONSTANTS | {"GRID": GRID, "HEADER": HEADER, "MIN_SLOPE": MIN_SLOPE}
)


def mixture_log_joint(scores: Array, tables: Tables) -> Array:
    n, d = scores.shape
    k, pairs, _ = tables.vines.shape
    log_joint = cupy.empty((n, k), np.float64)
    arguments = scores, np.int64(n), k, *map(resident, tables), log_joint
    cost = Cost(double=PAIR_INSTRUCTIONS * (pairs + d))
    KERNEL.launch("mixture_log_joint", blocks_for(n) * k, *arguments, cost=cost, width=d)
    return log_joint
