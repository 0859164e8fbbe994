"""The C-vine log density on a GPU."""

import cupy
import numpy as np

from gpujobs.compute.arrays import Array, namespace, on_device_of
from gpujobs.compute.kernels.toolkit.launch import THREADS, Kernel, zeros_on_device_of
from gpujobs.compute.kernels.vine.table import CONSTANTS

KERNEL = Kernel(__file__, constants=CONSTANTS)


def vine_log_density(U: Array, table: np.ndarray) -> tuple[Array, Array]:
    d, n = U.shape
    total = zeros_on_device_of(U, U.shape[1], "float64")
    work = cupy.ascontiguousarray(namespace(U).asarray(U, copy=True))
    KERNEL.launch("vine_log_density", -(-n // THREADS), work, np.int64(n), d, on_device_of(U, table), total)
    return total, work
