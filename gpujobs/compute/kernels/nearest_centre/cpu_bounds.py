"""The sums of a Lloyd step on the CPU, skipping rows whose label cannot have changed.

As in Hamerly (2010), each row keeps a lower bound on how much nearer its centre is than any other, which
shrinks as the centres move. The bounds are only a cache on the array: without them the answer is the same.
"""

import weakref
from typing import NamedTuple

import numpy as np

from gpujobs.compute.kernels.nearest_centre.cpu import (
    exact_label,
    rank_tile,
    ranking_terms,
    rounding_bound,
    squared_distance,
)
from gpujobs.compute.kernels.toolkit.jit import compiled, frozen, inlined
from gpujobs.compute.kernels.toolkit.lanes import LANES, TILE, accumulate, load_first, store
from gpujobs.compute.kernels.toolkit.tiles import padded, transpose_tile


class _Bounds(NamedTuple):
    labels: np.ndarray  # k before the first step
    slack: np.ndarray
    sums: np.ndarray  # these three have a spare row for label k
    totals: np.ndarray
    members: np.ndarray  # rows with weight, since a sum of weights may not return to exactly 0


_remembered: dict[int, tuple[np.ndarray, np.ndarray | None, _Bounds]] = {}


@inlined
def _move(X: np.ndarray, i: int, label: int, weight: float, bounds: _Bounds) -> None:
    width, old = X.shape[1], bounds.labels[i]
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
        i, label = rows[place], int(ranked[2, place])
        distance = squared_distance(X, i, centres, label)
        lead = ranked[1, place] - ranked[0, place] - np.float32(rounding_bound(X)) * (norms[label] + distance)
        if lead > 0:
            bounds.slack[i] = np.float32(0.999) * np.sqrt(distance + lead) - np.sqrt(distance)
        else:
            label, bounds.slack[i] = exact_label(X[i], centres), 0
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
    bounds: _Bounds,
) -> None:
    stale, count, width = np.empty(len(X), np.int64), 0, X.shape[1]
    for i in range(len(X)):
        bounds.slack[i] -= drift[np.uint32(bounds.labels[i])]
        stale[np.uint64(count)] = i
        count += not bounds.slack[i] > 0
    batch = np.zeros((TILE, padded(width)), np.float32)
    tile = np.zeros((padded(width), TILE), np.float32)
    ranked = np.empty((3, TILE), np.float32)
    for start in range(0, count, TILE):
        rows = stale[start : min(start + TILE, count)]
        for place in range(len(rows)):
            for slot in range(0, width, LANES):
                store(
                    batch,
                    place * batch.shape[1] + slot,
                    load_first(X, rows[place] * width + slot, width - slot),
                )
        transpose_tile(batch, 0, TILE, tile)
        rank_tile(tile, scaled, norms, ranked)
        _settle(X, rows, centres, norms, weights, ranked, bounds)


def _recall(X: np.ndarray, centres: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, _Bounds]:
    """The bounds leave the cache while in use, so two threads never share them."""
    found, (k, width) = _remembered.pop(id(X), None), centres.shape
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
    _step(frozen(X), frozen(centres), *ranking_terms(centres), given, drift, bounds)
    used = bounds.members[:-1] > 0
    result = bounds.sums[:-1, : X.shape[1]] * used[:, None], bounds.totals[:-1] * used
    _remembered[id(X)] = centres.copy(), weights, bounds
    return result
