"""A table of time-of-use bands, which may be limited by weekday, season and dates of validity."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gpujobs.ingestion.parsing.cells import is_blank
from gpujobs.ingestion.parsing.dates import month_in, parse_clock, split_range
from gpujobs.ingestion.parsing.vocabulary import means, plain_words
from gpujobs.ingestion.side_tables import tariff_times as times
from gpujobs.ingestion.side_tables.table import SideTable
from gpujobs.ingestion.side_tables.tariff_lines import NO_END, Lines
from gpujobs.profiles.calendar import first_day, month_number
from gpujobs.units import SECONDS_PER_DAY

_OF_MONTHS = r"month|monat|mois|mes|maand|season"
_OF_DAYS = r"day|tag|jour|dia|dag|dow"
_YEAR = r"(?<!\d)(?:19|20)\d\d(?!\d)"
_WHOLE_DAY = r"|all|all day|any ?time|(at )?(all )?(other |remaining )?(times|hours)"
FAR_FUTURE = r"(?<!\d)(2[2-9]\d\d|[3-9]\d\d\d)[-./]\d\d?[-./]|[-./]\d\d?[-./](2[2-9]\d\d|[3-9]\d\d\d)(?!\d)"


def is_end(name: str) -> bool:
    """Say whether a column's name is that of an end."""
    return means(name, "end") or "to" in plain_words(name).split()


def has_date(table: SideTable, name: str) -> np.ndarray:
    """Mark the rows that have a date in a column. Billing systems write 9999-12-31 for none."""
    return np.array([not (is_blank(text) or re.search(FAR_FUTURE, text)) for text in table.text(name)])


def validity_columns(table: SideTable, others: Sequence[str]) -> list[str]:
    """Find the column of the prices' first dates, and then any of their last. The latter may be empty."""
    dated = [name for name in others if table.looks_dated(name)]
    starts = [name for name in dated if not is_end(name)]
    ends = [name for name in others if is_end(name) and (name in dated or not has_date(table, name).any())]
    if len(starts) != 1 or len(ends) > 1:
        return []
    return starts + ends


def _month_in_year(text: str) -> int | None:
    """Read a text such as 2025-01, 01/2025 or Jan 2025 as months since 1970."""
    year = re.search(_YEAR, text)
    rest = re.sub(_YEAR, "", text).strip(" -./M")
    if year is None or not re.fullmatch(r"\d\d?|[^\W\d]+", rest):
        return None
    if rest.isdecimal():
        month = int(rest)
    else:
        month = month_in(text.replace(year[0], ""))
    if not 1 <= month <= 12:
        return None
    return (int(year[0]) - 1970) * 12 + month - 1


def _of_months(table: SideTable, others: list[str], lines: Lines) -> list[str]:
    """Limit the lines to the months of stated years, and return the columns that state them."""
    pairs = [[year, month] for year in others for month in others if re.fullmatch("year|jahr", year.lower())]
    for columns in [*([name] for name in others), *pairs]:
        cells = zip(*map(table.text, columns), strict=True)
        named = len(columns) == 1 or re.search(_OF_MONTHS, plain_words(columns[1]))
        if named and all(_month_in_year(" ".join(row)) is not None for row in cells):
            months = [_month_in_year(" ".join(row)) for row in zip(*map(table.text, columns), strict=True)]
            lines.valid[:, 0] = first_day(np.array(months))
            lines.valid[:, 1] = first_day(np.array(months) + 1) - 1
            return columns
    return []


