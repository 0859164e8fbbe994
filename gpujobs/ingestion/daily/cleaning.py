"""Gaps and spikes, after Ramos, Duarte, Duarte and Vale (2015, section 3.2). Zero days stay."""

from typing import NamedTuple

import numpy as np

from gpujobs.ingestion.daily.days import Days, joined
from gpujobs.ingestion.readings.staged import starts_of
from gpujobs.ingestion.settings import CleanSettings
from gpujobs.profiles.calendar import DaysOff, is_weekend
from gpujobs.units import MINUTES_PER_DAY

# A gap is filled from earlier days, so that a store is the same however its readings were split into files.
EARLIER_DAYS = 28
SIMILAR_DAYS = 12
OTHER_TYPE = 1.25  # a weekend day counts as so much less like a weekday, and the other way round
SPIKE_DAYS = 14  # on each side
BATCH_VALUES = 1 << 21
FADE_MINUTES = 60  # over which the misfit at a gap's edge dies away


class Cleaned(NamedTuple):
    """By day."""

    kwh: np.ndarray
    kept: np.ndarray
    interpolated: np.ndarray  # counts of slots
    estimated: np.ndarray
    spikes: np.ndarray


def _meter_spans(days: Days) -> tuple[np.ndarray, np.ndarray]:
    """Return for each day where its meter's days begin and end."""
    starts = np.flatnonzero(starts_of(days.meter))
    sizes = np.diff(starts, append=len(days.meter))
    return np.repeat(starts, sizes), np.repeat(starts + sizes, sizes)


