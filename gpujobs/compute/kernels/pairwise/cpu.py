"""The tiled pairwise reduction on the CPU: a tile of queries across the SIMD lanes meets every row."""

import numpy as np

from gpujobs.compute.kernels.toolkit.jit import Vector, compiled, frozen, inlined
from gpujobs.compute.kernels.toolkit.lanes import (
    LANES,
    TILE,
    fma,
    if_less,
    load,
    quick_sqrt,
    splat,
    sqrt,
    store,
)
from gpujobs.compute.kernels.toolkit.tiles import aligned, padded, transpose_tile

# A squared distance from a product is trusted if it is this share of the row's own squared length or more.
TRUSTED = 0.02
RUN = 128  # rows summed in float32 before the sum moves to float64


@inlined
def squared_run(tile: np.ndarray, X: np.ndarray, start: int, stop: int, squared: np.ndarray) -> None:
    """Compute squared distances by differences, so that close rows keep their precision."""
    for j in range(start, stop, 4):
        y0 = X[j]
        y1 = X[min(j + 1, stop - 1)]
        y2 = X[min(j + 2, stop - 1)]
        y3 = X[min(j + 3, stop - 1)]
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0)
        for slot in range(X.shape[1]):
            a = load(tile, slot * TILE)
            b = load(tile, slot * TILE + LANES)
            a0, b0 = _add_squares(a, b, splat(y0[slot]), a0, b0)
            a1, b1 = _add_squares(a, b, splat(y1[slot]), a1, b1)
            a2, b2 = _add_squares(a, b, splat(y2[slot]), a2, b2)
            a3, b3 = _add_squares(a, b, splat(y3[slot]), a3, b3)
        _store_four(squared, (j - start) * TILE, (a0, b0, a1, b1, a2, b2, a3, b3))


@inlined
def _add_squares(a: Vector, b: Vector, y: Vector, total_a: Vector, total_b: Vector) -> Vector:
    return fma(a - y, a - y, total_a), fma(b - y, b - y, total_b)


@inlined
def product_run(tile: np.ndarray, X: np.ndarray, start: int, stop: int, squared: np.ndarray) -> None:
    """Compute squared distances in half the time, from the columns that `for_products` returns."""
    for j in range(start, stop, 4):
        y0 = X[j]
        y1 = X[min(j + 1, stop - 1)]
        y2 = X[min(j + 2, stop - 1)]
        y3 = X[min(j + 3, stop - 1)]
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0)
        for slot in range(X.shape[1]):
            a = load(tile, slot * TILE)
            b = load(tile, slot * TILE + LANES)
            c0 = splat(y0[slot])
            c1 = splat(y1[slot])
            c2 = splat(y2[slot])
            c3 = splat(y3[slot])
            a0 = fma(a, c0, a0)
            a1 = fma(a, c1, a1)
            a2 = fma(a, c2, a2)
            a3 = fma(a, c3, a3)
            b0 = fma(b, c0, b0)
            b1 = fma(b, c1, b1)
            b2 = fma(b, c2, b2)
            b3 = fma(b, c3, b3)
        _store_four(squared, (j - start) * TILE, (a0, b0, a1, b1, a2, b2, a3, b3))


@inlined
def _store_four(squared: np.ndarray, offset: int, values: Vector) -> None:
    for place in range(8):
        store(squared, offset + place * LANES, values[place])


@inlined
def reduce_run(squared: np.ndarray, count: int, reduced: np.ndarray) -> None:
    for half in range(0, TILE, LANES):
        total = splat(0)
        least = splat(np.inf)
        most = splat(0)
        for j in range(count):
            d = load(squared, j * TILE + half)
            total = total + (sqrt(d) if j % 3 == 0 else quick_sqrt(d))  # both kinds of unit are kept busy
            least = if_less(d, least, d, least)
            most = if_less(most, d, d, most)
        store(reduced, half, total)
        store(reduced, TILE + half, least)
        store(reduced, 2 * TILE + half, most)


@inlined
def symmetry_run(
    squared: np.ndarray, query_radii: np.ndarray, others: np.ndarray, reduced: np.ndarray
) -> None:
    for half in range(0, TILE, LANES):
        r = load(query_radii, half)
        least = splat(1)
        for j in range(len(others)):
            s = splat(others[j])
            mirrored = splat(2) * (r * r + s * s) - load(squared, j * TILE + half)
            ratio = mirrored / fma(r + s, r + s, splat(1e-30))
            least = if_less(ratio, least, ratio, least)
        store(reduced, 3 * TILE + half, sqrt(if_less(least, splat(0), splat(0), least)))


@compiled
def _pair_reduce(
    X: np.ndarray, sides: tuple, starts: np.ndarray, radii: np.ndarray, first: int, room: tuple, out: tuple
) -> None:
    left, right = sides
    tile, product_tile, query_radii, squared, reduced = room
    sums, nearest_other, farthest_own, symmetry = out
    for offset in range(0, len(sums), TILE):
        base = first + offset
        count = min(TILE, len(sums) - offset)
        transpose_tile(X, base, count, tile)
        transpose_tile(left, offset, count, product_tile)
        for row in range(count):
            query_radii[row] = radii[base + row]
        for c in range(len(starts) - 1):
            is_own = starts[c] < base + count and base < starts[c + 1]
            for start in range(starts[c], starts[c + 1], RUN):
                stop = min(start + RUN, starts[c + 1])
                close = is_own
                if not close:
                    product_run(product_tile, right, start, stop, squared)
                    reduce_run(squared, stop - start, reduced)
                    for row in range(count):
                        close |= reduced[1, row] <= TRUSTED * product_tile[left.shape[1] - 1, row]
                if close:
                    squared_run(tile, X, start, stop, squared)
                    reduce_run(squared, stop - start, reduced)
                if is_own:
                    symmetry_run(squared, query_radii, radii[start:stop], reduced)
                for row in range(count):
                    i = offset + row
                    sums[i, c] += reduced[0, row]
                    if starts[c] <= base + row < starts[c + 1]:
                        farthest_own[i] = max(farthest_own[i], reduced[2, row])
                        symmetry[i] = min(symmetry[i], reduced[3, row])
                    else:
                        nearest_other[i] = min(nearest_other[i], reduced[1, row])


def for_products(X: np.ndarray, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """Return queries as (-2x, 1, ‖x‖²) and rows as (y, ‖y‖², 1), whose products are squared distances."""
    right = np.ones((len(X), X.shape[1] + 2), np.float32)
    centred = np.subtract(X, X[:: len(X) // 256 + 1].mean(axis=0), out=right[:, :-2])
    right[:, -2] = np.einsum("ij,ij->i", centred, centred)
    return frozen(np.hstack([-2 * centred[first:last], right[first:last, :-3:-1]])), frozen(right)


def room_for(X: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the working arrays of one call."""
    shapes: list[tuple[int, ...]] = [
        (padded(X.shape[1]), TILE),
        (padded(X.shape[1] + 2), TILE),
        (TILE,),
        (RUN, TILE),
        (4, TILE),
    ]
    return tuple(aligned(shape) for shape in shapes)


def pair_reduce(X: np.ndarray, starts: np.ndarray, radii: np.ndarray, first: int, last: int) -> tuple:
    n = last - first
    out = np.zeros((n, len(starts) - 1)), np.full(n, np.inf), np.zeros(n), np.ones(n)
    _pair_reduce(frozen(X), for_products(X, first, last), starts, frozen(radii), first, room_for(X), out)
    return out[0], np.sqrt(out[1]), np.sqrt(out[2]), out[3]
