"""From one bucket's raw records to readings of known start, length and kWh, counting each that is
left out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.exports import Meaning
from gpujobs.ingestion.inference import clocks
from gpujobs.ingestion.inference.stamps import NO_TIME

DAY, HOUR = 1440, 60  # everything here is in minutes
LONGEST_SPREAD = 240  # a register's rise over a longer gap says too little of the shape


class Tally(dict[str, np.ndarray]):
    """Counts by reason, each an array by meter."""

    def __init__(self, meters: int) -> None:
        self.meters = meters

    def add(self, reason: str, meters: np.ndarray, weights: np.ndarray | None = None) -> None:
        """Count one, or its weight, against each of these meters."""
        if len(meters):
            self[reason] = self.get(reason, 0) + np.bincount(meters, weights, self.meters).astype(np.int64)


@dataclass(frozen=True)
class Catalogue:
    """A bucket's series. The arrays are by series, in rising order of their codes."""

    ids: list[str]
    codes: np.ndarray
    meter: np.ndarray  # positions in ids
    register: np.ndarray  # one number for each meter, flow and register, whichever files it comes from
    sign: np.ndarray
    factor: np.ndarray
    is_power: np.ndarray
    kind: np.ndarray
    unwanted: np.ndarray  # the reason, or ""


class Readings(NamedTuple):
    series: np.ndarray
    time: np.ndarray
    offset: np.ndarray
    length: np.ndarray
    value: np.ndarray

    def where(self, wanted: np.ndarray) -> "Readings":
        """Give the readings at these positions, or under this mask."""
        return (
            self if wanted.dtype == bool and wanted.all() else Readings(*(column[wanted] for column in self))
        )

    def in_order(self, group: np.ndarray) -> "Readings":
        """Sort by group and time. Equals stay in the order read."""
        key = group.astype(np.int64) << 32 | (self.time.astype(np.int64) + 2**31)
        return self if (key[1:] >= key[:-1]).all() else self.where(np.argsort(key, kind="stable"))


def starts_of(*columns: np.ndarray) -> np.ndarray:
    """Mark the places where a run of equal values begins."""
    first = np.zeros(len(columns[0]), bool)
    first[:1] = True
    for column in columns:
        first[1:] |= column[1:] != column[:-1]
    return first


def _usual_gaps(
    rows: Readings, gaps: np.ndarray, count: int, fallback: int, sparse: int | None
) -> np.ndarray:
    """Each series' commonest gap; `fallback` where it has too few readings to show one."""
    usual = np.full(count, fallback, np.int32)
    runs = np.flatnonzero(starts_of(rows.series, gaps))
    sizes, real = np.diff(runs, append=len(gaps)), gaps[runs] > 0
    pairs, which = np.unique(
        rows.series[runs[real]].astype(np.int64) << 32 | gaps[runs[real]], return_inverse=True
    )
    votes = np.bincount(which, sizes[real])
    order = np.lexsort((-pairs, votes, pairs >> 32))  # so that the last of each series is its winner
    order = order[(votes[order] >= 4) | (pairs[order] & 0xFFFFFFFF <= (sparse or 0))]
    usual[pairs[order] >> 32] = pairs[order] & 0xFFFFFFFF
    return usual


