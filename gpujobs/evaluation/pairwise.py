"""Silhouette, Dunn, Hubert and point symmetry, from one tiled pass over pairs of rows.

Above the sample size the pass covers a sample stratified by cluster, which is weighted back.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import compress
from typing import NamedTuple

import numpy as np

from gpujobs.compute.arrays import namespace, on_device_of, to_device, to_host
from gpujobs.compute.columns import Clustered
from gpujobs.compute.distances import distances, pair_distances
from gpujobs.compute.engines.engine import Engine, LocalEngine
from gpujobs.compute.kernels import group_sums, pair_reduce
from gpujobs.compute.kernels.pairwise import Pairs, Partition, pair_reduce_once, pair_reduce_shared
from gpujobs.compute.kernels.toolkit.backends import compiles
from gpujobs.compute.offload import gpu_turn
from gpujobs.compute.shards import add
from gpujobs.evaluation.moments import Moments

MIN_PER_CLUSTER = 50
BLOCK_ROWS = 4096  # query rows per task on a CPU
GPU_BLOCK_ROWS = 1 << 15
MAX_BLOCK_SUMS = 1 << 24  # a task holds k sums per query row
MAX_HELD_SUMS = 1 << 22  # of all rows, up to which holding them halves the work
MAX_SHARED_CLUSTERS = 1024  # of all partitions in one pass on a GPU


class PairSample(NamedTuple):
    """The rows whose pairs score one partition. Its empty clusters are left out."""

    table: int  # the number of the table that holds the rows
    partition: Partition
    moments: Moments
    square_sums: np.ndarray  # [cluster, cluster]: of the distances between these rows


class _Sums(NamedTuple):
    by_cluster: np.ndarray  # the silhouette's width, its square, and the point symmetry
    distances: np.ndarray  # [cluster, cluster]
    extremes: list[np.ndarray]  # the least distance between clusters, and the greatest within one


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


def pair_sample(rows: Clustered, every: Moments, table: int, positions: np.ndarray) -> PairSample:
    """Describe host rows that lie at these positions in a table. They are sorted by cluster, by `quotas`."""
    X = rows["X"]
    counts = np.bincount(rows["cluster"], minlength=len(every.sizes))[every.sizes > 0]
    cluster = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    radii = np.linalg.norm(X - every.centroids[rows["cluster"]], axis=1).astype(np.float32)
    # Sums of squared distances follow from each cluster's mean and variance, so the pass needs none.
    parts = np.split(X.astype(np.float64), np.cumsum(counts)[:-1])
    means = np.array([part.mean(axis=0) for part in parts])
    variances = np.array([part.var(axis=0).sum() for part in parts])
    square_sums = np.outer(counts, counts) * (distances(means, means) ** 2 + variances + variances[:, None])
    partition = Partition(positions.astype(np.int32), cluster, radii, len(counts))
    return PairSample(table, partition, every.occupied(), square_sums)


def _summed(pairs: Pairs, labels: np.ndarray, radii: np.ndarray, counts: np.ndarray) -> _Sums:
    """Add up by cluster what the indices need of some queries. Those with the label -1 are left out."""
    k = len(counts)
    rows = pairs.sums
    xp = namespace(rows)
    cluster = on_device_of(rows, labels)
    peers = on_device_of(rows, counts[labels] - 1.0)
    is_member = cluster[:, None] == on_device_of(rows, np.arange(k, dtype=np.int32))
    within = xp.sum(xp.where(is_member, pairs.sums, 0.0), axis=1) / xp.maximum(peers, 1.0)
    between = xp.min(
        xp.where(is_member, xp.inf, pairs.sums / on_device_of(rows, counts.astype(np.float64))), axis=1
    )
    width = xp.where(peers > 0, (between - within) / xp.maximum(xp.maximum(within, between), 1e-300), 0.0)
    symmetric = pairs.symmetry * on_device_of(rows, radii.astype(np.float64))
    by_cluster = group_sums(xp.stack([width, width * width, symmetric], axis=1), cluster, k)
    extremes = to_host(xp.stack([xp.min(pairs.nearest_other), xp.max(pairs.farthest_own)]))
    return _Sums(by_cluster, group_sums(pairs.sums, cluster, k), [extremes])


def _blocks(rows: int, step: int) -> list[slice]:
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]


def _reduce_block(block: slice, X: np.ndarray, partition: Partition) -> _Sums:
    pairs = pair_reduce(X, partition.starts, partition.radii, block.start, block.stop)
    return _summed(pairs, partition.cluster[block], partition.radii[block], partition.counts)


def _reduce_half(block: slice, X: np.ndarray, partition: Partition) -> tuple:
    return pair_reduce_once(X, partition.starts, partition.radii, block.start, block.stop)


def _joined_halves(halves: list[tuple]) -> Pairs:
    """Give each row the sums to earlier clusters, which their own rows have computed."""
    pairs = Pairs(*map(np.concatenate, zip(*(half[0] for half in halves), strict=True)))
    for _, cluster, mirrored in halves:
        pairs.sums[:, cluster : cluster + len(mirrored)] += mirrored.T
    return pairs


def _sums_alone(sample: PairSample, tables: Sequence[np.ndarray], engine: Engine | None = None) -> _Sums:
    """Make one partition's pass on CPUs. They gain more from rows sorted by cluster than from sharing."""
    engine = engine or LocalEngine()
    partition = sample.partition
    X = tables[sample.table][partition.rows]
    blocks = _blocks(len(X), BLOCK_ROWS)
    if engine.backend == "numba" and compiles() and len(X) * partition.k <= MAX_HELD_SUMS:
        halves = engine.tasks(_reduce_half, blocks, X, partition)
        return _summed(_joined_halves(halves), partition.cluster, partition.radii, partition.counts)
    return reduce(add, engine.tasks(_reduce_block, blocks, X, partition))


