"""Bounded samples, chosen by seed and row identity and never by position or worker.

Each row draws one number from its key and the seed, and a sample is the rows with the lowest draws.
So a small sample lies inside a large one, and rival partitions are scored on the same rows.
"""

from typing import TypeVar

import numpy as np

from gpujobs.compute.arrays import to_host
from gpujobs.compute.columns import InClusters, Keyed
from gpujobs.compute.shards import Shards, take


def scramble(values: np.ndarray) -> np.ndarray:
    """Mix uint64 values by the SplitMix64 finaliser, a bijection whose outputs look independent."""
    z = values + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def draws(keys: np.ndarray, seed: int) -> np.ndarray:
    """Give one uniform number in [0, 1) a row."""
    salt = scramble(np.array([seed % 2**64], dtype=np.uint64))
    return (scramble(keys ^ salt) >> np.uint64(11)) * 2.0**-53


def _cutoff(wanted: np.ndarray | int, available: np.ndarray | int) -> np.ndarray:
    """A draw that at least `wanted` rows fall below, but for a chance of about 1e-9."""
    return np.asarray((wanted + 6 * np.sqrt(wanted) + 20) / np.maximum(available, 1))


K = TypeVar("K", bound=Keyed)
C = TypeVar("C", bound=InClusters)


def _below(shard: K, cutoff: np.ndarray, seed: int) -> K:
    return take(shard, np.flatnonzero(draws(shard["key"], seed) < cutoff))


def _below_own(shard: C, cutoffs: np.ndarray, seed: int) -> C:
    return _below(shard, np.append(cutoffs, 0.0)[to_host(shard["cluster"])], seed)  # -1 is never drawn


def sample(shards: Shards[K], size: int, seed: int) -> K:
    """Bring up to `size` rows to the host, in the order of their draws."""
    rows = shards.gather(_below, _cutoff(size, shards.n_rows), seed)
    return take(rows, np.argsort(draws(rows["key"], seed), kind="stable")[:size])


def sample_by_cluster(shards: Shards[C], wanted: np.ndarray, sizes: np.ndarray, seed: int) -> C:
    """Bring up to `wanted[c]` of each cluster's `sizes[c]` rows to the host, sorted by cluster."""
    rows = shards.gather(_below_own, _cutoff(wanted, sizes), seed)
    order = np.lexsort((draws(rows["key"], seed), rows["cluster"]))
    cluster = rows["cluster"][order]
    rank = np.arange(len(order)) - np.searchsorted(cluster, cluster)
    return take(rows, order[rank < wanted[cluster]])
