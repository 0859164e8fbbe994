"""The nearest centre on a GPU."""

import numpy as np

from gpujobs.compute.arrays import Array, on_device_of, to_host
from gpujobs.compute.kernels.sums.cuda import group_sums
from gpujobs.compute.kernels.toolkit.launch import THREADS, Kernel, empty_on_device_of

KERNEL = Kernel(__file__, tiled=True)


def _label(X: Array, sets: np.ndarray) -> tuple[Array, Array]:
    n, width = X.shape
    labels = empty_on_device_of(X, len(sets) * n, "int32")
    squared = empty_on_device_of(X, len(sets) * n, "float32")
    arguments = X, np.int64(n), width, on_device_of(X, sets), sets.shape[1], labels, squared
    KERNEL.launch("nearest", len(sets) * -(-n // THREADS), *arguments)
    return labels, squared


def nearest(X: Array, centres: np.ndarray, weights: Array | None, summing: bool = True) -> tuple:
    labels, squared = _label(X, centres[None])
    if not summing:
        return labels, squared
    sums = to_host(group_sums(X, labels, len(centres), weights, counted=True))
    inertias = to_host(group_sums(squared[:, None], labels, len(centres), weights))
    return labels, squared, sums[:, :-1], sums[:, -1], float(inertias.sum())


def centre_sums(X: Array, sets: np.ndarray, weights: Array | None) -> tuple[np.ndarray, np.ndarray]:
    count, k, width = sets.shape
    sums = to_host(group_sums(X, _label(X, sets)[0], count * k, weights, counted=True))
    sums = sums.reshape(count, k, width + 1)
    return sums[..., :-1], sums[..., -1]
