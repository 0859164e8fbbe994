"""The search for the best k-means partition of a few thousand rows, by random swaps (Fränti, 2018)."""

import numpy as np

from gpujobs.compute.kernels import nearest
from gpujobs.compute.kernels.row_moves import LocalOptimum, move_rows

# A search also ends after this much arithmetic per swap allowed. Unlike a clock, that repeats exactly.
PRODUCTS_PER_SWAP = 6_000_000
PRODUCTS_PER_DISTANCE = 24  # beside those of its columns


def _misfit(X: np.ndarray, centres: np.ndarray, rng: np.random.Generator) -> int:
    """Draw a row that is likely to be far from every centre, and so may deserve its own."""
    mass = np.cumsum(nearest(X, centres).squared.astype(float) ** 2)
    return int(np.searchsorted(mass[:-1], rng.random() * mass[-1]))


def search(start: tuple[np.ndarray, int], X: np.ndarray, swaps: int) -> LocalOptimum:
    """Move one centre onto a row and let the rows settle, many times. Keep each move that lowers inertia.

    `start` holds the first centres and a seed.
    """
    centres, seed = start
    rng = np.random.default_rng(seed)
    best = move_rows(X, centres)
    products = swaps * PRODUCTS_PER_SWAP
    for swap in range(min(swaps, 2 * len(X))):
        row = _misfit(X, best.centres, rng) if swap % 2 else rng.integers(len(X))
        centres = best.centres.copy()
        centres[rng.integers(len(centres))] = X[row]
        trial = move_rows(X, centres)
        if trial.inertia < best.inertia:
            best = trial
        products -= trial.distances * (X.shape[1] + PRODUCTS_PER_DISTANCE)
        if products < 0:
            break
    return best