def _of_dates(table: SideTable, columns: list[str], lines: Lines) -> bool:
    """Limit the lines to their dates of validity. Return False if the dates are those of a time series."""
    first, last = lines.valid.T
    for name, dates in zip(columns, (first, last), strict=False):
        if (filled := has_date(table, name)).any():
            seconds = table.times(name, filled, columns)[0]
            if (seconds % SECONDS_PER_DAY).any():
                return False
            dates[filled] = seconds // SECONDS_PER_DAY
    if len(columns) == 2:
        if (bad := last < first).any():
            raise table.error(int(bad.argmax()), columns[1], "an end that is after the start")
        if np.isin(last, first).any() and (last > first).all():  # each end is the next price's first day
            last[last < NO_END] -= 1
        return True
    distinct = np.unique(first)
    if len(distinct) > 1 and np.median(np.diff(distinct)) == 1:
        return False
    if re.search(r"\b(valid|effective|from|since|ab|gultig)\b", plain_words(columns[0])):
        return True
    if len(distinct) > 1 and (first == first_day(month_number(first))).all():
        last[:] = first_day(month_number(first) + 1) - 1
        return True
    return False


def _range_in(text: str) -> tuple[str, str] | None:
    """Split a text such as 16:00-19:00 or 4pm to 7pm. Both ends are "" for the whole day."""
    if re.fullmatch(_WHOLE_DAY, plain_words(text)):
        return "", ""
    for ends in (split_range(text), re.split(times.TO, text)):
        if len(ends) == 2 and all(times.minute_in(end) is not None for end in ends):
            start, end = (part.strip() for part in ends)
            # The start of 4-7pm might be in either half of the day.
            if len({part.lower().endswith(("m", "m.")) for part in (start, end)}) == 1:
                return start, end
    return None


def band_ends(table: SideTable, others: list[str]) -> tuple[list[str], list[tuple[str, str]]]:
    """Find the columns of the bands' starts and ends, and return each row's two texts."""
    others = [name for name in others if not means(name, "calendar")]
    for name in others:
        ranges = [ends for ends in map(_range_in, table.text(name)) if ends]
        if len(ranges) == len(table.rows) and any(map(any, ranges)):
            return [name], ranges
    timed = [
        name
        for name in others
        if (means(name, "start") or is_end(name) or ":" in _first(table, name))
        and times.minute_in(_first(table, name)) is not None
    ]
    timed.sort(key=is_end)
    if len(timed) != 2:
        return [], []
    return timed, list(zip(*map(table.text, timed), strict=True))


def _first(table: SideTable, name: str) -> str:
    return next(filter(None, table.text(name)), "")


def _of_bands(table: SideTable, others: list[str], lines: Lines) -> list[str]:
    """Limit the lines to their times of day, and return the columns that state them."""
    columns, texts = band_ends(table, others)
    for row, ends in enumerate(texts):
        for side, text in enumerate(ends if any(ends) else ()):
            if (minute := times.minute_in(text)) is None:
                raise table.error(row, columns[-side], times.A_TIME)
            lines.minutes[row, side] = minute
    # A band that starts at 07:01 follows one that ends at 07:00.
    start, end = lines.minutes.T
    start[np.isin(start - 1, end) & ~np.isin(start, end)] -= 1
    return columns


def _of_split_dates(table: SideTable, others: list[str], lines: Lines) -> list[str]:
    """Limit the lines to seasons in columns such as from_month, from_day, to_month and to_day."""
    ranged = [name for name in others if means(name, "calendar") and (means(name, "start") or is_end(name))]
    months, days = (
        sorted((name for name in ranged if re.search(words, plain_words(name))), key=is_end)
        for words in (_OF_MONTHS, _OF_DAYS)
    )
    if len(months) != 2 or len(days) != 2 or not all(map(table.looks_numeric, days)):
        return []
    texts = []
    for cells in zip(*map(table.text, (months[0], days[0], months[1], days[1])), strict=True):
        numbers = [str(month_in(cell) or cell).removesuffix(".0").zfill(2) for cell in cells]
        texts.append("{}-{} to {}-{}".format(*numbers) if any(cells) else "")
    for row, mask in enumerate(times.seasons_in(texts)):
        if mask is None:
            raise table.error(row, days[0], "a month and a day for both ends of the season")
        lines.year_days[row] &= mask
    return months + days


