"""Use from the readings of cumulative registers."""

import numpy as np

from gpujobs.ingestion.readings.intervals import STORED, Readings, changed_hours, local_offsets
from gpujobs.ingestion.readings.staged import MeterCounters, starts_of
from gpujobs.units import MINUTES_PER_HOUR

LONGEST_SPREAD = 240  # minutes: a register's rise over a longer gap says too little of the shape
SWAP_KW = 60  # a rise above this power is a new meter, ...
SWAP_RATIO = 20  # ... if it is also so many times those beside it
LONGEST_EXCURSION = 2000  # readings
LEAP_SHARE = 0.9  # of a fall; a register that makes up a fall in smaller steps was reset ...
FEW_READINGS = 3  # ... unless it takes no more than these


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


def _excursions(series: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Mark the readings during which a register has left its course, to which it then leaps back.

    Each fall either starts a dip or ends a bump. Both ways are searched, and the shorter excursion is taken.
    """
    rise = np.diff(value, prepend=0)
    falls = np.flatnonzero(~starts_of(series) & (rise < 0))
    direction = np.repeat([1, -1], len(falls))  # forwards for a dip, backwards for a bump
    fall = np.tile(falls, 2)
    course = np.concatenate([falls - 1, falls])  # the reading beside the fall that would be right
    leap = np.zeros(len(fall))
    edges = np.zeros(len(value) + 1, np.int64)
    for length in range(1, LONGEST_EXCURSION + 1):
        if not len(fall):
            break
        place = course + direction * (length + 1)  # the first reading beyond the excursion
        other = place.clip(0, len(value) - 1)
        is_inside = (other == place) & (series[other] == series[fall])
        leap = np.maximum(leap, direction * (value[other] - value[other - direction]))
        is_back = is_inside & (direction * (value[other] - value[course]) >= 0)
        is_open = is_inside & ~is_back
        if is_open.all():
            continue
        is_found = is_back & ((leap >= -LEAP_SHARE * rise[fall]) | (length <= FEW_READINGS))
        solved, first = np.unique(fall[is_found], return_index=True)  # at equal lengths, the dip
        ends = np.sort([course[is_found][first], other[is_found][first]], axis=0)
        np.add.at(edges, ends[0] + 1, 1)
        np.add.at(edges, ends[1], -1)
        is_open &= ~np.isin(fall, solved)
        fall, direction, course, leap = (column[is_open] for column in (fall, direction, course, leap))
    return np.cumsum(edges)[:-1] > 0


def _on_course(rows: Readings, meter: np.ndarray, tally: MeterCounters) -> Readings:
    """Leave out the readings of every excursion, and count them."""
    while (is_off := _excursions(rows.series, rows.value)).any():
        tally.add("register_reset", meter[rows.series[is_off & (rows.status != STORED)]])
        rows = rows.where(~is_off)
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
    rows = _on_course(_in_true_order(rows, zoned, zone), meter, tally)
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
    reasons = {
        "first_register_reading": first,
        "register_reset": fell | _swaps(rows, rise, span, first),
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