def _groups(samples: Sequence[PairSample]) -> Iterator[list[int]]:
    """Yield the numbers of samples that share a pass: they have one table, and not too many clusters."""
    for table in dict.fromkeys(sample.table for sample in samples):
        numbers = [number for number, sample in enumerate(samples) if sample.table == table]
        passes = np.cumsum([samples[number].partition.k for number in numbers]) // MAX_SHARED_CLUSTERS
        for each in np.unique(passes):
            yield list(compress(numbers, passes == each))


def _reduce_shared(task: tuple[slice, np.ndarray, dict[int, Partition]]) -> dict[int, _Sums]:
    block, X, partitions = task
    sums = {}
    with gpu_turn():
        found = pair_reduce_shared(to_device(X), list(partitions.values()), block.start, block.stop)
        for (number, partition), pairs in zip(partitions.items(), found, strict=True):
            labels = np.full(len(X), -1, np.int32)
            radii = np.zeros(len(X), np.float32)
            labels[partition.rows] = partition.cluster
            radii[partition.rows] = partition.radii
            sums[number] = _summed(pairs, labels[block], radii[block], partition.counts)
    return sums


def _sums_shared(engine: Engine, samples: Sequence[PairSample], tables: Sequence[np.ndarray]) -> list[_Sums]:
    """Make one pass on GPUs for all partitions of the same table. Their samples have most rows in common."""
    tasks = []
    for numbers in _groups(samples):
        own = {number: samples[number].partition for number in numbers}
        rows = np.flatnonzero(np.bincount(np.concatenate([partition.rows for partition in own.values()])))
        X = tables[samples[numbers[0]].table][rows]
        partitions = {number: p._replace(rows=np.searchsorted(rows, p.rows)) for number, p in own.items()}
        step = min(MAX_BLOCK_SUMS // sum(partition.k for partition in own.values()), GPU_BLOCK_ROWS)
        tasks += [(block, X, partitions) for block in _blocks(len(X), step)]
    sums = reduce(add, engine.tasks(_reduce_shared, tasks, on_device=True))
    return [sums[number] for number in range(len(samples))]


def _hubert(distance_sums: np.ndarray, sample: PairSample) -> float:
    counts = sample.partition.counts
    seen, pairs = (np.outer(n, n.astype(np.float64)) - np.diag(n) for n in (counts, sample.moments.sizes))
    weight = pairs / np.maximum(seen, 1) / pairs.sum()
    apart = ~np.eye(len(counts), dtype=bool)
    mean = (weight * distance_sums).sum()
    share = pairs[apart].sum() / pairs.sum()
    variance = (weight * sample.square_sums).sum() - mean**2
    if variance <= 1e-6 * mean**2:
        return np.nan
    return float(
        ((weight * distance_sums)[apart].sum() - mean * share) / np.sqrt(variance * share * (1 - share))
    )


def _indices(sample: PairSample, sums: _Sums) -> dict[str, float]:
    counts = sample.partition.counts
    sizes = sample.moments.sizes
    width, width_squared, symmetric = (sums.by_cluster / counts[:, None]).T
    share = sizes / sizes.sum()
    variance = np.maximum(width_squared - width**2, 0) / np.maximum(counts - 1, 1) * (1 - counts / sizes)
    return {
        "silhouette": share @ width,
        "silhouette_error": np.sqrt(share**2 @ variance),
        "dunn": np.min(sums.extremes, axis=0)[0] / np.max(sums.extremes, axis=0)[1],
        "hubert": _hubert(sums.distances, sample),
        "ps": symmetric.mean() / pair_distances(sample.moments.centroids).min(),
        "pairwise_rows": counts.sum(),
    }


def pairwise_indices(
    engine: Engine, samples: Sequence[PairSample], tables: Sequence[np.ndarray]
) -> list[dict[str, float]]:
    """Compute each sample's four indices, with "silhouette_error" (a standard error) and "pairwise_rows"."""
    if not samples:
        return []
    if engine.backend == "cuda":
        sums = _sums_shared(engine, samples, tables)
    elif len(samples) == 1:
        sums = [_sums_alone(samples[0], tables, engine)]
    else:
        sums = engine.tasks(_sums_alone, samples, tables)
    with np.errstate(divide="ignore", invalid="ignore"):
        return [_indices(*both) for both in zip(samples, sums, strict=True)]
