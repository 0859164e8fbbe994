"""Use from the readings of cumulative registers."""

import numpy as np

from gpujobs.ingestion.readings.intervals import STORED, Readings, changed_hours, local_offsets
from gpujobs.ingestion.readings.staged import MeterCounters, starts_of
from gpujobs.units import MINUTES_PER_HOUR

LONGEST_SPREAD = 240  # minutes: a register's rise over a longer gap says too little of the shape
SWAP_KW = 60  # a rise above this power is a new meter, ...
SWAP_RATIO = 20  # ... if it is also so many times those beside it


def _in_true_order(rows: Readings, zoned: bool, zone: str | None) -> Readings:
    if zoned:
        return rows._replace(time=rows.time - rows.offset).in_order()
    # The second pass through a repeated hour comes after all of the first.
    again = ~starts_of(rows.series, rows.time) & (np.diff(rows.value, prepend=0) != 0)
    if (
        again.any()
        and (
            again := again
            & np.isin(rows.time // MINUTES_PER_HOUR * MINUTES_PER_HOUR, changed_hours(rows, zone, True))
        ).any()
    ):
        minute = rows.time % MINUTES_PER_HOUR
        order = 2 * rows.time.astype(np.int64) * MINUTES_PER_HOUR + again * (
            2 * MINUTES_PER_HOUR * (MINUTES_PER_HOUR - 1 - minute) + 1 + minute
        )
        return rows.where(np.lexsort((order, rows.series)))
    return rows


def _swaps(rows: Readings, rise: np.ndarray, span: np.ndarray, first: np.ndarray) -> np.ndarray:
    power = np.where(first | (span <= 0), 0, np.maximum(rise, 0) * MINUTES_PER_HOUR / np.maximum(span, 1))
    before = np.roll(power, 1) * ~first
    after = np.roll(power, -1)
    alone = first | (np.roll(first, 1) & np.roll(first, -1))  # with nothing beside it to judge by
    swaps = ~alone & (power > SWAP_KW) & (power > SWAP_RATIO * np.maximum(before, after))
    if swaps.any():  # a site that often draws so much has not been given a new meter each time
        high = np.bincount(rows.series, power > SWAP_KW)[rows.series]
        swaps &= high < 3 + np.bincount(rows.series)[rows.series] / 1000
    return swaps | (power > 1e4 * SWAP_KW)


def difference_registers(
    rows: Readings, zoned: bool, zone: str | None, meter: np.ndarray, tally: MeterCounters
) -> Readings:
    """Return the use between registers' readings. A reset or a new meter leaves a gap."""
    rows = _in_true_order(rows, zoned, zone)
    rise = np.diff(rows.value, prepend=0)
    span = np.diff(rows.time, prepend=0)
    first = starts_of(rows.series)

    # On the wall clock, the step across a clock change is an hour too short or too long.
    span = np.where((span <= 0) & (span == rows.length - MINUTES_PER_HOUR) & (rise != 0), rows.length, span)
    if not zoned:
        span -= MINUTES_PER_HOUR * (
            (span == rows.length + MINUTES_PER_HOUR)
            & np.isin(rows.time - MINUTES_PER_HOUR, changed_hours(rows, zone, False))
        )

    # Leave out the rises that are no use, and count each under its first reason.
    fell = ~first & (rise < 0)
    recovered = np.roll(fell, 1) & ~first & (rows.value >= np.roll(rows.value, 2))
    reasons = {
        "first_register_reading": first,
        "register_reset": fell | recovered | _swaps(rows, rise, span, first),
        "duplicate": span <= 0,
        "after_a_long_gap": span > np.maximum(LONGEST_SPREAD, rows.length),
        "off_the_grid": span % rows.length != 0,
    }
    kept = np.ones(len(rise), bool)
    fresh = rows.status != STORED
    for reason, found in reasons.items():
        tally.add(reason, meter[rows.series[found & kept & fresh]])
        kept &= ~found

    # A rise belongs to the time since the reading before, and is spread evenly over a short gap.
    parts = span[kept] // rows.length[kept]
    status = np.maximum(rows.status, np.roll(rows.status, 1))
    rows = rows._replace(
        time=np.roll(rows.time, 1), offset=np.roll(rows.offset, 1), value=rise, status=status
    ).where(kept)
    if (spread := parts > 1).any():
        tally.add(
            "slots_spread_from_a_register",
            meter[rows.series[spread]],
            (parts * (rows.status != STORED))[spread],
        )
        rows = rows._replace(value=rows.value / parts).where(np.repeat(np.arange(len(parts)), parts))
        within = np.arange(len(rows.time)) - np.repeat(np.cumsum(parts) - parts, parts)
        rows = rows._replace(time=(rows.time + within * rows.length).astype(np.int32))

    # Go back to the wall clock.
    if zoned and zone:
        rows = rows._replace(offset=local_offsets(rows.time, zone))
    if not zoned:
        return rows
    return rows._replace(time=rows.time + rows.offset)
