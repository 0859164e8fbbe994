"""The pairwise reduction in plain NumPy and float64."""

import numpy as np
from scipy.spatial.distance import cdist

BLOCK_VALUES = 1 << 21  # distances held at a time


def pair_reduce(X: np.ndarray, starts: np.ndarray, radii: np.ndarray, first: int, last: int) -> tuple:
    labels = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    r = radii.astype(np.float64)
    block = max(1, BLOCK_VALUES // len(X))
    parts = []
    for start in range(first, last, block):
        queries = slice(start, min(start + block, last))
        d = cdist(X[queries], X)
        same_cluster = labels[queries, None] == labels
        # The parallelogram law gives ‖u + v‖ from ‖u‖, ‖v‖ and ‖u - v‖.
        mirrored = np.sqrt(np.maximum(2 * r[queries, None] ** 2 + 2 * r**2 - d**2, 0))
        ratio = mirrored / np.maximum(r[queries, None] + r, 1e-15)
        sums = np.stack([d[:, starts[c] : starts[c + 1]].sum(axis=1) for c in range(len(starts) - 1)], 1)
        nearest_other = np.where(same_cluster, np.inf, d).min(axis=1)
        farthest_own = np.where(same_cluster, d, 0).max(axis=1)
        parts.append((sums, nearest_other, farthest_own, np.where(same_cluster, ratio, 1).min(axis=1)))
    return tuple(np.concatenate(column) for column in zip(*parts, strict=True))
