"""The pairwise reduction on a GPU."""

import numpy as np

from gpujobs.compute.arrays import Array, on_device_of
from gpujobs.compute.kernels.toolkit.launch import THREADS, Kernel, zeros_on_device_of

KERNEL = Kernel(__file__, tiled=True)


def pair_reduce(X: Array, starts: np.ndarray, radii: Array, first: int, last: int) -> tuple:
    n = last - first
    k = len(starts) - 1
    out = zeros_on_device_of(X, (n, k), "float64"), *(zeros_on_device_of(X, n, "float64") for _ in range(3))
    arguments = X, X.shape[1], on_device_of(X, starts), k, radii, first, last, *out
    KERNEL.launch("pair_reduce", -(-n // THREADS), *arguments)
    return out
