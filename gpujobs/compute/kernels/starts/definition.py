"""Greedy k-means++ in plain NumPy."""

from collections.abc import Sequence

import numpy as np

from gpujobs.compute.kernels.starts import Start, random_numbers


def greedy_start(X: np.ndarray, weights: np.ndarray, drawn: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    k = len(uniforms) + 1
    # With two more columns, one product gives the squared distances.
    rows = np.empty((X.shape[1] + 2, len(X)), np.float32)
    centred = rows[:-2]
    centred[:] = X.T
    centred -= centred.mean(axis=1, keepdims=True)
    rows[-2] = 1
    rows[-1] = np.einsum("ij,ij->j", centred, centred)
    weights32 = weights.astype(np.float32)
    weights64 = weights.astype(np.float64)
    least = np.full(len(X), np.inf, np.float32)
    chosen = np.empty(k, np.int64)
    for step in range(k):
        squared = np.vstack([-2 * centred[:, drawn], rows[-1, drawn], rows[-2, drawn]]).T @ rows
        best = (np.minimum(squared, least, out=squared) @ weights32).argmin()
        chosen[step] = drawn[best]
        if step + 1 < k:
            least = np.maximum(squared[best], 0)
            mass = np.cumsum(weights64 * least)
            drawn = np.searchsorted(mass[:-1], uniforms[step] * mass[-1])
    return chosen


def greedy_starts(starts: Sequence[Start]) -> list[np.ndarray]:
    return [greedy_start(X, weights, *random_numbers(weights, k, seed)) for X, weights, k, seed in starts]
