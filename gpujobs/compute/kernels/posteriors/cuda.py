"""A mixture's memberships on a GPU."""

import cupy
import numpy as np

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.toolkit.launch import Cost, Kernel, blocks_for

KERNEL = Kernel(__file__)


def posteriors(log_joint: Array, hard: bool) -> tuple:
    n, k = log_joint.shape
    found = cupy.empty((n, k), np.float64), cupy.empty(n, np.float64), cupy.empty(n, np.int32)
    arguments = log_joint, np.int64(n), k, int(hard), *found
    KERNEL.launch("posteriors", blocks_for(n), *arguments, cost=Cost(double=60 * k))
    return found
