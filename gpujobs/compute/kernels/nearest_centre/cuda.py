"""The nearest centre on a GPU."""

import numpy as np

from gpujobs.compute.arrays import Array, beside, namespace, to_host
from gpujobs.compute.kernels.sums.cuda import group_sums
from gpujobs.compute.kernels.toolkit.launch import THREADS, Kernel, zeros_beside

KERNEL = Kernel(__file__, tiled=True)


def nearest(X: Array, centres: np.ndarray, weights: Array | None, summing: bool = True) -> tuple:
    (n, width), k, xp = X.shape, len(centres), namespace(X)
    labels, squared = zeros_beside(X, n, "int32"), zeros_beside(X, n, "float32")
    arguments = X, np.int64(n), width, beside(X, centres), k, labels, squared
    KERNEL.launch("nearest", -(-n // THREADS), *arguments)
    if not summing:
        return labels, squared
    totals = to_host(group_sums(xp.stack([xp.ones_like(squared), squared], axis=1), labels, k, weights))
    return (
        labels,
        squared,
        to_host(group_sums(X, labels, k, weights)),
        totals[:, 0],
        float(totals[:, 1].sum()),
    )
