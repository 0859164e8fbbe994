"""Readings of one register that cover the same time: repeats, conflicts, and totals among the intervals."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.formats.tabular import BLOCK
from gpujobs.ingestion.inference.file_group import SEPARATOR
from gpujobs.ingestion.parsing.vocabulary import means
from gpujobs.ingestion.readings.intervals import STORED, Readings, changed_hours, paired, without
from gpujobs.ingestion.readings.staged import Interpretation, MeterCounters, starts_of
from gpujobs.units import MINUTES_PER_DAY, MINUTES_PER_HOUR

Conflicts = dict[tuple[int, int], int]  # how often rows of two statuses had different readings for one time


def overlapping(rows: Readings, others: Readings) -> np.ndarray:
    """Mark the readings that share any time with one of the others of their series."""
    starts = paired(others.series, others.time - others.offset)
    order = np.argsort(starts)
    row_starts = paired(rows.series, rows.time - rows.offset)
    ends = np.append(0, np.maximum.accumulate((starts + others.length)[order]))
    return ends[np.searchsorted(starts[order], row_starts + rows.length)] > row_starts


def without_totals(rows: Readings, meter: np.ndarray, tally: MeterCounters) -> Readings:
    """Leave out readings that span shorter ones of their register, and whole days beside shorter ones."""
    if not len(rows.length) or rows.length.min() == rows.length.max():
        return rows
    shortest = np.full(len(meter), 2 * MINUTES_PER_DAY, np.int32)
    np.minimum.at(shortest, rows.series, rows.length)
    longer = rows.length > shortest[rows.series]
    totals = longer & (rows.length >= MINUTES_PER_DAY - MINUTES_PER_HOUR)
    for length in np.unique(rows.length[longer & ~totals]):
        of_length = longer & (rows.length == length)
        totals[of_length] = overlapping(rows.where(of_length), rows.where(rows.length < length))
    return without(rows, totals, "period_total", meter, tally)


def _is_day_total(
    rows: Readings, starts: np.ndarray, low: np.ndarray, high: np.ndarray, clash: np.ndarray
) -> np.ndarray:
    """Mark the repeats that are a day's total.

    A row that adds up its day, or the day before, may bear the stamp of one of the day's intervals.
    """
    days = paired(rows.series[starts], rows.time[starts] // MINUTES_PER_DAY)
    distinct, which = np.unique(days, return_inverse=True)
    sums = np.bincount(which, low)
    matches = [
        np.isclose(high, day_sum, rtol=0.002)
        for day_sum in (sums[which], sums[which - 1] * (distinct[which - 1] == days - 1))
    ]
    return clash & (matches[0] | matches[1]) & (high > 4 * low) & (np.bincount(which)[which] > 7)


def without_repeats(
    rows: Readings, counters: bool, zone: str | None, conflicts: str, meter: np.ndarray, tally: MeterCounters
) -> tuple[Readings, Conflicts]:
    """Leave one reading for each series and time. Both passes of a counter through a repeated hour stay."""
    first = starts_of(rows.series, rows.time)
    if first.all():
        return rows, {}

    # A group is the readings of one series and time.
    starts = np.flatnonzero(first)
    group = np.cumsum(first) - 1
    sizes = np.diff(starts, append=len(first))
    low, high = (extreme.reduceat(rows.value, starts) for extreme in (np.minimum, np.maximum))
    differ = high - low > 1e-9 * np.abs(high)
    last = starts + sizes - 1

    # Readings that differ are the two passes through a repeated hour, a day's total, or a conflict.
    repeated = np.minimum.reduceat(rows.offset, starts) != np.maximum.reduceat(rows.offset, starts)
    repeated |= (
        differ
        & (sizes % 2 == 0)
        & np.isin(rows.time[starts] // MINUTES_PER_HOUR * MINUTES_PER_HOUR, changed_hours(rows, zone, True))
    )
    total = _is_day_total(rows, starts, low, high, differ & ~repeated & (not counters))
    clash = differ & ~repeated & ~total
    picked = {
        "last": rows.value[last],
        "first": rows.value[starts],
        "mean": np.add.reduceat(rows.value, starts) / sizes,
        "drop": low * np.nan,
    }

    # Count each new reading that goes, and the pairs of statuses that conflict.
    reasons = {
        "repeated_hour_averaged": ~first & repeated[group] & (not counters),
        "period_total": ~first & total[group],
        "conflicting_duplicate": (~first | (conflicts == "drop")) & clash[group],
        "duplicate": ~first & ~(differ | repeated)[group],
    }
    for reason, found in reasons.items():
        tally.add(reason, meter[rows.series[found & (rows.status != STORED)]])
    ends = np.minimum.reduceat(rows.status, starts), np.maximum.reduceat(rows.status, starts)
    pairs, counts = np.unique(
        np.column_stack(ends)[clash & (ends[0] != ends[1]) & (ends[0] != STORED)], axis=0, return_counts=True
    )

    # Keep each group's first row, with the value that its case calls for.
    value = np.where(
        repeated, (low + high) / 2, np.where(clash, picked[conflicts], np.where(total, low, high))
    )
    stays = repeated[group] & counters
    rows = rows._replace(value=np.where(stays, rows.value, value[group]), status=ends[1][group])
    return rows.where((first | stays) & ~np.isnan(rows.value)), dict(
        zip(map(tuple, pairs.tolist()), counts.tolist(), strict=True)
    )


def check_clashes(clashes: Conflicts, meanings: Sequence[Interpretation], duplicates: int, name: str) -> None:
    """Raise InputError if a column or a block that was passed over tells conflicting readings apart."""
    statuses = [
        (meaning, status.split(SEPARATOR)) for meaning in meanings for status in meaning.statuses or [""]
    ]
    found = Counter[str]()
    examples = {}
    for pair, count in clashes.items():
        meaning, ours = statuses[pair[0]]
        other, theirs = statuses[pair[1]]
        labels = dict(zip(other.status_columns, theirs, strict=False))
        for column, label in list(zip(meaning.status_columns, ours, strict=False))[1:]:
            if labels.get(column, label) != label and not (
                means(label, "sound") or means(labels[column], "sound")
            ):
                found[column] += count
                examples[column] = f"“{label}” and “{labels[column]}”"
    if found[BLOCK] > max(3, duplicates / 3):
        raise InputError(
            f"{name} has blocks that cover the same times with different readings, such as blocks "
            f"{examples[BLOCK]}, and no title that "
            "tells them apart. Keep only the block of import; or, if later blocks correct earlier ones, "
            "set clean.max_conflicts=1."
        )
    for column in (column for column in found if column != BLOCK):
        if examples[column].upper() in ("“AM” AND “PM”", "“PM” AND “AM”"):
            raise InputError(
                f"{name}: AM and PM stand apart, in “{column}”. Write them in the time's column."
            )
        raise InputError(
            f"{name}: {found[column]:,} pairs of readings share a meter and time, and the column “{column}” "
            f"tells them apart, by {examples[column]}. If they are registers, set read.register='{column}', "
            f"with read.exports for any export; if they are meters, read.meter='{column}'; if they are "
            "corrections, clean.max_conflicts=1."
        )
