"""The kernels in plain NumPy and float64."""

import numpy as np
from scipy.spatial.distance import cdist

from gpujobs.compute.kernels.reference_vine import vine_log_density as vine_log_density

BLOCK_VALUES = 1 << 21  # distances held at a time


def group_sums(values: np.ndarray, groups: np.ndarray, n_groups: int) -> np.ndarray:
    inside = (groups >= 0) & (groups < n_groups)
    groups = np.where(inside, groups, n_groups)
    return np.stack([np.bincount(groups, column, n_groups + 1)[:-1] for column in values.T], axis=1)


def nearest(X: np.ndarray, centres: np.ndarray, weights: np.ndarray | None) -> tuple:
    k, block = len(centres), max(1, BLOCK_VALUES // len(centres))
    labels, squared = np.empty(len(X), np.int32), np.empty(len(X))
    for start in range(0, len(X), block):
        distances = cdist(X[start : start + block], centres, "sqeuclidean")
        labels[start : start + block] = distances.argmin(axis=1)
        squared[start : start + block] = distances.min(axis=1)
    w = np.ones(len(X)) if weights is None else weights.astype(np.float64)
    sums = group_sums(X * w[:, None], labels, k)
    return labels, squared.astype(np.float32), sums, np.bincount(labels, w, k), float(w @ squared)


def pair_reduce(X: np.ndarray, starts: np.ndarray, radii: np.ndarray, first: int, last: int) -> tuple:
    labels = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    r = radii.astype(np.float64)
    block, parts = max(1, BLOCK_VALUES // len(X)), []
    for start in range(first, last, block):
        queries = slice(start, min(start + block, last))
        d = cdist(X[queries], X)
        own = labels[queries, None] == labels
        # The parallelogram law gives ‖u + v‖ from ‖u‖, ‖v‖ and ‖u - v‖.
        mirrored = np.sqrt(np.maximum(2 * r[queries, None] ** 2 + 2 * r**2 - d**2, 0))
        ratio = mirrored / np.maximum(r[queries, None] + r, 1e-15)
        sums = np.stack([d[:, starts[c] : starts[c + 1]].sum(axis=1) for c in range(len(starts) - 1)], 1)
        nearest_other = np.where(own, np.inf, d).min(axis=1)
        farthest_own = np.where(own, d, 0).max(axis=1)
        parts.append((sums, nearest_other, farthest_own, np.where(own, ratio, 1).min(axis=1)))
    return tuple(np.concatenate(column) for column in zip(*parts, strict=True))
