"""The kernel that reduces the distances between all pairs of rows, without holding them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpujobs.compute.arrays import Array, on_host
from gpujobs.compute.kernels.toolkit.backends import backend_for


class Pairs(NamedTuple):
    sums: Array  # [query, cluster]: the sum of distances to the cluster's rows
    nearest_other: Array  # the least distance to a row of another cluster
    farthest_own: Array
    symmetry: Array  # the least ‖u + v‖/(‖u‖ + ‖v‖) in its cluster; u, v are offsets from the centroid


class Partition(NamedTuple):
    """Some rows of a table, in k clusters. The arrays are on the host, and sorted by cluster."""

    rows: np.ndarray  # positions in the table
    cluster: np.ndarray  # from 0 to k - 1
    radii: np.ndarray  # float32 distances to the clusters' centroids
    k: int

    @property
    def counts(self) -> np.ndarray:
        """Count each cluster's rows."""
        return np.bincount(self.cluster, minlength=self.k)

    @property
    def starts(self) -> np.ndarray:
        """Return where each cluster starts, and where the last one ends."""
        return np.insert(np.cumsum(self.counts), 0, 0)


def pair_reduce_shared(X: Array, partitions: Sequence[Partition], first: int, last: int) -> list[Pairs]:
    """Reduce the distances from rows first..last-1 of X to each partition's rows. A GPU measures each once.

    A query that is not in a partition has sums of 0 there, and changes no extreme.
    """
    if on_host(X):
        return [Pairs(*(column[first:last] for column in _alone(X, partition))) for partition in partitions]
    return [
        Pairs(*found) for found in backend_for(X, __name__).pair_reduce_shared(X, partitions, first, last)
    ]


def _alone(X: np.ndarray, partition: Partition) -> Pairs:
    members = pair_reduce(X[partition.rows], partition.starts, partition.radii, 0, len(partition.rows))
    every = Pairs(np.zeros((len(X), partition.k)), np.full(len(X), np.inf), np.zeros(len(X)), np.ones(len(X)))
    for column, values in zip(every, members, strict=True):
        column[partition.rows] = values
    return every


def pair_reduce(X: np.ndarray, starts: np.ndarray, radii: np.ndarray, first: int, last: int) -> Pairs:
    """Reduce the distances from host rows first..last-1 to all rows, without holding them.

    Rows are sorted by cluster: cluster c is X[starts[c]:starts[c + 1]]. `radii` (float32) are the rows'
    distances to their centroids.
    """
    return Pairs(*backend_for(X, __name__).pair_reduce(X, starts.astype(np.int32), radii, first, last))


def pair_reduce_once(
    X: np.ndarray, starts: np.ndarray, radii: np.ndarray, first: int, last: int
) -> tuple[Pairs, int, np.ndarray]:
    """Reduce as `pair_reduce` does, but leave out the clusters before each query's own. It needs Numba.

    Also return the first query's cluster, and the sums [cluster from that one, row] that later rows lack.
    """
    from gpujobs.compute.kernels.pairwise import cpu_once

    pairs, cluster, mirrored = cpu_once.pair_reduce_once(X, starts.astype(np.int32), radii, first, last)
    return Pairs(*pairs), cluster, mirrored
