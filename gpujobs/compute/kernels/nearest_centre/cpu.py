"""Nearest centre with sums, on the CPU.

Centres are ranked in float32 by ‖c‖² - 2x·c, with a tile of rows across the SIMD lanes and four
centres at a time in registers. A row whose best two are closer than rounding can tell is redone in
float64, so the labels are those of the reference.
"""

import numpy as np

from gpujobs.compute.kernels.toolkit.jit import Vector, compiled, frozen, inlined
from gpujobs.compute.kernels.toolkit.lanes import (
    LANES,
    TILE,
    accumulate,
    fma,
    if_less,
    lane_sum,
    load,
    load_first,
    prefetch,
    splat,
    store,
)
from gpujobs.compute.kernels.toolkit.tiles import aligned, padded, transpose_tile

AHEAD = 2 * TILE  # rows


@inlined
def _rank(score: Vector, centre: int, state: Vector) -> Vector:
    best, second, label = state
    loser = if_less(score, best, best, score)
    return (
        if_less(score, best, score, best),
        if_less(loser, second, loser, second),
        if_less(score, best, splat(centre), label),
    )


@inlined
def rank_tile(tile: np.ndarray, scaled: np.ndarray, norms: np.ndarray, ranked: np.ndarray) -> None:
    """Write each row's best score, second best score, best centre and squared length into `ranked`."""
    low = high = (splat(np.inf), splat(np.inf), splat(0))
    for c in range(0, len(norms), 4):
        a0 = b0 = splat(norms[c])
        a1 = b1 = splat(norms[c + 1])
        a2 = b2 = splat(norms[c + 2])
        a3 = b3 = splat(norms[c + 3])
        four = scaled[c // 4]
        for slot in range(len(four)):
            a = load(tile, slot * TILE)
            b = load(tile, slot * TILE + LANES)
            c0 = splat(four[slot, 0])
            c1 = splat(four[slot, 1])
            c2 = splat(four[slot, 2])
            c3 = splat(four[slot, 3])
            a0 = fma(a, c0, a0)
            a1 = fma(a, c1, a1)
            a2 = fma(a, c2, a2)
            a3 = fma(a, c3, a3)
            b0 = fma(b, c0, b0)
            b1 = fma(b, c1, b1)
            b2 = fma(b, c2, b2)
            b3 = fma(b, c3, b3)
        low = _rank(a3, c + 3, _rank(a2, c + 2, _rank(a1, c + 1, _rank(a0, c, low))))
        high = _rank(b3, c + 3, _rank(b2, c + 2, _rank(b1, c + 1, _rank(b0, c, high))))
    a0 = b0 = splat(0)
    for slot in range(scaled.shape[1]):
        a = load(tile, slot * TILE)
        b = load(tile, slot * TILE + LANES)
        a0 = fma(a, a, a0)
        b0 = fma(b, b, b0)
    store(ranked, 3 * TILE, a0)
    store(ranked, 3 * TILE + LANES, b0)
    for field in range(3):
        store(ranked, field * TILE, low[field])
        store(ranked, field * TILE + LANES, high[field])


@inlined
def exact_label(x: np.ndarray, centres: np.ndarray) -> int:
    """Find a row's nearest centre in float64."""
    best = np.inf
    label = 0
    for c in range(len(centres)):
        total = 0.0
        for slot in range(len(x)):
            total += (np.float64(x[slot]) - np.float64(centres[c, slot])) ** 2
        if total < best:
            best = total
            label = c
    return label


@inlined
def squared_distance(X: np.ndarray, i: int, centres: np.ndarray, c: int) -> Vector:
    """Measure row i against centre c by differences, so that close ones keep their precision."""
    width = X.shape[1]
    total = splat(0)
    for slot in range(0, width, LANES):
        left = width - slot
        offset = load_first(X, i * width + slot, left) - load_first(centres, c * width + slot, left)
        total = fma(offset, offset, total)
    return lane_sum(total)


@inlined
def rounding_bound(X: np.ndarray) -> float:
    """Bound the error of a difference of scores, relative to ‖c‖² + ‖x - c‖²."""
    return (X.shape[1] + 2) * 2.0**-20


@inlined
def _finish_tile(
    X: np.ndarray,
    start: int,
    centres: np.ndarray,
    norms: np.ndarray,
    weights: np.ndarray,
    ranked: np.ndarray,
    out: tuple,
) -> float:
    labels, squared, sums, totals = out
    width = X.shape[1]
    inertia = 0.0
    for row in range(min(TILE, len(X) - start)):
        i = start + row
        label = int(ranked[2, row])
        distance = squared_distance(X, i, centres, label)
        if not ranked[1, row] - ranked[0, row] > rounding_bound(X) * (norms[label] + distance):
            label = exact_label(X[i], centres)
            distance = squared_distance(X, i, centres, label)
        weight = np.float64(weights[i]) if len(weights) else 1.0
        for slot in range(0, width, LANES):
            accumulate(
                sums, label * sums.shape[1] + slot, load_first(X, i * width + slot, width - slot), weight
            )
        labels[i] = label
        squared[i] = distance
        totals[label] += weight
        inertia += weight * distance
    return inertia


@inlined
def sure_lead(ranked: np.ndarray, row: int, norms: np.ndarray, bound: float) -> tuple[float, float]:
    """Return what is certain of a row's squared distances.

    That is the maximum to its best centre, and the minimum lead over the second.
    """
    norm = norms[np.uint32(ranked[2, row])]
    length = ranked[3, row]
    most = ranked[0, row] + length + bound * (norm + length)
    return most, ranked[1, row] - ranked[0, row] - bound * (norm + most)


@inlined
def _label_tile(
    X: np.ndarray, start: int, centres: np.ndarray, norms: np.ndarray, ranked: np.ndarray, labels: np.ndarray
) -> None:
    count = min(TILE, len(X) - start)
    bound = np.float32(rounding_bound(X))
    unsure = 0
    for row in range(count):  # without a branch, so that it is vectorised
        labels[np.uint64(start + row)] = np.int32(ranked[2, row])
        unsure += not sure_lead(ranked, row, norms, bound)[1] > 0
    for row in range(count if unsure else 0):
        if not sure_lead(ranked, row, norms, bound)[1] > 0:
            labels[start + row] = exact_label(X[start + row], centres)


@compiled
def _nearest(
    X: np.ndarray,
    centres: np.ndarray,
    scaled: np.ndarray,
    norms: np.ndarray,
    weights: np.ndarray,
    room: tuple,
    out: tuple,
) -> float:
    tile, ranked = room
    inertia = 0.0
    for start in range(0, len(X), TILE):
        transpose_tile(X, start, min(TILE, len(X) - start), tile)
        # Memory would otherwise idle while a tile is ranked.
        for place in range((start + AHEAD) * X.shape[1], min(start + AHEAD + TILE, len(X)) * X.shape[1], 16):
            prefetch(X, place)
        rank_tile(tile, scaled, norms, ranked)
        if len(out[1]):
            inertia += _finish_tile(X, start, centres, norms, weights, ranked, out)
        else:
            _label_tile(X, start, centres, norms, ranked, out[0])
    return inertia


def ranking_terms(centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return -2c as [group of four, slot, centre], and ‖c‖²."""
    k, width = centres.shape
    fours = -(-k // 4) * 4
    scaled = np.zeros((fours, width), np.float32)
    norms = np.full(fours, np.inf, np.float32)
    scaled[:k] = -2 * centres
    norms[:k] = np.einsum("ij,ij->i", centres, centres, dtype=np.float64)
    return scaled.reshape(-1, 4, width).transpose(0, 2, 1).copy(), norms


def nearest(X: np.ndarray, centres: np.ndarray, weights: np.ndarray | None, summing: bool = True) -> tuple:
    k, width = centres.shape
    scaled, norms = ranking_terms(centres)
    labels = np.empty(len(X), np.int32)
    squared = np.empty(len(X) * summing, np.float32)
    sums = np.zeros((k, padded(width)))
    totals = np.zeros(k)
    weights = frozen(np.empty(0, np.float32) if weights is None else weights)
    room = aligned((padded(width), TILE)), aligned((4, TILE))
    inertia = _nearest(
        frozen(X), frozen(centres), scaled, norms, weights, room, (labels, squared, sums, totals)
    )
    return labels, squared, sums[:, :width], totals, inertia
