"""The pairwise reduction on the CPU, in which rows of different clusters meet only once.

A tile of queries meets its own cluster and the later ones. Its distances also go to the later rows' sums.
"""

import numpy as np

from gpujobs.compute.kernels.pairwise.cpu import (
    RUN,
    TRUSTED,
    for_products,
    product_run,
    reduce_run,
    room_for,
    squared_run,
    symmetry_run,
)
from gpujobs.compute.kernels.toolkit.jit import compiled, frozen, inlined
from gpujobs.compute.kernels.toolkit.lanes import (
    LANES,
    TILE,
    fma,
    if_less,
    lane_sum,
    load,
    splat,
    sqrt,
    store,
)
from gpujobs.compute.kernels.toolkit.tiles import aligned, transpose_tile


@inlined
def _least(squared: np.ndarray, count: int, reduced: np.ndarray) -> None:
    low = high = splat(np.inf)
    for j in range(count):
        a = load(squared, j * TILE)
        b = load(squared, j * TILE + LANES)
        low = if_less(a, low, a, low)
        high = if_less(b, high, b, high)
    store(reduced, TILE, low)
    store(reduced, TILE + LANES, high)


@inlined
def _add_both_ways(
    squared: np.ndarray, start: int, stop: int, in_use: np.ndarray, reduced: np.ndarray, columns: np.ndarray
) -> None:
    """Add the distances up by query, and into the vector of each other row. Spare lanes add 0."""
    low = high = splat(0)
    low_in_use = load(in_use, 0)
    high_in_use = load(in_use, LANES)
    for j in range(stop - start):
        a = sqrt(load(squared, j * TILE))
        b = sqrt(load(squared, j * TILE + LANES))
        low = low + a
        high = high + b
        place = (start + j) * LANES
        store(columns, place, fma(a, low_in_use, fma(b, high_in_use, load(columns, place))))
    store(reduced, 0, low)
    store(reduced, LANES, high)


@compiled
def _reduce_cluster(
    X: np.ndarray,
    sides: tuple,
    starts: np.ndarray,
    radii: np.ndarray,
    queries: tuple,
    room: tuple,
    out: tuple,
) -> None:
    left, right = sides
    cluster, first = queries
    tile, product_tile, query_radii, squared, reduced, in_use, columns = room
    sums, nearest_other, farthest_own, symmetry, mirrored = out
    for offset in range(0, len(sums), TILE):
        count = min(TILE, len(sums) - offset)
        transpose_tile(X, first + offset, count, tile)
        transpose_tile(left, offset, count, product_tile)
        for row in range(TILE):
            in_use[row] = row < count
            query_radii[row] = radii[first + offset + min(row, count - 1)]
            # A spare lane must not give a root of less than 0.
            for slot in range(left.shape[1] if row >= count else 0):
                product_tile[slot, row] = 0
        for start in range(starts[cluster], starts[cluster + 1], RUN):
            stop = min(start + RUN, starts[cluster + 1])
            squared_run(tile, X, start, stop, squared)
            reduce_run(squared, stop - start, reduced)
            symmetry_run(squared, query_radii, radii[start:stop], reduced)
            for row in range(count):
                sums[offset + row, cluster] += reduced[0, row]
                farthest_own[offset + row] = max(farthest_own[offset + row], reduced[2, row])
                symmetry[offset + row] = min(symmetry[offset + row], reduced[3, row])
        for other in range(cluster + 1, len(starts) - 1):
            for start in range(starts[other], starts[other + 1], RUN):
                stop = min(start + RUN, starts[other + 1])
                product_run(product_tile, right, start, stop, squared)
                _least(squared, stop - start, reduced)
                close = False
                for row in range(count):
                    close |= reduced[1, row] <= TRUSTED * product_tile[left.shape[1] - 1, row]
                if close:
                    squared_run(tile, X, start, stop, squared)
                    _least(squared, stop - start, reduced)
                _add_both_ways(squared, start, stop, in_use, reduced, columns)
                for row in range(count):
                    sums[offset + row, other] += reduced[0, row]
                    nearest_other[offset + row] = min(nearest_other[offset + row], reduced[1, row])
    for j in range(starts[cluster + 1], len(X)):
        mirrored[j] = lane_sum(load(columns, j * LANES))
        store(columns, j * LANES, splat(0))


def pair_reduce_once(X: np.ndarray, starts: np.ndarray, radii: np.ndarray, first: int, last: int) -> tuple:
    """Reduce a range of queries, one cluster at a time."""
    n = last - first
    out = np.zeros((n, len(starts) - 1)), np.full(n, np.inf), np.zeros(n), np.ones(n)
    low, high = np.searchsorted(starts, [first, last - 1], "right") - 1
    mirrored = np.zeros((high - low + 1, len(X)), np.float32)
    left, right = for_products(X, first, last)
    room = (*room_for(X), aligned((TILE,)), aligned((len(X), LANES)))
    for cluster in range(low, high + 1):
        rows = slice(max(starts[cluster], first) - first, min(starts[cluster + 1], last) - first)
        own = (*(column[rows] for column in out), mirrored[cluster - low])
        queries = cluster, int(first + rows.start)
        _reduce_cluster(frozen(X), (left[rows], right), starts, frozen(radii), queries, room, own)
    return (out[0], np.sqrt(out[1]), np.sqrt(out[2]), out[3]), int(low), mirrored
