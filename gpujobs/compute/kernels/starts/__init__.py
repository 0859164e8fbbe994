"""The kernel that picks starting centres by greedy k-means++ (Arthur and Vassilvitskii, 2007)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.toolkit.backends import backend_for


class Start(NamedTuple):
    X: Array  # float32 [row, slot]
    weights: Array  # float32
    k: int
    seed: int


def random_numbers(weights: np.ndarray, k: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row of a start, and uniform numbers [later step, trial]. All backends use these."""
    rng = np.random.RandomState(seed)
    weights = weights.astype(np.float64)
    first = rng.choice(len(weights), 1, p=weights / weights.sum())
    return first, rng.uniform(size=(k - 1, 2 + int(np.log(k))))


def greedy_starts(starts: Sequence[Start]) -> list[np.ndarray]:
    """Return the positions of k rows for each start. Each row is the best of a few weighted draws.

    A GPU takes each step of all starts together. It rounds differently, and so may draw another row.
    """
    return backend_for(starts[0].X, __name__, on_cpu="definition").greedy_starts(starts)
