"""Bounded samples, chosen by seed and row identity and never by position or worker.

Each row draws one number from its key and the seed, and a sample is the rows with the lowest draws.
So a small sample lies inside a large one, and rival partitions are scored on the same rows.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from gpujobs.compute.arrays import to_host
from gpujobs.compute.columns import Features, InClusters, Keyed, features
from gpujobs.compute.shards import Shards, download, join, take, where

MAX_RESERVOIR_PARTS = 32


def scramble(values: np.ndarray) -> np.ndarray:
    """Mix uint64 values by the SplitMix64 finaliser, a bijection whose outputs look independent."""
    z = values + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def salted(keys: np.ndarray, seed: int) -> np.ndarray:
    """Map keys to others, whose order depends on the seed."""
    salt = scramble(np.array([seed % 2**64], dtype=np.uint64))
    return scramble(keys ^ salt)


def draws(keys: np.ndarray, seed: int) -> np.ndarray:
    """Return one uniform number in [0, 1) per key."""
    return (salted(keys, seed) >> np.uint64(11)) * 2.0**-53


def _cutoff(wanted: np.ndarray | int, available: np.ndarray | int) -> np.ndarray:
    """Return a draw that at least `wanted` rows fall below, but for a chance of about 1e-9."""
    return np.asarray((wanted + 6 * np.sqrt(wanted) + 20) / np.maximum(available, 1))


K = TypeVar("K", bound=Keyed)
C = TypeVar("C", bound=InClusters)


def _below(shard: K, cutoff: np.ndarray, seed: int) -> K:
    return take(shard, np.flatnonzero(draws(shard["key"], seed) < cutoff))


def _below_own(shard: C, cutoffs: np.ndarray, seed: int) -> C:
    return _below(shard, np.append(cutoffs, 0.0)[to_host(shard["cluster"])], seed)  # -1 is never drawn


def lowest(rows: K, size: int, seed: int) -> K:
    """Return up to `size` of these host rows, in the order of their draws."""
    return take(rows, np.argsort(draws(rows["key"], seed), kind="stable")[:size])


def _ranked(rows: InClusters, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the order of the rows by cluster and draw, and in that order each one's rank in its cluster."""
    order = np.lexsort((draws(rows["key"], seed), rows["cluster"]))
    cluster = rows["cluster"][order]
    return order, np.arange(len(order)) - np.searchsorted(cluster, cluster)


def lowest_by_cluster(rows: C, wanted: np.ndarray, seed: int) -> C:
    """Return up to `wanted[c]` of each cluster's host rows, sorted by cluster. Cluster -1 has none."""
    order, rank = _ranked(rows, seed)
    return take(rows, order[rank < np.append(wanted, 0)[rows["cluster"][order]]])


def sample(shards: Shards[K], size: int, seed: int) -> K:
    """Bring up to `size` rows to the host, in the order of their draws."""
    return lowest(shards.gather(_below, _cutoff(size, shards.n_rows), seed), size, seed)


def sampled_shards(data: Shards[Features], size: int, seed: int, cpu_shard_rows: int) -> Shards[Features]:
    """Return a sample as shards on the same engine, for a fit to pass over."""
    rows = sample(data.map_columns(features), size, seed)
    return Shards.of(rows, data.engine, data.engine.shard_rows(cpu_shard_rows))


def sample_by_cluster(shards: Shards[C], wanted: np.ndarray, sizes: np.ndarray, seed: int) -> C:
    """Bring up to `wanted[c]` of each cluster's `sizes[c]` rows to the host, sorted by cluster."""
    return lowest_by_cluster(shards.gather(_below_own, _cutoff(wanted, sizes), seed), wanted, seed)


class _Positioned(InClusters):
    position: np.ndarray


def positions_by_cluster(rows: InClusters, wanted: np.ndarray, sizes: np.ndarray, seed: int) -> np.ndarray:
    """Return the positions among these host rows of those that `sample_by_cluster` takes, in its order."""
    every = _Positioned(key=rows["key"], cluster=rows["cluster"], position=np.arange(len(rows["key"])))
    return lowest_by_cluster(_below_own(every, _cutoff(wanted, sizes), seed), wanted, seed)["position"]


@dataclass(frozen=True)
class Quotas:
    """The samples that a scan gathers in passing: one of each cluster, and one of all rows."""

    per_cluster: int
    overall: int
    sizes: np.ndarray  # of the clusters; an estimate must err on the low side
    rows: int  # of all clusters and of none, likewise
    seed: int

    def draw(self, shard: C) -> "Reservoir[C]":
        """Pick the rows of a shard that the samples may need."""
        cutoffs = np.append(_cutoff(self.per_cluster, self.sizes), 0.0)
        cutoffs = np.maximum(cutoffs, _cutoff(self.overall, self.rows))
        return Reservoir([download(_below(shard, cutoffs[to_host(shard["cluster"])], self.seed))], self)


@dataclass(frozen=True)
class Reservoir(Generic[C]):
    """The rows with the lowest draws that a scan has seen. Adding two keeps the lowest of both."""

    parts: list[C]
    quotas: Quotas

    def __add__(self, other: "Reservoir[C]") -> "Reservoir[C]":
        both = Reservoir(self.parts + other.parts, self.quotas)
        if len(both.parts) < MAX_RESERVOIR_PARTS:
            return both
        return Reservoir([both.rows()], self.quotas)

    def rows(self) -> C:
        """Return the rows that are in any of the samples."""
        rows = join(self.parts)
        order, rank = _ranked(rows, self.quotas.seed)
        is_needed = np.zeros(len(order), bool)
        is_needed[order[rank < self.quotas.per_cluster]] = True
        is_needed[np.argsort(draws(rows["key"], self.quotas.seed))[: self.quotas.overall]] = True
        return where(rows, is_needed)

    def is_full(self, sizes: np.ndarray, count: int) -> bool:
        """Return whether every sample has its quota, now that the true sizes and count of rows are known."""
        quotas = self.quotas
        cluster = np.concatenate([part["cluster"] for part in self.parts])
        drawn = np.concatenate([draws(part["key"], quotas.seed) for part in self.parts])
        found = np.bincount(cluster + 1, minlength=len(sizes) + 1)[1:]
        overall = np.count_nonzero(drawn < _cutoff(quotas.overall, quotas.rows))
        clusters_are_full = (found >= np.minimum(sizes, quotas.per_cluster)).all()
        return bool(clusters_are_full and overall >= min(count, quotas.overall))
