"""The sums of a Lloyd step on the CPU, skipping rows whose label cannot have changed.

As in Hamerly (2010), each row keeps a lower bound on how much nearer its centre is than any other, which
shrinks as the centres move. The bounds are only a cache on the array: without them the answer is the same.
"""

import threading
import weakref
from typing import NamedTuple

import numpy as np

from gpujobs.compute.kernels.nearest_centre.cpu import (
    exact_label,
    rank_tile,
    ranking_terms,
    rounding_bound,
    sure_lead,
)
from gpujobs.compute.kernels.toolkit.jit import compiled, frozen, inlined
from gpujobs.compute.kernels.toolkit.lanes import (
    LANES,
    TILE,
    accumulate,
    load,
    load_first,
    prefetch,
    splat,
    sqrt,
    store,
)
from gpujobs.compute.kernels.toolkit.tiles import aligned, padded, transpose_tile


class _Bounds(NamedTuple):
    labels: np.ndarray  # k before the first step
    slack: np.ndarray
    sums: np.ndarray  # these three have a spare row for label k
    totals: np.ndarray
    members: np.ndarray  # rows with weight, since a sum of weights may not return to exactly 0


_remembered: dict[int, tuple[np.ndarray, np.ndarray | None, _Bounds]] = {}


@inlined
def _move(X: np.ndarray, i: int, label: int, weight: float, bounds: _Bounds) -> None:
    width = X.shape[1]
    old = bounds.labels[i]
    for slot in range(0, width, LANES):
        values = load_first(X, i * width + slot, width - slot)
        accumulate(bounds.sums, old * bounds.sums.shape[1] + slot, values, -weight)
        accumulate(bounds.sums, label * bounds.sums.shape[1] + slot, values, weight)
    bounds.totals[old] -= weight
    bounds.totals[label] += weight
    bounds.members[old] -= weight > 0
    bounds.members[label] += weight > 0
    bounds.labels[i] = label


@inlined
def _settle(
    X: np.ndarray,
    rows: np.ndarray,
    centres: np.ndarray,
    norms: np.ndarray,
    weights: np.ndarray,
    ranked: np.ndarray,
    bounds: _Bounds,
) -> None:
    for place in range(len(rows)):
        distance, lead = sure_lead(ranked, place, norms, np.float32(rounding_bound(X)))
        ranked[0, place] = distance
        ranked[1, place] = lead
    for half in range(0, TILE, LANES):
        distances = load(ranked, half)
        store(ranked, half, splat(0.99999) * sqrt(distances + load(ranked, TILE + half)) - sqrt(distances))
    for place in range(len(rows)):
        i = np.uint64(rows[place])
        label = int(ranked[2, place])
        if ranked[1, place] > 0:
            bounds.slack[i] = ranked[0, place]
        else:
            label = exact_label(X[i], centres)
            bounds.slack[i] = 0
        if label != bounds.labels[i]:
            _move(X, i, label, np.float64(weights[i]) if len(weights) else 1.0, bounds)


@compiled
def _step(
    X: np.ndarray,
    centres: np.ndarray,
    scaled: np.ndarray,
    norms: np.ndarray,
    weights: np.ndarray,
    drift: np.ndarray,
    room: tuple,
    bounds: _Bounds,
) -> None:
    stale, batch, tile, ranked, filled = room
    count = 0
    width = X.shape[1]
    for i in range(len(X)):
        bounds.slack[i] -= drift[np.uint32(bounds.labels[i])]
        stale[np.uint64(count)] = i
        count += not bounds.slack[i] > 0
    for start in range(0, count, TILE):
        rows = stale[start : min(start + TILE, count)]
        for place in range(len(rows)):
            for slot in range(0, width, LANES):
                store(
                    batch,
                    place * batch.shape[1] + slot,
                    load_first(X, rows[place] * width + slot, width - slot),
                )
        for later in range(start + TILE, min(start + 2 * TILE, count)):  # scattered rows are slow to arrive
            for slot in range(0, width + LANES, 16):
                prefetch(X, stale[later] * width + min(slot, width - 1))
        transpose_tile(filled, 0, TILE, tile)
        rank_tile(tile, scaled, norms, ranked)
        _settle(X, rows, centres, norms, weights, ranked, bounds)


_thread = threading.local()


def _room(rows: int, width: int) -> tuple[np.ndarray, ...]:
    """Return this thread's working arrays, which serve step after step."""
    room = getattr(_thread, "room", None)
    if room is None or len(room[0]) < rows or len(room[2]) != padded(width):
        shapes = (TILE, padded(width)), (padded(width), TILE), (4, TILE)
        batch, tile, ranked = map(aligned, shapes)
        room = _thread.room = np.empty(rows, np.int64), batch, tile, ranked, frozen(batch)
    return room


def _recall(X: np.ndarray, centres: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, _Bounds]:
    """Take the rows' bounds out of the cache, so that two threads never share them."""
    found = _remembered.pop(id(X), None)
    k, width = centres.shape
    if found is None:
        weakref.finalize(X, _remembered.pop, id(X), None)
    if found and len(found[0]) == k and found[1] is weights:
        return found[0], found[2]
    by_centre = np.zeros((k + 1, padded(width))), np.zeros(k + 1), np.zeros(k + 1, np.int64)
    return centres, _Bounds(np.full(len(X), k, np.int32), np.zeros(len(X), np.float32), *by_centre)


def centre_sums(
    X: np.ndarray, centres: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    before, bounds = _recall(X, centres, weights)
    moved = np.sqrt(np.square(centres - before, dtype=np.float64).sum(axis=1))
    drift = (np.append(moved, 0) + moved.max()).astype(np.float32)
    given = frozen(np.empty(0, np.float32) if weights is None else weights)
    _step(
        frozen(X), frozen(centres), *ranking_terms(centres), given, drift, _room(len(X), X.shape[1]), bounds
    )
    used = bounds.members[:-1] > 0
    result = bounds.sums[:-1, : X.shape[1]] * used[:, None], bounds.totals[:-1] * used
    _remembered[id(X)] = centres.copy(), weights, bounds
    return result
