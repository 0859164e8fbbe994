"""The kernel that reduces the distances between all pairs of rows, without holding them."""

from typing import NamedTuple

import numpy as np

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.toolkit.backends import backend_for


class Pairs(NamedTuple):
    sums: Array  # [query, cluster]: the sum of distances to the cluster's rows
    nearest_other: Array  # the least distance to a row of another cluster
    farthest_own: Array
    symmetry: Array  # the least ‖u + v‖/(‖u‖ + ‖v‖) in its cluster; u, v are offsets from the centroid


def pair_reduce(X: Array, starts: np.ndarray, radii: Array, first: int, last: int) -> Pairs:
    """Reduce the distances from rows first..last-1 to all rows, without holding them.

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
