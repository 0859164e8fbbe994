"""Which columns say when a reading was taken."""

import numpy as np

from gpujobs.ingestion.inference.columns import Columns
from gpujobs.ingestion.parsing import timezones
from gpujobs.ingestion.parsing.dates import (
    YEARS,
    Written,
    parse_clock,
    parse_offset,
    parse_stamp,
    split_range,
)
from gpujobs.ingestion.parsing.declared import declared_stamp
from gpujobs.ingestion.parsing.encoding import NoReadings
from gpujobs.ingestion.parsing.quantities import unit_in
from gpujobs.ingestion.parsing.vocabulary import means
from gpujobs.notices import notice
from gpujobs.units import SECONDS_PER_DAY

# Columns by part: date (perhaps with its time), year, month, time, minute, end, period and zone.
When = dict[str, int]


def _within(columns: Columns, column: int, low: int, high: int) -> bool:
    if column not in columns.free or columns.looks[column] != "number" or columns.has_fractions(column):
        return False
    numbers = columns.numbers(column)
    return bool(((numbers >= low) & (numbers <= high)).mean() > 0.9)


def _split_date(columns: Columns) -> list[int]:
    """Find a year, a month and a day that stand side by side, with the year first or last."""
    for year in columns.looking("number")[:12]:
        for month, day in ((year + 1, year + 2), (year - 1, year - 2), (year - 2, year - 1)):
            ranges = (year, YEARS[0], YEARS[-1]), (month, 1, 12), (day, 1, 31)
            fits = all(_within(columns, *limits) for limits in ranges)
            if not fits or "month" in columns.free[day].lower():
                continue
            if month < year and columns.numbers(day).max() <= 12:
                columns.assumed.append(
                    notice(
                        "month_assumed",
                        f"“{columns.name(month)}” is taken as the month. Confirm it with "
                        f"read.date={year + 1}+{month + 1}+{day + 1}, which names the year, the month and "
                        "the day.",
                    )
                )
            return [year, month, day]
    return []


def _compact(columns: Columns) -> list[int]:
    """Find the first column of numbers that are all dates, such as 20240212."""
    cells = {c: columns.values(c) for c in columns.looking("number")[:12]}
    return [c for c in cells if cells[c] and all(parse_stamp(cell, False) for cell in cells[c])][:1]


def _counts_periods(columns: Columns, column: int, date: int) -> bool:
    """Say whether a column counts the first rows of a day one by one."""
    numbers = columns.numbers(column)[:20]
    return (
        not means(columns.free[column], "meter", "customer", "supply_point", "serial")
        and len(numbers) == 20
        and numbers[0] in (0, 1)
        and (np.diff(numbers) == 1).all()
        and len(set(columns.cells(date)[:20])) == 1
    )


def _ordered(columns: Columns, *looks: str) -> list[int]:
    """List the likeliest first: one that varies, a start before an end, and local time before UTC."""

    def is_sparse(column: int) -> bool:
        return columns.cells(column).count("") > len(columns.cells(column)) / 2

    # Of tables that stand side by side, the readings belong to the one that has as many rows.
    few_readings = any(map(is_sparse, columns.given["value"][:1]))

    def rank(c: int) -> tuple[bool, ...]:
        name = columns.free[c]
        steady = len(set(columns.cells(c))) == 1 and columns.looks[c] == "stamp"
        apart = is_sparse(c) != few_readings
        return (
            means(name, "clerical"),
            apart,
            steady,
            means(name, "end"),
            means(name, "utc"),
            columns.looks[c] == "date",
        )

    return sorted(columns.looking(*looks), key=rank)


def _time_of_day(columns: Columns, date: int) -> dict[str, int | None]:
    """Find what goes with a date that has no time: a time, an hour and a minute, or a period number."""
    given = columns.given
    if len(given["time"]) == 2:
        return dict(zip(("time", "minute"), given["time"], strict=True))
    if not given["period"] and (time := columns.take(given["time"], _ordered(columns, "time"))) is not None:
        return {"time": time}
    counting = [
        c
        for c in columns.looking("number")
        if _within(columns, c, 0, 1500)
        and (len(columns.values(c)) > 1 or columns.cells(c)[0] in ("0", "1"))
        and not unit_in(columns.free[c])
        and not means(columns.free[c], "value", "other", "quantity")
    ]
    for hour in [] if given["period"] else counting:
        if hour + 1 in counting:
            minutes = {cell.lstrip("0") for cell in columns.values(hour + 1)}
        else:
            minutes = set()
        if _within(columns, hour, 0, 24) and {"", "30"} <= minutes <= {"", *map(str, range(5, 60, 5))}:
            return dict(zip(("time", "minute"), columns.drop([hour, hour + 1]), strict=True))
    in_sequence = [c for c in counting[:20] if _counts_periods(columns, c, date)]
    return {"period": columns.take(given["period"], columns.meaning(counting, "period", "when"), in_sequence)}


