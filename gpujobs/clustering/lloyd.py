"""Lloyd's algorithm as a loop over shards."""

from typing import NamedTuple

import numpy as np

from gpujobs.compute.arrays import to_host
from gpujobs.compute.kernels import nearest
from gpujobs.compute.shards import Shard, Shards, take


class Solution(NamedTuple):
    centres: np.ndarray
    inertia: float
    n_iter: int


class Spread(NamedTuple):
    mean: np.ndarray
    weight: float
    scatter: float  # the weighted sum of squared distances to the mean


def centre_sums(shard: Shard, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    found = nearest(shard["X"], centres, shard.get("weight"))
    return found.sums, found.weights, found.inertia


def spread(data: Shards, width: int) -> Spread:
    sums, weights, _ = data.total(centre_sums, np.zeros((1, width), np.float32))
    mean = (sums / weights).astype(np.float32)
    return Spread(mean, float(weights[0]), data.total(centre_sums, mean)[2])


def _worst_fitted(shard: Shard, centres: np.ndarray, count: int) -> Shard:
    squared = to_host(nearest(shard["X"], centres).squared)
    if "weight" in shard:
        squared = squared * (to_host(shard["weight"]) > 0)
    rows = np.lexsort((shard["key"], -squared))[:count]
    return take(shard, rows, ["X", "key"]) | {"squared": squared[rows]}


def _replacements(data: Shards, centres: np.ndarray, count: int) -> np.ndarray:
    """The rows farthest from their centres, to stand in for centres that have no rows."""
    rows = data.gather(_worst_fitted, centres, count)
    return np.resize(
        rows["X"][np.lexsort((rows["key"], -rows["squared"]))[:count]], (count, centres.shape[1])
    )


def lloyd(
    data: Shards, centres: np.ndarray, max_iter: int, least_shift: float, least_gain: float = 0
) -> Solution:
    """Iterate until the centres' squared shift, or the relative fall in inertia, is no more than given."""
    centres, n_iter = centres.astype(np.float32), 0
    sums, weights, inertia = data.total(centre_sums, centres)
    # An empty cluster is repaired even past max_iter; each repair fills at least one.
    while n_iter < max_iter + len(centres) * (not weights.all()):
        moved = (sums / np.where(weights > 0, weights, 1)[:, None]).astype(np.float32)
        if not weights.all():
            moved[weights == 0] = _replacements(data, moved[weights > 0], int((weights == 0).sum()))
        shift, before = np.square(moved - centres, dtype=np.float64).sum(), inertia
        centres, n_iter = moved, n_iter + 1
        if shift > 0:
            sums, weights, inertia = data.total(centre_sums, centres)
        stalled = least_gain > 0 and before - inertia <= least_gain * before
        if weights.all() and (shift <= least_shift or stalled):
            break
    return Solution(centres, inertia, n_iter)
