"""From one kind's records to readings of known start, length and kWh, counting each that is left out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.errors import InputError
from gpujobs.ingestion.inference.timestamps import NO_TIME
from gpujobs.ingestion.parsing import timezones
from gpujobs.ingestion.readings.registers import by_channel
from gpujobs.ingestion.readings.samples import SAMPLED_INTERVAL, mean_powers
from gpujobs.ingestion.readings.staged import Interpretation, MeterCounters, Records, starts_of
from gpujobs.ingestion.settings import UNITS
from gpujobs.units import MINUTES_PER_DAY, MINUTES_PER_HOUR

STORED = -1


def paired(group: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return one number for each group and time, which sorts by the group first."""
    return group.astype(np.int64) << 32 | (time.astype(np.int64) + 2**31)


class Readings(NamedTuple):
    series: np.ndarray
    time: np.ndarray
    offset: np.ndarray
    length: np.ndarray
    value: np.ndarray
    status: np.ndarray  # a position among the statuses of all kinds; STORED for one from the store's ledger

    def where(self, wanted: np.ndarray) -> "Readings":
        """Return the readings at these positions, or under this mask."""
        if wanted.dtype == bool and wanted.all():
            return self
        return Readings(*(column[wanted] for column in self))

    def in_order(self) -> "Readings":
        """Sort by series and time. Equals stay in the order read."""
        series = self.series
        time = self.time
        if ((series[1:] > series[:-1]) | ((series[1:] == series[:-1]) & (time[1:] >= time[:-1]))).all():
            return self
        return self.where(np.argsort(paired(series, time), kind="stable"))


def _usual_gaps(
    rows: Readings, gaps: np.ndarray, known: np.ndarray, fallback: int, sparse: int
) -> np.ndarray:
    """Return each series' commonest gap. A length known from earlier files stands against longer ones."""
    usual = np.where(known, known, fallback).astype(np.int32)
    runs = np.flatnonzero(starts_of(rows.series, gaps))
    sizes = np.diff(runs, append=len(gaps))
    real = gaps[runs] > 0
    pairs, which = np.unique(
        rows.series[runs[real]].astype(np.int64) << 32 | gaps[runs[real]], return_inverse=True
    )
    votes = np.bincount(which, sizes[real])
    series = pairs >> 32
    gap = pairs & 0xFFFFFFFF
    order = np.lexsort((-pairs, votes, series))  # so that the last of each series is its winner
    order = order[((votes >= 4) | (gap <= sparse))[order]]
    usual[series[order]] = gap[order]
    return np.where((known > 0) & (usual > known), known, usual).astype(np.int32)


