"""Gaps and spikes, after Ramos, Duarte, Duarte and Vale (2015, section 3.2). Zero days stay."""

from typing import NamedTuple

import numpy as np

from gpujobs.ingestion.assembly import Days
from gpujobs.ingestion.series import starts_of
from gpujobs.ingestion.settings import CleanSettings
from gpujobs.profiles.calendar import weekday

NEARBY_DAYS, SIMILAR_DAYS = 28, 12
FADE_MINUTES = 60  # over which the misfit at a gap's edge dies away


class Cleaned(NamedTuple):
    """By day."""

    kwh: np.ndarray
    kept: np.ndarray
    interpolated: np.ndarray  # counts of slots
    estimated: np.ndarray
    spikes: np.ndarray


def _meter_spans(days: Days) -> tuple[np.ndarray, np.ndarray]:
    """For each day, where its meter's days begin and end."""
    starts = np.flatnonzero(starts_of(days.meter))
    sizes = np.diff(starts, append=len(days.meter))
    return np.repeat(starts, sizes), np.repeat(starts + sizes, sizes)


def find_spikes(days: Days, factor: float) -> np.ndarray:
    """Mark readings that are `factor` times both the meter's usual peak and the third highest peak of the
    days around.
    """
    size = np.abs(days.kwh)
    spikes = np.zeros(days.kwh.shape, bool)
    first, last = _meter_spans(days)
    peaks = np.nan_to_num(np.fmax.reduce(size, axis=1))
    using = np.append(0, np.cumsum(peaks > 0))
    ranked = peaks[np.lexsort((peaks, days.meter))]
    usual = ranked[last - 1 - (using[last] - using[first]) // 2]  # the median of the days with any use
    for day in np.flatnonzero((peaks > factor * usual) & (last - first >= 5)):
        around = np.sort(
            peaks[max(day - NEARBY_DAYS // 2, first[day]) : min(day + NEARBY_DAYS // 2 + 1, last[day])]
        )
        spikes[day] = size[day] > factor * max(around[-3], usual[day])
    return spikes


def interpolate(days: Days, longest: int) -> np.ndarray:
    """Fill runs of at most `longest` slots along a line, across midnight too."""
    flat, width = days.kwh.ravel().copy(), days.kwh.shape[1]
    missing = np.flatnonzero(np.isnan(flat))
    stretch = np.cumsum(starts_of(days.keys - np.arange(len(days.date))))  # of one meter's consecutive days
    starts = np.flatnonzero(starts_of(missing - np.arange(len(missing))))
    sizes = np.diff(starts, append=len(missing))
    before = np.repeat(missing[starts] - 1, sizes)
    after = before + np.repeat(sizes, sizes) + 1
    short = (after - before <= longest + 1) & (before >= 0) & (after < len(flat))
    short[short] = stretch[before[short] // width] == stretch[after[short] // width]
    missing, before, after = missing[short], before[short], after[short]
    flat[missing] = flat[before] + (flat[after] - flat[before]) * (missing - before) / (after - before)
    return flat.reshape(days.kwh.shape)


def estimate(day: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Regress the day on the mean of the complete days most like it, and carry the misfit into each gap."""
    seen, slots = ~np.isnan(day), np.arange(len(day))
    similar = others[
        np.argsort(np.abs(others[:, seen] - day[seen]).sum(axis=1), kind="stable")[:SIMILAR_DAYS]
    ]
    typical = similar.mean(axis=0)
    x, y = typical[seen], day[seen]
    if not y.any():
        return np.zeros_like(day)
    # Halfway to 1, as one day is thin evidence.
    slope = np.clip((x @ y / (x @ x) + 1) / 2, 0, 3) if x.any() else 1
    misfit = np.interp(slots, slots[seen], y - slope * x)
    distance = np.abs(slots[:, None] - slots[seen]).min(axis=1) * 1440 / len(day)
    guess = slope * typical + misfit * np.exp(-distance / FADE_MINUTES)
    return np.where(seen, day, np.maximum(guess, min(0, y.min(), similar.min())))


def clean(days: Days, settings: CleanSettings) -> Cleaned:
    """Mark spikes, fill the gaps of days that are full enough, and say which days are kept."""
    width, spikes = days.kwh.shape[1], find_spikes(days, settings.spike_factor)
    if settings.replace_spikes:
        days = days._replace(kwh=np.where(spikes, np.nan, days.kwh))
    missing = np.isnan(days.kwh).sum(axis=1)
    kept = (missing <= settings.max_missing * width) & (missing < width)
    kwh = interpolate(days, settings.short_gap * width // 1440)
    left, (first, last) = np.isnan(kwh).sum(axis=1), _meter_spans(days)
    complete = np.flatnonzero(kept & (left == 0) & ~spikes.any(axis=1))
    weekend = weekday(days.date) >= 5
    for day in np.flatnonzero(kept & (left > 0)):
        own = complete[slice(*np.searchsorted(complete, (first[day], last[day])))]
        unlike = np.abs(days.date[own] - days.date[day]) + 60 * (weekend[own] != weekend[day])
        nearby = own[
            np.argsort(unlike, kind="stable")[
                : min(NEARBY_DAYS, int((weekend[own] == weekend[day]).sum()) or NEARBY_DAYS)
            ]
        ]
        kept[day] = len(nearby) > 0
        if len(nearby):
            kwh[day] = estimate(kwh[day], kwh[nearby])
    return Cleaned(kwh, kept, (missing - left) * kept, left * kept, spikes.sum(axis=1))
