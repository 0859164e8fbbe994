"""The tiled pairwise reduction on the CPU: a tile of queries across the SIMD lanes meets every row."""

import numpy as np

from gpujobs.compute.kernels.toolkit.jit import Vector, compiled, frozen, inlined
from gpujobs.compute.kernels.toolkit.lanes import LANES, TILE, fma, if_less, load, splat, sqrt, store
from gpujobs.compute.kernels.toolkit.tiles import padded, transpose_tile

RUN = 128  # rows summed in float32 before the sum moves to float64


@inlined
def _squared_run(tile: np.ndarray, X: np.ndarray, start: int, stop: int, squared: np.ndarray) -> None:
    """By differences, not by a product, so that close rows keep their precision."""
    for j in range(start, stop, 4):
        y0 = X[j]
        y1 = X[min(j + 1, stop - 1)]
        y2 = X[min(j + 2, stop - 1)]
        y3 = X[min(j + 3, stop - 1)]
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0)
        for slot in range(X.shape[1]):
            a, b = load(tile, slot * TILE), load(tile, slot * TILE + LANES)
            a0, b0 = _add_squares(a, b, splat(y0[slot]), a0, b0)
            a1, b1 = _add_squares(a, b, splat(y1[slot]), a1, b1)
            a2, b2 = _add_squares(a, b, splat(y2[slot]), a2, b2)
            a3, b3 = _add_squares(a, b, splat(y3[slot]), a3, b3)
        for place, value in enumerate((a0, b0, a1, b1, a2, b2, a3, b3)):
            store(squared, (j - start) * TILE + place * LANES, value)


@inlined
def _add_squares(a: Vector, b: Vector, y: Vector, total_a: Vector, total_b: Vector) -> Vector:
    return fma(a - y, a - y, total_a), fma(b - y, b - y, total_b)


@inlined
def _reduce_run(squared: np.ndarray, count: int, reduced: np.ndarray) -> None:
    for half in range(0, TILE, LANES):
        total, least, most = splat(0), splat(np.inf), splat(0)
        for j in range(count):
            d = sqrt(load(squared, j * TILE + half))
            total = total + d
            least = if_less(d, least, d, least)
            most = if_less(most, d, d, most)
        store(reduced, half, total)
        store(reduced, TILE + half, least)
        store(reduced, 2 * TILE + half, most)


@inlined
def _symmetry_run(squared: np.ndarray, own: np.ndarray, others: np.ndarray, reduced: np.ndarray) -> None:
    for half in range(0, TILE, LANES):
        r, least = load(own, half), splat(1)
        for j in range(len(others)):
            s = splat(others[j])
            mirrored = splat(2) * (r * r + s * s) - load(squared, j * TILE + half)
            ratio = mirrored / fma(r + s, r + s, splat(1e-30))
            least = if_less(ratio, least, ratio, least)
        store(reduced, 3 * TILE + half, sqrt(if_less(least, splat(0), splat(0), least)))


@compiled
def _pair_reduce(X: np.ndarray, starts: np.ndarray, radii: np.ndarray, first: int, out: tuple) -> None:
    sums, nearest_other, farthest_own, symmetry = out
    tile = np.zeros((padded(X.shape[1]), TILE), np.float32)
    own = np.zeros(TILE, np.float32)
    squared = np.empty((RUN, TILE), np.float32)
    reduced = np.empty((4, TILE), np.float32)
    for offset in range(0, len(sums), TILE):
        base, count = first + offset, min(TILE, len(sums) - offset)
        transpose_tile(X, base, count, tile)
        for row in range(count):
            own[row] = radii[base + row]
        for c in range(len(starts) - 1):
            for start in range(starts[c], starts[c + 1], RUN):
                stop = min(start + RUN, starts[c + 1])
                _squared_run(tile, X, start, stop, squared)
                _reduce_run(squared, stop - start, reduced)
                if starts[c] < base + count and base < starts[c + 1]:
                    _symmetry_run(squared, own, radii[start:stop], reduced)
                for row in range(count):
                    i = offset + row
                    sums[i, c] += reduced[0, row]
                    if starts[c] <= base + row < starts[c + 1]:
                        farthest_own[i] = max(farthest_own[i], reduced[2, row])
                        symmetry[i] = min(symmetry[i], reduced[3, row])
                    else:
                        nearest_other[i] = min(nearest_other[i], reduced[1, row])


def pair_reduce(X: np.ndarray, starts: np.ndarray, radii: np.ndarray, first: int, last: int) -> tuple:
    n = last - first
    out = np.zeros((n, len(starts) - 1)), np.full(n, np.inf), np.zeros(n), np.ones(n)
    _pair_reduce(frozen(X), starts, frozen(radii), first, out)
    return out
