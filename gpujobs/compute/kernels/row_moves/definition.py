"""Hartigan's moves in plain NumPy."""

import numpy as np

MIN_GAIN = 1e-5  # as a share of a row's cost, so that rounding moves no row to and fro
MAX_ROUNDS = 200


def _squared(X: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.maximum((X**2).sum(axis=1)[:, None] - 2 * X @ centres.T + (centres**2).sum(axis=1), 0)


def _better_clusters(X: np.ndarray, labels: np.ndarray, sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the cluster in which each row would add the least inertia, if it alone moved."""
    squared = _squared(X, sums / np.maximum(sizes, 1)[:, None])
    rows = np.arange(len(X))
    others = sizes[labels] - 1
    staying = np.where(others > 0, squared[rows, labels] * sizes[labels] / np.maximum(others, 1), 0)
    joining = squared * sizes / (sizes + 1)
    joining[rows, labels] = np.inf
    return np.where(joining.min(axis=1) < staying * (1 - MIN_GAIN), joining.argmin(axis=1), labels)


def move_rows(X: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, float, int]:
    X = X.astype(float)
    labels = _squared(X, centres).argmin(axis=1)
    members = np.eye(len(centres))[labels]
    sums = members.T @ X
    sizes = members.sum(axis=0)
    distances = 0
    for _ in range(MAX_ROUNDS):
        movers = np.flatnonzero(_better_clusters(X, labels, sums, sizes) != labels)
        distances += (len(X) + 1000 * len(movers)) * len(centres)  # a step in Python costs that many
        if not len(movers):
            break
        for row in movers:
            (target,) = _better_clusters(X[[row]], labels[[row]], sums, sizes)
            for cluster, sign in ((labels[row], -1), (target, 1)):
                sums[cluster] += sign * X[row]
                sizes[cluster] += sign
            labels[row] = target
    means = sums / np.maximum(sizes, 1)[:, None]
    return means.astype(np.float32), float(np.sum((X - means[labels]) ** 2)), distances