def _lengths(
    rows: Readings, meaning: Interpretation, known: np.ndarray, store_interval: int | None
) -> np.ndarray:
    """Return each reading's length.

    A meter may change its interval, so a day that clearly has another keeps its own.
    """
    gaps = np.diff(rows.time, prepend=np.int32(0)) * ~starts_of(rows.series)
    fallback = store_interval or meaning.times.step // 60
    lengths = _usual_gaps(rows, gaps, known, fallback, store_interval or 0)[rows.series]
    if ((gaps != lengths) & (gaps > 0)).any():
        first = starts_of(rows.series, (rows.time + rows.offset - meaning.times.at_end) // MINUTES_PER_DAY)
        days = np.flatnonzero(first)
        inner = (gaps > 0) & ~first
        least = np.minimum.reduceat(np.where(inner, gaps, 2 * MINUTES_PER_DAY), days)
        sizes = np.diff(days, append=len(gaps))
        even = np.add.reduceat(inner & (gaps == np.repeat(least, sizes)), days, dtype=np.int64)
        finer = (
            (least < lengths[days])
            & (even >= 3)
            & (even >= 0.75 * np.add.reduceat(inner, days, dtype=np.int64))
        )
        coarser = ((least <= MINUTES_PER_HOUR) | (even >= 5)) & ((even + 2) * least >= MINUTES_PER_DAY)
        lengths = np.repeat(
            np.where((finer | coarser) & (MINUTES_PER_DAY % least == 0), least, lengths[days]), sizes
        )
    return lengths


def _as_stored(rows: Readings, lengths: np.ndarray, stored: np.ndarray, at_end: bool) -> np.ndarray:
    """Return the lengths of readings that are added to a store, given each one's length there or 0.

    A day's own steps count if it has several alike. A few corrections keep the interval of their day.
    """
    first = starts_of(rows.series, (rows.time + rows.offset - at_end) // MINUTES_PER_DAY)
    days = np.flatnonzero(first)
    sizes = np.diff(days, append=len(first))
    gaps = np.where(first, 0, np.diff(rows.time, prepend=np.int32(0)))
    least = np.minimum.reduceat(np.where(gaps > 0, gaps, 2 * MINUTES_PER_DAY), days)
    even = np.add.reduceat(gaps == np.repeat(least, sizes), days, dtype=np.int64)

    def fits(length: np.ndarray) -> np.ndarray:
        off = (rows.time + rows.offset) % np.repeat(np.maximum(length, 1), sizes) != 0
        return (length > 0) & ~np.logical_or.reduceat(off, days)

    plain = (even >= 3) & (even >= 0.75 * (sizes - 1)) & (MINUTES_PER_HOUR % least == 0) & fits(least)
    unchanged = np.where(fits(stored[days]), stored[days], lengths[days])
    return np.repeat(np.where(plain, least, np.where(even >= 5, lengths[days], unchanged)), sizes)


def changed_hours(rows: Readings, zone: str | None, back: bool) -> np.ndarray:
    """Return the hours of the readings' span that come twice if `back`, or else not at all."""
    span = int(rows.time.min()) * 60, int(rows.time.max()) * 60
    return timezones.changed_hours((zone,) if zone else timezones.USUAL_ZONES, *span, back) // 60


def _starts(rows: Readings, meaning: Interpretation) -> Readings:
    """Return each reading's start.

    An interval that ends on a clock change is stamped by the new clock, and began on the old.
    """
    gaps = np.diff(rows.time, prepend=0)
    first = starts_of(rows.series)
    start = rows.time - rows.length
    if meaning.times.zoned:
        follows = ~first & (gaps == rows.length)
        return rows._replace(time=start, offset=np.where(follows, np.roll(rows.offset, 1), rows.offset))
    repeated = ~first & (gaps == 0) & np.isin(rows.time, changed_hours(rows, meaning.times.zone, True))
    skipped = (
        ~first
        & (gaps == rows.length + MINUTES_PER_HOUR)
        & np.isin(rows.time - MINUTES_PER_HOUR, changed_hours(rows, meaning.times.zone, False))
    )
    return rows._replace(
        time=(start + MINUTES_PER_HOUR * repeated - MINUTES_PER_HOUR * skipped).astype(np.int32)
    )


def without(
    rows: Readings, unwanted: np.ndarray, reason: str, meter: np.ndarray, tally: MeterCounters
) -> Readings:
    """Leave readings out, and count those that are new. `meter` is by series."""
    if not unwanted.any():
        return rows
    tally.add(reason, meter[rows.series[unwanted & (rows.status != STORED)]])
    return rows.where(~unwanted)


def on_the_grid(rows: Readings, meter: np.ndarray, tally: MeterCounters) -> Readings:
    """Leave out readings that are not slots of a day, or raise InputError if most of a series are not."""
    length = rows.length
    even = len(length) and length.min() == length.max()
    if even:
        off = (rows.time != rows.time // length[0] * length[0]) | bool(MINUTES_PER_DAY % length[0])
    else:
        off = (rows.time % length != 0) | (MINUTES_PER_DAY % length != 0)
    if not off.any():
        return rows
    share = np.bincount(rows.series[off], minlength=len(meter)) / np.maximum(
        np.bincount(rows.series, minlength=len(meter)), 3
    )
    if (share > 0.5).any():
        row = np.flatnonzero(off & (rows.series == share.argmax()))[0]
        raise InputError(
            f"Meter {tally.ids[meter[rows.series[row]]]} has readings {length[row]:,} minutes apart, such "
            f"as at "
            f"{np.datetime64(int(rows.time[row]), 'm')}, which are not slots of a day. Check read.interval "
            f"and read.timezone."
        )
    return without(rows, off, "off_the_grid", meter, tally)


def local_offsets(time: np.ndarray, zone: str) -> np.ndarray:
    """Return the minutes that a zone's clocks are ahead at these minutes of UTC."""
    which, distinct = pd.factorize(time)
    return (timezones.offsets_at(distinct.astype(np.int64) * 60, zone) // 60).astype(np.int32)[which]


def _averaged(
    rows: Readings,
    stamp: np.ndarray,
    invalid: np.ndarray,
    meaning: Interpretation,
    meter: np.ndarray,
    tally: MeterCounters,
) -> Readings:
    """Replace samples of power by one reading per interval. Intervals without enough samples are omitted."""
    assert meaning.times.seconds is not None
    blank = np.isnan(rows.value) & ~invalid
    tally.add("blank", meter[rows.series[blank]])
    tally.add("marked_invalid", meter[rows.series[invalid]])
    rows = rows.where(~blank & ~invalid)
    if not len(rows.time):
        return rows
    seconds = (meaning.times.instants + meaning.times.seconds)[stamp[~blank & ~invalid]]
    interval = meaning.settings.interval or SAMPLED_INTERVAL
    samples, starts, means = mean_powers(rows.series, seconds, rows.value, interval)
    lengths = np.full(len(starts), interval, np.int32)
    rows = rows.where(samples)._replace(time=(starts // 60).astype(np.int32), length=lengths, value=means)
    return rows.where(~np.isnan(means))


def timed_readings(
    records: Records,
    meaning: Interpretation,
    first_status: int,
    known: np.ndarray,
    store_interval: int | None,
    tally: MeterCounters,
    stored_length: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> tuple[Readings, Readings]:
    """Return one kind's readings in kWh, each with its time on the wall clock and its length; and its gaps.

    That time is an interval's start, or when a counter was read. The offset tells the two passes through a
    repeated hour apart. `known` has each series' length in the store, or 0, and `stored_length` gives
    that of a meter on a day.
    """
    times = meaning.times
    meter = records.meter
    records = records.melted()
    stamp = records.stamp.astype(np.intp)
    zeros = np.zeros(len(records.stamp), np.int32)
    instants, offsets, lengths = (column[stamp] if column.any() else zeros for column in meaning.minutes)
    statuses = zeros + first_status if records.status is None else records.status + first_status
    rows = Readings(
        records.series, instants, offsets, lengths, records.values[:, 0].astype(float, copy=False), statuses
    )
    if (timeless := times.instants == NO_TIME).any():
        rows = without(rows, timeless[stamp], "no_timestamp", meter, tally)
        stamp = stamp[~timeless[stamp]]
    reasons = np.array([meaning.dropped_statuses.get(status, "") for status in meaning.statuses])
    if meaning.sampled:
        invalid = (reasons != "")[rows.status - first_status] if len(reasons) else np.zeros(len(stamp), bool)
        rows = _averaged(rows, stamp, invalid, meaning, meter, tally)
    if "period_total" in reasons:
        rows = without(
            rows, (reasons == "period_total")[rows.status - first_status], "period_total", meter, tally
        )
    rows = without(
        rows, rows.length > MINUTES_PER_DAY + MINUTES_PER_HOUR, "period_total", meter, tally
    ).in_order()
    if not len(rows.time):
        return rows, rows
    if not rows.length.all():
        inferred = meaning.settings.interval or _lengths(rows, meaning, known, store_interval)
        if stored_length and isinstance(inferred, np.ndarray):
            days = (rows.time + rows.offset - times.at_end) // MINUTES_PER_DAY
            if (stored := stored_length(meter[rows.series], days)).any() or known.any():
                inferred = _as_stored(rows, inferred, stored, times.at_end)
        rows = rows._replace(
            length=np.where(rows.length > 0, rows.length, inferred).astype(np.int32, copy=False)
        )
    if not rows.length.all():
        raise InputError(
            "The readings share one timestamp, so their interval is unknown. Set read.interval, in minutes."
        )
    counter = by_channel(meaning, records, lambda key, _: key in meaning.cumulative, bool)
    if times.at_end and not counter.all():
        moved = _starts(rows, meaning)
        rows = (
            Readings(
                *(
                    np.where(counter[rows.series], column, new)
                    for column, new in zip(rows, moved, strict=True)
                )
            )
            if counter.any()
            else moved
        )
    if meaning.read_later:
        rows = rows._replace(time=rows.time + rows.length * counter[rows.series])
    if times.zoned and times.zone:
        rows = rows._replace(offset=local_offsets(rows.time, times.zone))
    rows = rows._replace(time=rows.time + rows.offset) if times.zoned else rows

    # A gap is a reading that its file declares to be missing.
    blank = np.isnan(rows.value)
    missing = blank if meaning.blanks_are_gaps else np.zeros_like(blank)
    if "marked_invalid" in reasons:
        invalid = (reasons == "marked_invalid")[rows.status - first_status]
        gaps = rows.where(np.flatnonzero(missing | invalid))
        rows = without(rows, invalid, "marked_invalid", meter, tally)
        blank = blank[~invalid]
    else:
        gaps = rows.where(np.flatnonzero(missing))
    rows = without(rows, blank, "blank", meter, tally)
    factor, is_power = by_channel(meaning, records, lambda _, channel: UNITS[channel.unit], float).T
    if (factor != 1).any() or is_power.any():
        rows = rows._replace(
            value=rows.value
            * factor[rows.series]
            * np.where(is_power[rows.series], rows.length / MINUTES_PER_HOUR, 1)
        )
    return rows, gaps