def find_spikes(days: Days, peaks: np.ndarray, factor: float) -> np.ndarray:
    """Return each day's limit of a valid reading, which is infinite where the day has no spike.

    It is `factor` times both the meter's usual peak and the third highest of the days around.
    """
    first, last = _meter_spans(days)
    limits = np.full(len(peaks), np.inf, np.float32)
    if not (enough := last - first >= 5).any():
        return limits
    using = np.append(0, np.cumsum(peaks > 0))
    ranked = (
        np.sort(days.meter.astype(np.int64) << 32 | peaks.astype(np.float32).view(np.uint32))
        .astype(np.uint32)
        .view(np.float32)
    )
    usual = ranked[last - 1 - (using[last] - using[first]) // 2]  # the median of the days with any use
    high = np.flatnonzero(enough & (peaks > factor * usual))
    around = high[:, None] + np.arange(-SPIKE_DAYS, SPIKE_DAYS + 1)
    inside = (around >= first[high, None]) & (around < last[high, None])
    third = np.sort(peaks.take(around, mode="clip") * inside, axis=1)[:, -3]
    limits[high] = factor * np.maximum(third, usual[high])
    return limits


def peaks_of(kwh: np.ndarray) -> np.ndarray:
    """Return each day's largest reading, whatever its sign."""
    return np.nan_to_num(np.fmax.reduce(np.abs(kwh), axis=1))


def interpolate(days: Days, longest: int) -> np.ndarray:
    """Fill runs of at most `longest` slots along a line, across midnight too."""
    flat = days.kwh.ravel().copy()
    width = days.kwh.shape[1]
    missing = np.flatnonzero(np.isnan(flat))
    chunk = np.cumsum(starts_of(days.keys - np.arange(len(days.date))))  # of one meter's consecutive days
    starts = np.flatnonzero(starts_of(missing - np.arange(len(missing))))
    sizes = np.diff(starts, append=len(missing))
    before = np.repeat(missing[starts] - 1, sizes)
    after = before + np.repeat(sizes, sizes) + 1
    short = (after - before <= longest + 1) & (before >= 0) & (after < len(flat))
    short[short] = chunk[before[short] // width] == chunk[after[short] // width]
    missing = missing[short]
    before = before[short]
    after = after[short]
    flat[missing] = flat[before] + (flat[after] - flat[before]) * (missing - before) / (after - before)
    return flat.reshape(days.kwh.shape)


def _neighbours(kwh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each slot the nearest readings before and after it, which may lie beyond the day."""
    slots = np.arange(kwh.shape[1])
    width = kwh.shape[1]
    before = np.maximum.accumulate(np.where(np.isnan(kwh), -1, slots), axis=1)
    return before, np.minimum.accumulate(np.where(np.isnan(kwh), width, slots)[:, ::-1], axis=1)[:, ::-1]


def _bridged(kwh: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gaps filled along a line; the length of each slot's gap; and its distance from a reading."""
    before, after = _neighbours(kwh)
    width = kwh.shape[1]
    left = np.where(before < 0, after, before)
    right = np.where(after == width, before, after)
    slots = np.arange(width)
    low, high = (np.take_along_axis(kwh, np.clip(edge, 0, width - 1), axis=1) for edge in (left, right))
    line = low + (high - low) * (slots - left) / np.maximum(right - left, 1)
    return line, after - before - 1, np.minimum(np.abs(slots - left), np.abs(right - slots))


def _closed(kwh: np.ndarray, longest: int) -> np.ndarray:
    """Return each day with its short gaps filled from its own readings."""
    rows = np.flatnonzero(np.isnan(kwh).any(axis=1))
    kwh = kwh.copy()
    line, lengths, _ = _bridged(kwh[rows])
    kwh[rows] = np.where(lengths <= longest, line, np.nan)
    return kwh


def estimate(kwh: np.ndarray, others: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Regress each day on the mean of the complete days most like it, and carry the misfit into each gap.

    `others` is [day, other, slot]. `weight` scales each one's distance, and is infinite where there is none.
    """
    seen = ~np.isnan(kwh)
    known = np.nan_to_num(kwh).astype(float)
    distance = (np.abs(others - known[:, None]) * seen[:, None]).sum(axis=2) + 1e-9
    nearest = np.argsort(distance * weight, axis=1, kind="stable")[:, :SIMILAR_DAYS]
    real = np.isfinite(np.take_along_axis(weight, nearest, axis=1))[..., None]
    similar = np.take_along_axis(others, nearest[..., None], axis=1) * real
    typical = similar.sum(axis=1, dtype=float) / real.sum(axis=1)
    squares = (typical**2 * seen).sum(axis=1)
    # Halfway to 1, as one day is thin evidence.
    slope = np.where(
        squares > 0, np.clip(((typical * known).sum(axis=1) / np.maximum(squares, 1e-300) + 1) / 2, 0, 3), 1
    )
    misfit, _, slots = _bridged(kwh - slope[:, None] * typical)
    guess = slope[:, None] * typical + misfit * np.exp(-slots * MINUTES_PER_DAY / kwh.shape[1] / FADE_MINUTES)
    floor = np.minimum(0, np.minimum(known.min(axis=1), similar.min(axis=(1, 2))))
    return np.where(seen, kwh, np.maximum(guess, floor[:, None]) * known.any(axis=1, keepdims=True))


def _filled(
    days: Days, kwh: np.ndarray, rows: np.ndarray, settings: CleanSettings, days_off: DaysOff
) -> np.ndarray:
    """Return these days with their long gaps estimated. One with nothing to learn from keeps its gaps."""
    longest = settings.short_gap * kwh.shape[1] // MINUTES_PER_DAY
    width = kwh.shape[1]
    donors = days.where(np.isin(days.meter, days.meter[rows]))
    donors = donors._replace(kwh=_closed(donors.kwh, longest))
    donors = donors.where(~np.isnan(donors.kwh).any(axis=1))
    filled = _closed(kwh[rows], longest)
    keys = days.keys[rows]
    peaks = peaks_of(donors.kwh)
    step = BATCH_VALUES // (EARLIER_DAYS * width) + 1
    for start in range(0, len(rows) if len(peaks) else 0, step):
        block = np.arange(start, min(start + step, len(rows)))
        following = np.searchsorted(donors.keys, keys[block])
        places = following[:, None] - np.arange(EARLIER_DAYS + 1)  # the first is the next complete day
        apart = keys[block, None] - donors.keys.take(places, mode="clip")
        real = (places >= 0) & (places < len(peaks)) & (np.abs(apart) <= EARLIER_DAYS) & (apart != 0)
        real[:, 0] &= ~real[:, 1:].any(axis=1) & np.isnan(filled[block]).any(axis=1)
        block, places, real = (array[real.any(axis=1)] for array in (block, places, real))
        heights = np.where(real, peaks.take(places, mode="clip"), np.inf)
        usual = np.take_along_axis(np.sort(heights, axis=1), real.sum(axis=1, keepdims=True) // 2, axis=1)
        real &= heights <= settings.spike_factor * usual
        on_weekend = is_weekend(days.date[rows[block], None], days_off)
        same_type = is_weekend(donors.date.take(places, mode="clip"), days_off) == on_weekend
        weight = np.where(real, np.where(same_type, 1, OTHER_TYPE), np.inf)
        filled[block] = estimate(kwh[rows[block]], donors.kwh.take(places, axis=0, mode="clip"), weight)
    return filled


def clean(
    days: Days,
    settings: CleanSettings,
    wanted: np.ndarray | None = None,
    others: Days | None = None,
    days_off: DaysOff | None = None,
) -> Cleaned:
    """Mark spikes, fill the gaps of days that are full enough, and say which days are kept.

    Only the `wanted` days are filled. `others` are more days, with their peaks alone, to judge spikes by.
    """
    width = days.kwh.shape[1]
    peaks = peaks_of(days.kwh)
    nothing = np.zeros(len(days.date), np.int64)
    every = joined([days._replace(kwh=peaks[:, None]), *([others] if others else [])])
    limits = find_spikes(every, every.kwh[:, 0], settings.spike_factor)[
        np.searchsorted(every.keys, days.keys)
    ]
    spikes = nothing.copy()
    high = np.flatnonzero(peaks > limits)
    spikes[high] = (np.abs(days.kwh[high]) > limits[high, None]).sum(axis=1)
    if settings.replace_spikes:
        days = days._replace(kwh=np.where(np.abs(days.kwh) > limits[:, None], np.nan, days.kwh))
    if not np.isnan(days.kwh.sum()):
        return Cleaned(days.kwh, nothing == 0, nothing, nothing, spikes)
    missing = np.isnan(days.kwh).sum(axis=1)
    kept = (missing <= settings.max_missing * width) & (missing < width)
    kwh = interpolate(days, settings.short_gap * width // MINUTES_PER_DAY)
    left = np.isnan(kwh).sum(axis=1)
    if len(rows := np.flatnonzero(kept & (left > 0) & (True if wanted is None else wanted))):
        kwh[rows] = _filled(days, kwh, rows, settings, days_off or DaysOff())
        kept[rows] = ~np.isnan(kwh[rows]).any(axis=1)
    return Cleaned(kwh, kept, (missing - left) * kept, left * kept, spikes)
