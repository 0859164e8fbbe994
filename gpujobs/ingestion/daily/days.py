"""Each meter's days, from the readings of its registers: tariffs are added, and flows are netted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpujobs.ingestion.readings.intervals import STORED, Readings, paired
from gpujobs.ingestion.readings.staged import MeterCounters, starts_of
from gpujobs.profiles.rows import coarsen
from gpujobs.units import MINUTES_PER_DAY


class Days(NamedTuple):
    """Sorted by meter and date."""

    meter: np.ndarray
    date: np.ndarray
    kwh: np.ndarray

    def where(self, wanted: np.ndarray) -> "Days":
        """Return the days at these positions, or under this mask."""
        if wanted.dtype == bool and wanted.all():
            return self
        return Days(*(column[wanted] for column in self))

    @property
    def keys(self) -> np.ndarray:
        """Return one number per day that sorts by meter and then by date."""
        return paired(self.meter, self.date)


def joined(parts: Sequence[Days]) -> Days:
    """Put sets of days together, in order. Of two for one meter and date, the first stays."""
    parts = [part for part in parts if len(part.date)] or parts[:1]
    if len(parts) == 1:
        days = parts[0]
    else:
        days = Days(*map(np.concatenate, zip(*parts, strict=True)))
    if (np.diff(days.keys) > 0).all():
        return days
    return days.where(np.unique(days.keys, return_index=True)[1])


def with_gaps(days: Days, gaps: Readings, meter: np.ndarray) -> Days:
    """Empty the slots in which one of a meter's registers is known to be missing. `meter` is by series."""
    if not len(gaps.time) or not len(days.date):
        return days
    interval = MINUTES_PER_DAY // days.kwh.shape[1]
    spans = -(-np.minimum(gaps.length, MINUTES_PER_DAY) // interval)
    gaps = gaps.where(np.repeat(np.arange(len(spans)), spans))
    time = gaps.time + interval * (np.arange(spans.sum()) - np.repeat(np.cumsum(spans) - spans, spans))
    keys = paired(meter[gaps.series], time // MINUTES_PER_DAY)
    place = np.minimum(np.searchsorted(days.keys, keys), len(days.date) - 1)
    found = days.keys[place] == keys
    kwh = days.kwh.copy()
    kwh[place[found], time[found] % MINUTES_PER_DAY // interval] = np.nan
    return days._replace(kwh=kwh)


def at_interval(days: Days, interval: int) -> Days:
    """Add up shorter slots, or spread longer ones evenly."""
    day_interval = MINUTES_PER_DAY // days.kwh.shape[1]
    pieces = day_interval // math.gcd(day_interval, interval)
    kwh = days.kwh.astype(np.float32, copy=False)
    if pieces == 1:
        spread = kwh
    else:
        spread = np.repeat(kwh / pieces, pieces, axis=1)
    return days._replace(kwh=coarsen(spread, interval * pieces // day_interval))


def _add_runs(days: Days, first: np.ndarray) -> Days:
    """Add up each meter's registers.

    Registers that take turns through a day, such as day and night tariffs, leave no gap.
    """
    if first.all():
        return days
    starts = np.flatnonzero(first)
    present = np.add.reduceat(~np.isnan(days.kwh), starts, dtype=np.int32)
    sums = np.add.reduceat(np.nan_to_num(days.kwh), starts)
    return Days(
        days.meter[starts],
        days.date[starts],
        np.where((present == present.max(axis=1, keepdims=True)) & (present > 0), sums, np.nan),
    )


def _netted(days: Days, sign: np.ndarray) -> Days:
    order = np.lexsort((-sign, days.keys))
    days = days.where(order)
    sign = sign[order]
    first = starts_of(days.keys, sign)
    days = _add_runs(days, first)
    sign = sign[first]
    starts = np.flatnonzero(starts_of(days.keys))
    signed = np.where(sign[:, None] < 0, -np.abs(days.kwh), days.kwh)  # export may have a sign already
    net = np.add.reduceat(signed, starts)
    # It lacks its import.
    net[(sign[starts] < 0) & np.isin(days.meter[starts], days.meter[sign > 0])] = np.nan
    return Days(days.meter[starts], days.date[starts], net)


def days_as_read(rows: Readings, row_interval: int, meter: np.ndarray, sign: np.ndarray) -> Days:
    """Place readings in days of their own interval. `meter` and `sign` are by register."""
    slot = rows.time // row_interval
    width = MINUTES_PER_DAY // row_interval
    date = slot // width
    starts = np.flatnonzero(starts_of(rows.series, date))
    size = len(starts) * width
    sizes = np.diff(starts, append=len(date))
    if not (rows.length == row_interval).all():  # a slot is whole only if its parts cover it exactly
        cells = np.repeat(np.arange(len(starts)) * width, sizes) + slot - date * width
        kwh = np.where(
            np.bincount(cells, rows.length, size) == row_interval,
            np.bincount(cells, rows.value, size),
            np.nan,
        )
    elif size == len(date):
        kwh = rows.value
    else:
        kwh = np.full(size, np.nan)
        kwh[np.repeat((np.arange(len(starts)) - date[starts]) * width, sizes) + slot] = rows.value
    series = rows.series[starts]
    days = Days(meter[series], date[starts], kwh.reshape(-1, width))
    if starts_of(days.meter).sum() < starts_of(series).sum() or (sign[series] < 0).any():
        return _netted(days, sign[series])
    return days


def as_days(
    rows: Readings,
    row_interval: int,
    interval: int,
    meter: np.ndarray,
    sign: np.ndarray,
    tally: MeterCounters,
) -> Days:
    """Place readings in days of the store's interval. Slots that hold only stored readings are left empty."""
    days = days_as_read(rows, row_interval, meter, sign)
    if (
        (fresh := rows.status != STORED).all()
        and row_interval % interval == 0
        and (rows.length == row_interval).all()
    ):
        return at_interval(days, interval)
    span = math.lcm(row_interval, interval)
    touched = np.zeros((len(days.date), MINUTES_PER_DAY // span), bool)
    rows = rows.where(fresh)
    touched[
        np.searchsorted(days.keys, paired(meter[rows.series], rows.time // MINUTES_PER_DAY)),
        rows.time % MINUTES_PER_DAY // span,
    ] = True
    days = at_interval(days, interval)
    touched = np.repeat(touched, span // interval, axis=1)
    tally.add("slots_incomplete", days.meter, (touched & np.isnan(days.kwh)).sum(axis=1))
    return days._replace(kwh=np.where(touched, days.kwh, np.nan)).where(np.asarray(touched.any(axis=1)))


def _within_slots(rows: Readings, interval: int) -> Readings:
    """Spread each reading that does not fit into a slot evenly over pieces that do."""
    if not len(rows.length) or (rows.length.min() == rows.length.max() and interval % rows.length[0] == 0):
        return rows
    length = np.gcd(rows.length, interval).astype(np.int32)
    parts = rows.length // length
    rows = rows._replace(value=rows.value / parts, length=length).where(
        np.repeat(np.arange(len(parts)), parts)
    )
    within = np.arange(len(rows.time)) - np.repeat(np.cumsum(parts) - parts, parts)
    return rows._replace(time=(rows.time + within * rows.length).astype(np.int32))


def days_of_meters(
    rows: Readings, interval: int, meter: np.ndarray, sign: np.ndarray, tally: MeterCounters
) -> list[Days]:
    """Make each meter's days from its readings' finest shared grid. `meter` and `sign` are by register."""
    rows = _within_slots(rows, interval)
    runs = np.flatnonzero(starts_of(rows.series, rows.length))
    grids = np.ones(len(tally.ids), np.int32)
    np.lcm.at(grids, meter[rows.series[runs]], rows.length[runs])
    distinct = np.unique(grids[meter[rows.series[runs]]]).tolist()
    return [
        as_days(
            rows if len(distinct) == 1 else rows.where((grids[meter] == grid)[rows.series]),
            grid,
            interval,
            meter,
            sign,
            tally,
        )
        for grid in distinct
    ]