def _lengths(
    rows: Readings, meaning: Meaning, catalogue: Catalogue, store_interval: int | None
) -> np.ndarray:
    """A meter may change its interval, so a day that plainly has another keeps its own."""
    gaps = np.diff(rows.time, prepend=0) * ~starts_of(rows.series)
    fallback = store_interval or meaning.times.step // 60
    lengths = _usual_gaps(rows, gaps, len(catalogue.codes), fallback, store_interval)[rows.series]
    if ((gaps != lengths) & (gaps > 0)).any():
        first = starts_of(rows.series, (rows.time + rows.offset - meaning.times.at_end) // DAY)
        days, inner = np.flatnonzero(first), (gaps > 0) & ~first
        least = np.minimum.reduceat(np.where(inner, gaps, 2 * DAY), days)
        sizes = np.diff(days, append=len(gaps))
        even = np.add.reduceat(inner & (gaps == np.repeat(least, sizes)), days, dtype=np.int64)
        finer = (
            (least < lengths[days])
            & (even >= 3)
            & (even >= 0.75 * np.add.reduceat(inner, days, dtype=np.int64))
        )
        coarser = (least <= HOUR) & ((even + 2) * least >= DAY)
        lengths = np.repeat(np.where((finer | coarser) & (DAY % least == 0), least, lengths[days]), sizes)
    return lengths


def _changed_hours(rows: Readings, zone: str | None, back: bool) -> np.ndarray:
    span = int(rows.time.min()) * 60, int(rows.time.max()) * 60
    return clocks.changed_hours((zone,) if zone else clocks.USUAL_ZONES, *span, back) // 60


def _starts(rows: Readings, meaning: Meaning) -> Readings:
    """An interval that ends on a clock change is stamped by the new clock, and began on the old."""
    gaps, first = np.diff(rows.time, prepend=0), starts_of(rows.series)
    start = rows.time - rows.length
    if meaning.times.zoned:
        follows = ~first & (gaps == rows.length)
        return rows._replace(time=start, offset=np.where(follows, np.roll(rows.offset, 1), rows.offset))
    repeated = ~first & (gaps == 0) & np.isin(rows.time, _changed_hours(rows, meaning.times.zone, True))
    skipped = (
        ~first
        & (gaps == rows.length + HOUR)
        & np.isin(rows.time - HOUR, _changed_hours(rows, meaning.times.zone, False))
    )
    return rows._replace(time=(start + HOUR * repeated - HOUR * skipped).astype(np.int32))


def _rises(rows: Readings, meaning: Meaning, catalogue: Catalogue, tally: Tally) -> Readings:
    """Use between a register's readings. A fall is a reset, whose interval is a gap."""
    if not meaning.times.zoned:  # the second pass through a repeated hour comes after all of the first
        again = ~starts_of(rows.series, rows.time) & (np.diff(rows.value, prepend=0) != 0)
        hours = _changed_hours(rows, meaning.times.zone, True)
        again &= np.isin(rows.time // HOUR * HOUR, hours)
        if again.any():
            order = 2 * rows.time.astype(np.int64) * HOUR + again * (
                2 * HOUR * (HOUR - 1 - rows.time % HOUR) + 1 + rows.time % HOUR
            )
            rows = rows.where(np.lexsort((order, rows.series)))
    rise = np.diff(rows.value, prepend=0)
    span = np.diff(rows.time, prepend=0)
    first = starts_of(rows.series)
    span = np.where((span <= 0) & (span == rows.length - HOUR) & (rise != 0), rows.length, span)
    if not meaning.times.zoned:
        span -= HOUR * (
            (span == rows.length + HOUR)
            & np.isin(rows.time - HOUR, _changed_hours(rows, meaning.times.zone, False))
        )
    fell = ~first & (rise < 0)
    recovered = np.roll(fell, 1) & ~first & (rows.value >= np.roll(rows.value, 2))  # from a glitch
    reset = fell | recovered
    reasons = {
        "first_register_reading": first,
        "register_reset": reset,
        "duplicate": span <= 0,
        "after_a_long_gap": span > np.maximum(LONGEST_SPREAD, rows.length),
        "off_the_grid": span % rows.length != 0,
    }
    kept = np.ones(len(rise), bool)
    for reason, found in reasons.items():
        tally.add(reason, catalogue.meter[rows.series[found & kept]])
        kept &= ~found
    parts = span[kept] // rows.length[kept]
    rows = rows._replace(time=np.roll(rows.time, 1), offset=np.roll(rows.offset, 1), value=rise).where(kept)
    tally.add("slots_spread_from_a_register", catalogue.meter[rows.series[parts > 1]], parts[parts > 1])
    rows = rows._replace(value=rows.value / parts).where(np.repeat(np.arange(len(parts)), parts))
    return rows._replace(
        time=(
            rows.time + (np.arange(len(rows.time)) - np.repeat(np.cumsum(parts) - parts, parts)) * rows.length
        ).astype(np.int32)
    )


def _drop(rows: Readings, unwanted: np.ndarray, reason: str, catalogue: Catalogue, tally: Tally) -> Readings:
    tally.add(reason, catalogue.meter[rows.series[unwanted]])
    return rows.where(~unwanted)


def _check_grid(rows: Readings, off: np.ndarray, catalogue: Catalogue) -> None:
    share = np.bincount(rows.series[off], minlength=len(catalogue.codes)) / np.maximum(
        np.bincount(rows.series, minlength=len(catalogue.codes)), 3
    )
    if (share > 0.5).any():
        row = np.flatnonzero(off & (rows.series == share.argmax()))[0]
        raise InputError(
            f"Meter {catalogue.ids[catalogue.meter[rows.series[row]]]} has readings "
            f"{rows.length[row]:,} minutes apart, such as at "
            f"{np.datetime64(int(rows.time[row]), 'm')}, which are not slots of a day. Check "
            "read.interval and read.timezone."
        )


def timed_readings(
    series: np.ndarray,
    records: np.ndarray,
    meaning: Meaning,
    catalogue: Catalogue,
    tally: Tally,
    interval: int | None,
    store_interval: int | None,
) -> Readings:
    """Give the readings of one kind of file in kWh, each with its wall-clock start and its length.

    A reading's offset tells the two passes through a repeated hour apart.
    """
    times, stamps = meaning.times, records["stamp"].astype(np.intp)
    timeless = times.instants == NO_TIME
    minutes = [
        np.where(timeless, 0, (column + 30) // 60).astype(np.int32)
        for column in (times.instants, times.offsets, times.lengths)
    ]
    rows = Readings(series, minutes[0][stamps], minutes[1][stamps], minutes[2][stamps], records["value"])
    rows = _drop(rows, timeless[stamps], "no_timestamp", catalogue, tally) if timeless.any() else rows
    if not len(rows.time):
        return rows
    rows = rows.in_order(rows.series)
    if not rows.length.all():
        inferred = interval or _lengths(rows, meaning, catalogue, store_interval)
        rows = rows._replace(length=np.where(rows.length > 0, rows.length, inferred).astype(np.int32))
    if not rows.length.all():
        raise InputError(
            "The readings share one timestamp, so their interval is unknown. Set read.interval, in minutes."
        )
    if times.at_end and not meaning.cumulative:
        rows = _starts(rows, meaning)
    rows = _drop(rows, np.isnan(rows.value), "blank", catalogue, tally)
    if meaning.cumulative and len(rows.time):
        rows = _rises(rows, meaning, catalogue, tally)
    if times.zoned and times.zone:
        distinct, which = np.unique(rows.time, return_inverse=True)
        rows = rows._replace(
            offset=(clocks.offsets_at(distinct.astype(np.int64) * 60, times.zone) // 60).astype(np.int32)[
                which
            ]
        )
    rows = rows._replace(time=rows.time + rows.offset)
    off = (rows.time % rows.length != 0) | (DAY % rows.length != 0)
    if off.any():
        _check_grid(rows, off, catalogue)
        rows = _drop(rows, off, "off_the_grid", catalogue, tally)
    scale = catalogue.factor[rows.series] if (catalogue.factor != 1).any() else 1.0
    if catalogue.is_power.any():
        scale = scale * np.where(catalogue.is_power[rows.series], rows.length / HOUR, 1)
    return rows._replace(value=rows.value * scale)
