"""The nearest centre in plain NumPy and float64."""

import numpy as np
from scipy.spatial.distance import cdist

from gpujobs.compute.kernels.sums.definition import group_sums

BLOCK_VALUES = 1 << 21  # distances held at a time


def nearest(X: np.ndarray, centres: np.ndarray, weights: np.ndarray | None, summing: bool = True) -> tuple:
    k = len(centres)
    block = max(1, BLOCK_VALUES // len(centres))
    labels = np.empty(len(X), np.int32)
    squared = np.empty(len(X))
    for start in range(0, len(X), block):
        distances = cdist(X[start : start + block], centres, "sqeuclidean")
        labels[start : start + block] = distances.argmin(axis=1)
        squared[start : start + block] = distances.min(axis=1)
    if weights is None:
        w = np.ones(len(X))
    else:
        w = weights.astype(np.float64)
    sums = group_sums(X * w[:, None], labels, k)
    return labels, squared.astype(np.float32), sums, np.bincount(labels, w, k), float(w @ squared)
