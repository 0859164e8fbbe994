"""Bounded samples, chosen by seed and row identity and never by position or worker.

Each row draws one number from its key and the seed, and a sample is the rows with the lowest draws.
So a small sample lies inside a large one, and rival partitions are scored on the same rows.
"""

from collections.abc import Sequence

import numpy as np

from gpujobs.compute.arrays import to_host
from gpujobs.compute.shards import Shard, Shards, take


def scramble(values: np.ndarray) -> np.ndarray:
    """The SplitMix64 finaliser: a bijection of uint64 whose outputs look independent."""
    z = values + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def draws(keys: np.ndarray, seed: int) -> np.ndarray:
    """One uniform number in [0, 1) a row."""
    salt = scramble(np.array([seed % 2**64], dtype=np.uint64))
    return (scramble(keys ^ salt) >> np.uint64(11)) * 2.0**-53


def _cutoff(wanted: np.ndarray | int, available: np.ndarray | int) -> np.ndarray:
    """A draw that at least `wanted` rows fall below, but for a chance of about 1e-9."""
    return np.asarray((wanted + 6 * np.sqrt(wanted) + 20) / np.maximum(available, 1))


def _below(shard: Shard, cutoff: np.ndarray, seed: int, columns: Sequence[str], by: str | None) -> Shard:
    limit = np.append(cutoff, 0.0)[to_host(shard[by])] if by else cutoff  # group -1 is never drawn
    return take(shard, np.flatnonzero(draws(shard["key"], seed) < limit), [*columns, "key"])


def sample(shards: Shards, size: int, seed: int, columns: Sequence[str] = ("X", "weight")) -> Shard:
    """Up to `size` rows on the host, in the order of their draws."""
    rows = shards.gather(_below, _cutoff(size, shards.n_rows), seed, columns, None)
    return take(rows, np.argsort(draws(rows["key"], seed), kind="stable")[:size])


def sample_by_cluster(
    shards: Shards, wanted: np.ndarray, sizes: np.ndarray, seed: int, columns: Sequence[str] = ("X",)
) -> Shard:
    """Up to `wanted[c]` of the `sizes[c]` rows of each cluster, sorted by cluster."""
    rows = shards.gather(_below, _cutoff(wanted, sizes), seed, [*columns, "cluster"], "cluster")
    order = np.lexsort((draws(rows["key"], seed), rows["cluster"]))
    cluster = rows["cluster"][order]
    rank = np.arange(len(order)) - np.searchsorted(cluster, cluster)
    return take(rows, order[rank < wanted[cluster]])
