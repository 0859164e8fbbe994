"""The extremes of drawn sums on the CPU, a tile of slots at a time so that the series stay in the cache."""

import numpy as np

from gpujobs.compute.kernels.draw_peaks import Terms
from gpujobs.compute.kernels.toolkit.jit import Vector, compiled, frozen, inlined
from gpujobs.compute.kernels.toolkit.lanes import LANES, fma, if_less, lane_sum, load, splat, store

TILE = 384
Packed = tuple[np.ndarray, np.ndarray]  # room for one draw's origins and factors, side by side


@inlined
def _value(series: np.ndarray, place: int, scale: Vector, shift: Vector, floor: Vector) -> Vector:
    values = fma(load(series, place), scale, shift)
    return if_less(floor, values, values, floor)


@inlined
def _add_whole_terms(
    sums: np.ndarray, series: np.ndarray, terms: Terms, chosen: np.ndarray, start: int, packed: Packed
) -> None:
    """Add terms that cover the whole tile. Eight vectors of sums stay in registers meanwhile."""
    origins, factors = packed
    for draw in range(sums.shape[0]):
        for place, term in enumerate(chosen):
            origins[place] = terms.source[term, draw] * series.shape[1] + start
            factors[0, place] = terms.scale[term, draw]
            factors[1, place] = terms.shift[term, draw]
            factors[2, place] = terms.floor[term]
        for slot in range(0, TILE, 8 * LANES):
            a = b = c = d = e = f = g = h = splat(0.0)
            for term in range(len(chosen)):
                place = origins[term] + slot
                scale = splat(factors[0, term])
                shift = splat(factors[1, term])
                floor = splat(factors[2, term])
                a = a + _value(series, place, scale, shift, floor)
                b = b + _value(series, place + LANES, scale, shift, floor)
                c = c + _value(series, place + 2 * LANES, scale, shift, floor)
                d = d + _value(series, place + 3 * LANES, scale, shift, floor)
                e = e + _value(series, place + 4 * LANES, scale, shift, floor)
                f = f + _value(series, place + 5 * LANES, scale, shift, floor)
                g = g + _value(series, place + 6 * LANES, scale, shift, floor)
                h = h + _value(series, place + 7 * LANES, scale, shift, floor)
            target = draw * TILE + slot
            store(sums, target, load(sums, target) + a)
            store(sums, target + LANES, load(sums, target + LANES) + b)
            store(sums, target + 2 * LANES, load(sums, target + 2 * LANES) + c)
            store(sums, target + 3 * LANES, load(sums, target + 3 * LANES) + d)
            store(sums, target + 4 * LANES, load(sums, target + 4 * LANES) + e)
            store(sums, target + 5 * LANES, load(sums, target + 5 * LANES) + f)
            store(sums, target + 6 * LANES, load(sums, target + 6 * LANES) + g)
            store(sums, target + 7 * LANES, load(sums, target + 7 * LANES) + h)


@inlined
def _add_term(sums: np.ndarray, series: np.ndarray, terms: Terms, term: int, start: int, end: int) -> None:
    first = max(terms.first[term], start)
    count = min(terms.stop[term], end) - first
    whole = count - count % LANES
    floor = terms.floor[term]
    for draw in range(sums.shape[0]):
        source = terms.source[term, draw]
        scale = terms.scale[term, draw]
        shift = terms.shift[term, draw]
        origin = source * series.shape[1] + first
        target = draw * TILE + first - start
        for slot in range(0, whole, LANES):
            values = _value(series, origin + slot, splat(scale), splat(shift), splat(floor))
            store(sums, target + slot, load(sums, target + slot) + values)
        for slot in range(first + whole, first + count):
            sums[draw, slot - start] += max(series[source, slot] * scale + shift, floor)


@inlined
def _record(
    sums: np.ndarray, count: int, limit: float, found: np.ndarray, step: int, spare: np.ndarray
) -> None:
    whole = count - count % LANES
    for draw in range(sums.shape[0]):
        highest = splat(found[0, step, draw])
        lowest = splat(found[1, step, draw])
        beyond = splat(0.0)
        for slot in range(0, whole, LANES):
            values = load(sums, draw * TILE + slot)
            highest = if_less(highest, values, values, highest)
            lowest = if_less(values, lowest, values, lowest)
            is_below = if_less(values, splat(-limit), splat(1.0), splat(0.0))
            beyond = beyond + if_less(splat(limit), values, splat(1.0), is_below)
        store(spare, 0, highest)
        store(spare, LANES, lowest)
        found[2, step, draw] += lane_sum(beyond)
        for lane in range(LANES):
            found[0, step, draw] = max(found[0, step, draw], spare[lane])
            found[1, step, draw] = min(found[1, step, draw], spare[LANES + lane])
        for slot in range(whole, count):
            found[0, step, draw] = max(found[0, step, draw], sums[draw, slot])
            found[1, step, draw] = min(found[1, step, draw], sums[draw, slot])
            found[2, step, draw] += abs(sums[draw, slot]) > limit


@compiled
def _draw_peaks(
    known: np.ndarray,
    limits: np.ndarray,
    series: np.ndarray,
    terms: Terms,
    sums: np.ndarray,
    spare: np.ndarray,
    chosen: np.ndarray,
    packed: Packed,
    found: np.ndarray,
) -> None:
    for start in range(0, known.shape[1], TILE):
        end = min(start + TILE, known.shape[1])
        for group in range(len(known)):
            tile = known[group, start:end]
            for draw in range(len(sums)):
                for slot in range(len(tile)):
                    sums[draw, slot] = tile[slot]
            for step in range(terms.group_starts[group], terms.group_starts[group + 1]):
                count = 0
                for term in range(terms.step_starts[step], terms.step_starts[step + 1]):
                    if terms.first[term] <= start and terms.stop[term] >= start + TILE:
                        chosen[count] = term
                        count += 1
                    elif terms.first[term] < end and terms.stop[term] > start:
                        _add_term(sums, series, terms, term, start, end)
                _add_whole_terms(sums, series, terms, chosen[:count], start, packed)
                _record(sums, end - start, limits[group], found, step, spare)


def draw_peaks(known: np.ndarray, limits: np.ndarray, series: np.ndarray, terms: Terms) -> tuple:
    draws = terms.source.shape[1]
    found = np.empty((3, len(terms.step_starts) - 1, draws), np.float32)
    found.T[:] = -np.inf, np.inf, 0
    sums = np.empty((draws, TILE), np.float32)
    spare = np.empty(2 * LANES, np.float32)
    chosen = np.empty(len(terms.first), np.int32)
    packed = np.empty(len(chosen), np.int64), np.empty((3, len(chosen)), np.float32)
    inputs = frozen(known), frozen(limits), frozen(series), Terms(*map(frozen, terms))
    _draw_peaks(*inputs, sums, spare, chosen, packed, found)
    return tuple(found)
