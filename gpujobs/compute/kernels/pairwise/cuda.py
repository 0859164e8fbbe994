"""The pairwise reduction on a GPU."""

import numpy as np

from gpujobs.compute.arrays import Array, beside
from gpujobs.compute.kernels.toolkit.launch import THREADS, Kernel, zeros_beside

KERNEL = Kernel(__file__, tiled=True)


def pair_reduce(X: Array, starts: np.ndarray, radii: Array, first: int, last: int) -> tuple:
    n, k = last - first, len(starts) - 1
    out = zeros_beside(X, (n, k), "float64"), *(zeros_beside(X, n, "float64") for _ in range(3))
    arguments = X, X.shape[1], beside(X, starts), k, radii, first, last, *out
    KERNEL.launch("pair_reduce", -(-n // THREADS), *arguments)
    return out