def _end_of(columns: Columns, start: int) -> int | None:
    """Find the end that goes with a start. Whatever its name, an end is the next row's start."""
    alike = sorted(_ordered(columns, columns.looks[start]), key=lambda c: abs(c - start - 0.5))
    starts = np.array(columns.cells(start))
    changes = starts[1:] != starts[:-1]
    chained = [
        c
        for c in alike
        if len(starts) > 7 and ((np.array(columns.cells(c))[:-1] == starts[1:]) & changes).mean() > 0.8
    ]
    return columns.take(columns.meaning(alike, "end"), chained)


def find_when(columns: Columns, has_slots: bool) -> When:
    """Take the columns that make up a stamp, or raise NoReadings with the keys that would name them."""
    given = columns.given["timestamp"] or columns.given["date"]
    found = given or _ordered(columns, "stamp", "date")[:1] or _split_date(columns) or _compact(columns)
    if len(found) not in (1, 3) and not (len(found) == 2 and columns.settings.year):
        raise NoReadings(
            f"{columns.table.source.name} has no column of dates that is understood. Its columns are "
            f"{columns.listed()}, and its first row is {', '.join(columns.table.head[0][:6])[:120]}. Name "
            "the column with read.timestamp, and give its pattern with read.date_format, such as '%d_%m_%Y "
            "%H:%M'. If the dates have no year, set read.year. If the file holds no readings, leave it out."
        )
    date = columns.drop(found)[-1]
    when: dict[str, int | None] = {"date": date, **dict(zip(("month", "year"), found[-2::-1], strict=False))}
    if columns.settings.day_one:
        return {"date": date}
    if not has_slots and (columns.looks[date] != "stamp" or columns.given["time"] or columns.given["period"]):
        when |= _time_of_day(columns, date)
    start = date if (time := when.get("time")) is None else time
    may_have_end = not has_slots and when.get("period") is None and columns.looks[start] != "number"
    if may_have_end and not means(columns.table.header[start], "end"):
        when["end"] = _end_of(columns, start)
    zones = [
        c
        for c in columns.looking("text", "number")[:20]
        if (means(columns.free[c], "zone", "utc") or c == start + 1)
        and 0 < len(columns.values(c)) < 9
        and all(parse_offset(cell) is not None and len(cell) > 2 for cell in columns.values(c))
    ]
    when["zone"] = columns.take(zones)
    return {part: column for part, column in when.items() if column is not None}


def _year_first(stamp: Written | None) -> tuple[int, ...]:
    if not stamp:
        return 0, 0, 0
    return stamp.fields[::-1] if stamp.open else stamp.fields


def sample_times(columns: Columns, when: When) -> tuple[np.ndarray, np.ndarray]:
    """Return a number that sorts the sample's rows by time, and each row's local hour or NaN."""
    texts = {part: columns.cells(column) for part, column in when.items()}
    stamps = [parse_stamp(split_range(declared_stamp(text, columns.settings))[0]) for text in texts["date"]]
    clocks = [stamp and stamp.clock for stamp in stamps]
    if "time" in when and "minute" not in when:
        clocks = [parse_clock(split_range(text)[0], True) for text in texts["time"]]
    hours = np.array([clock.seconds / 3600 if clock else np.nan for clock in clocks])
    if "minute" in when:
        hours = columns.numbers(when["time"]) + columns.numbers(when["minute"]) / 60
    if "period" in when:
        periods = columns.numbers(when["period"])
        hours = (periods - np.fmin.reduce(periods)) / max(1, round(np.fmax.reduce(periods, initial=0) / 24))
    fields = np.array([_year_first(stamp) for stamp in stamps])
    if "year" in when:
        fields = np.column_stack(
            [np.nan_to_num(columns.numbers(when[part])) for part in ("year", "month", "date")]
        )
    order = fields @ [10_000, 100, 1] + np.nan_to_num(hours) / 25
    in_utc = (
        columns.settings.utc
        or means(columns.table.header[when["date"]], "utc")
        or any(clock and clock.offset == 0 for clock in clocks[:9])
    )
    if in_utc and columns.settings.timezone:
        hours += (
            timezones.offsets_at(np.array([20_000 * SECONDS_PER_DAY]), columns.settings.timezone)[0] / 3600
        )
    return order, hours % 24