def _of_calendar(table: SideTable, others: list[str], lines: Lines, weekend: Sequence[int]) -> list[str]:
    """Limit the lines to their months or weekdays, and return the columns that state them."""
    groups = {name: [name] for name in others}
    for first, last in pairwise(others):  # such as first_month and last_month
        is_start = means(first, "start") or "first" in plain_words(first)
        if first in groups and is_start and (is_end(last) or means(last, "calendar")):
            groups[first] += groups.pop(last)
    used = []
    for name, columns in groups.items():
        texts = [" to ".join(filter(None, cells)) for cells in zip(*map(table.text, columns), strict=True)]
        kinds = [
            (_OF_MONTHS, times.seasons_in(texts), lines.year_days, times.A_SEASON),
            (_OF_DAYS, [times.weekdays_in(text, weekend) for text in texts], lines.weekdays, times.SOME_DAYS),
        ]
        named = [kind for kind in kinds if means(name, "calendar") and re.search(kind[0], plain_words(name))]
        candidates = named[:1]
        if re.search(r"[^\W\d]", " ".join(texts)):  # words tell their own kind, but numbers need a name
            candidates += kinds
        fits = [kind for kind in candidates if all(mask is not None for mask in kind[1])]
        if fits:
            _, masks, limits, _ = fits[0]
            limits &= np.array(masks)
            used += columns
        elif named:
            _, masks, _, wanted = named[0]
            raise table.error([mask is None for mask in masks].index(True), name, wanted)
    return used


def _check_no_times(table: SideTable, others: list[str]) -> None:
    """Refuse times of day that were not understood, because their prices would hold all day."""
    for name in others:
        cells = table.text(name)
        timed = [row for row, cell in enumerate(cells) if re.search(r"(?i)\d:\d\d|\d ?[ap]\.?m\b", cell)]
        if timed and len(set(cells)) > 1:
            row = next((row for row in timed if not _range_in(cells[row])), None)
            if row is None:
                row = [_range_in(cell) for cell in cells].index(None)
            raise table.error(row, name, "one range of times in each row, such as 16:00-19:00")


def is_time_of_day(table: SideTable, name: str) -> bool:
    """Say whether a column names or numbers the slots of a day."""
    first = _first(table, name)
    if parse_clock(first) is not None:
        return True
    is_of_a_year = "quarter" in plain_words(name) and len(table.rows) <= 4
    if is_of_a_year or means(name, "calendar") or not means(name, "when", "period", "start", "end"):
        return False
    return table.is_numeric(name) or times.minute_in(split_range(first)[0]) is not None


def read_bands(
    table: SideTable, price: str, others: list[str], weekend: Sequence[int]
) -> tuple[Lines, list[str]] | None:
    """Read a table's rows as lines of a tariff, and list those of the `others` that say when they apply.

    Return None for a time series, and for a table with one row per slot of the day.
    """
    lines = Lines.always(f"{table.source}: data rows", table.numbers(price))
    lines.numbers[:] = table.rows + 1
    used = validity_columns(table, others)
    if used and not _of_dates(table, used, lines):
        return None
    if not used and (table.split_date or any(map(table.looks_dated, others))):
        return None

    def unused() -> list[str]:
        return [name for name in others if name not in used and any(table.text(name))]

    used += _of_months(table, unused(), lines) if not used else []
    used += _of_split_dates(table, unused(), lines)
    bands = _of_bands(table, unused(), lines)
    if not bands and any(is_time_of_day(table, name) for name in unused()):
        return None
    if not bands:
        _check_no_times(table, unused())
    used += bands
    used += _of_calendar(table, unused(), lines, weekend)
    if not used:
        return None
    if (blank := np.isnan(lines.price)).any():
        raise table.error(int(blank.argmax()), price, "a price")
    return lines, used
