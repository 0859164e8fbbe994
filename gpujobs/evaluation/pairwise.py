"""Silhouette, Dunn, Hubert and point symmetry, from one tiled pass over pairs of rows.

Above the sample size the pass covers a sample stratified by cluster, which is weighted back.
"""

from functools import reduce

import numpy as np

from gpujobs.compute.arrays import namespace, on_device_of, to_device, to_host
from gpujobs.compute.columns import Clustered
from gpujobs.compute.distances import distances, pair_distances
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.kernels import group_sums, pair_reduce
from gpujobs.compute.kernels.pairwise import Pairs, pair_reduce_once
from gpujobs.compute.kernels.toolkit.backends import compiles
from gpujobs.compute.shards import add
from gpujobs.evaluation.moments import Moments

MIN_PER_CLUSTER = 50
BLOCK_ROWS = 4096  # query rows per task on a CPU
MAX_BLOCK_SUMS = 1 << 24  # a task holds k sums per query row
MAX_HELD_SUMS = 1 << 22  # of all rows, up to which holding them halves the work


def quotas(sizes: np.ndarray, sample_size: int | None) -> np.ndarray:
    """Return how many rows to draw from each cluster.

    That is its share of the sample, but enough to cover a small cluster.
    """
    if sample_size is None or sizes.sum() <= sample_size:
        return sizes
    floor = max(2, min(MIN_PER_CLUSTER, sample_size // int(np.count_nonzero(sizes))))
    return np.minimum(sizes, np.maximum(np.round(sizes * (sample_size / sizes.sum())), floor)).astype(
        np.int64
    )


def _reduce_block(block: range, X: np.ndarray, counts: np.ndarray, radii: np.ndarray) -> tuple:
    starts = np.insert(np.cumsum(counts), 0, 0)
    pairs = pair_reduce(to_device(X), starts, to_device(radii), block.start, block.stop)
    return _summed(pairs, block, counts, radii)


def _reduce_half(block: range, X: np.ndarray, counts: np.ndarray, radii: np.ndarray) -> tuple:
    return pair_reduce_once(X, np.insert(np.cumsum(counts), 0, 0), radii, block.start, block.stop)


def _joined_halves(halves: list[tuple]) -> Pairs:
    """Give each row the sums to earlier clusters, which their own rows have computed."""
    pairs = Pairs(*map(np.concatenate, zip(*(half[0] for half in halves), strict=True)))
    for _, cluster, mirrored in halves:
        pairs.sums[:, cluster : cluster + len(mirrored)] += mirrored.T
    return pairs


def _summed(pairs: Pairs, block: range, counts: np.ndarray, radii: np.ndarray) -> tuple:
    """Add up by cluster what the indices need of these queries."""
    first, last = block.start, block.stop
    k = len(counts)
    rows = pairs.sums
    xp = namespace(rows)
    labels = np.repeat(np.arange(k, dtype=np.int32), counts)[first:last]
    cluster = on_device_of(rows, labels)
    peers = on_device_of(rows, counts[labels] - 1.0)
    is_member = cluster[:, None] == on_device_of(rows, np.arange(k, dtype=np.int32))
    within = xp.sum(xp.where(is_member, pairs.sums, 0.0), axis=1) / xp.maximum(peers, 1.0)
    between = xp.min(
        xp.where(is_member, xp.inf, pairs.sums / on_device_of(rows, counts.astype(np.float64))), axis=1
    )
    width = xp.where(peers > 0, (between - within) / xp.maximum(xp.maximum(within, between), 1e-300), 0.0)
    symmetric = pairs.symmetry * on_device_of(rows, radii[first:last].astype(np.float64))
    by_cluster = group_sums(xp.stack([width, width * width, symmetric], axis=1), cluster, k)
    extremes = float(to_host(xp.min(pairs.nearest_other))), float(to_host(xp.max(pairs.farthest_own)))
    return by_cluster, group_sums(pairs.sums, cluster, k), [extremes]


def _hubert(distance_sums: np.ndarray, X: np.ndarray, counts: np.ndarray, sizes: np.ndarray) -> float:
    """Return Hubert's statistic.

    Sums of squared distances follow from each cluster's mean and variance, so the pass needs none.
    """
    parts = np.split(X.astype(np.float64), np.cumsum(counts)[:-1])
    means = np.array([p.mean(axis=0) for p in parts])
    variances = np.array([p.var(axis=0).sum() for p in parts])
    square_sums = np.outer(counts, counts) * (distances(means, means) ** 2 + variances + variances[:, None])
    seen, pairs = (np.outer(n, n.astype(np.float64)) - np.diag(n) for n in (counts, sizes))
    weight = pairs / np.maximum(seen, 1) / pairs.sum()
    apart = ~np.eye(len(counts), dtype=bool)
    mean = (weight * distance_sums).sum()
    share = pairs[apart].sum() / pairs.sum()
    variance = (weight * square_sums).sum() - mean**2
    if variance <= 1e-6 * mean**2:
        return np.nan
    return float(
        ((weight * distance_sums)[apart].sum() - mean * share) / np.sqrt(variance * share * (1 - share))
    )


def pairwise_indices(engine: Engine, rows: Clustered, every: Moments) -> dict[str, float]:
    """Compute the four indices, with "silhouette_error" (a standard error) and "pairwise_rows".

    The rows are on the host, sorted by cluster, and each cluster has its quota.
    """
    X = rows["X"]
    counts = np.bincount(rows["cluster"], minlength=len(every.sizes))[every.sizes > 0]
    used = every.occupied()
    radii = np.linalg.norm(X - every.centroids[rows["cluster"]], axis=1).astype(np.float32)
    step = engine.task_rows(len(X), BLOCK_ROWS, MAX_BLOCK_SUMS // len(counts))
    blocks = [range(len(X))[first : first + step] for first in range(0, len(X), step)]
    if engine.backend == "numba" and compiles() and len(X) * len(counts) <= MAX_HELD_SUMS:
        halves = engine.tasks(_reduce_half, blocks, X, counts, radii)
        results = [_summed(_joined_halves(halves), range(len(X)), counts, radii)]
    else:
        results = engine.tasks(_reduce_block, blocks, X, counts, radii, on_device=True)
    by_cluster, distance_sums, extremes = reduce(add, results)
    width, width_squared, symmetric = (by_cluster / counts[:, None]).T
    share = used.sizes / used.sizes.sum()
    variance = np.maximum(width_squared - width**2, 0) / np.maximum(counts - 1, 1) * (1 - counts / used.sizes)
    return {
        "silhouette": share @ width,
        "silhouette_error": np.sqrt(share**2 @ variance),
        "dunn": np.min(extremes, axis=0)[0] / np.max(extremes, axis=0)[1],
        "hubert": _hubert(distance_sums, X, counts, used.sizes),
        "ps": symmetric.mean() / pair_distances(used.centroids).min(),
        "pairwise_rows": len(X),
    }
