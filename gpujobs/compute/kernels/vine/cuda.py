"""The C-vine log density on a GPU."""

import cupy
import numpy as np

from gpujobs.compute.arrays import Array, on_device_of
from gpujobs.compute.kernels.toolkit.launch import Cost, Kernel, blocks_for
from gpujobs.compute.kernels.vine.table import CONSTANTS

KERNEL = Kernel(__file__, constants=CONSTANTS)
PAIR_INSTRUCTIONS = 600  # of a Student copula, which is the slowest


def vine_log_density(U: Array, table: np.ndarray) -> tuple[Array, Array]:
    d, n = U.shape
    total = cupy.empty(n, np.float64)
    work = U.copy(order="C")
    arguments = work, np.int64(n), d, on_device_of(U, table), total
    cost = Cost(double=PAIR_INSTRUCTIONS * len(table))
    KERNEL.launch("vine_log_density", blocks_for(n), *arguments, cost=cost)
    return total, work
