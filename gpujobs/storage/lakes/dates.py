"""The dates that a file may hold, as its partitions and its statistics tell without opening it."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

Dates = tuple[int, int]  # the first and the last, in days since 1970
ALL_DATES = (-(2**31), 2**31 - 1)
MARGIN = 1  # days; a local day overlaps two days of UTC, and a stamp may mark the end of its interval
# A name such as load_date or updated_at is about the row, and says nothing of when it was measured.
_TIME_OF_READING = re.compile(
    r"((reading|read|interval|period|settlement|measurement|local|utc)_?)?"
    r"(date|day|dt|ds|month|time|timestamp|ts|datetime|start|end)(_?(utc|local|time))?"
)
_DATE = re.compile(r"((?:19|20)\d\d)-?(\d\d)(?:-?(\d\d))?(?![\d-])")


def _dates_of(text: str) -> Dates | None:
    """Return the first and the last day of a year, a month or a day in ISO form."""
    with suppress(ValueError):
        period = np.datetime64(text)
        first, stop = np.array([period, period + 1]).astype("M8[D]").astype(int).tolist()
        return first, stop - 1
    return None


def _written(value: object) -> Dates | None:
    if found := _DATE.match(str(value)):
        return _dates_of("-".join(filter(None, found.groups())))
    return None


def _of_calendar(bounds: Mapping[str, tuple[object, object]]) -> Dates | None:
    """Read columns named year, month and day, as far as each has one value."""
    parts = []
    for name, pattern in (("year", r"(19|20)\d\d"), ("month", r"\d\d?"), ("day", r"\d\d?")):
        low, high = bounds.get(name, (None, None))
        if low != high or not re.fullmatch(pattern, str(low)):
            break
        parts.append(str(low).zfill(2))
    if not parts:
        return None
    return _dates_of("-".join(parts))


def dates_within(bounds: Mapping[str, tuple[object, object]]) -> Dates:
    """Return the dates that a file may hold, from the lowest and the highest value of some columns."""
    bounds = {name.lower(): ends for name, ends in bounds.items()}
    spans = []
    for name, (low, high) in bounds.items():
        if _TIME_OF_READING.fullmatch(name) and (first := _written(low)) and (last := _written(high)):
            spans.append((first[0], last[1]))
    if calendar := _of_calendar(bounds):
        spans.append(calendar)
    if not spans:
        return ALL_DATES
    return min(first for first, _ in spans) - MARGIN, max(last for _, last in spans) + MARGIN


def dates_of_partitions(path: str) -> Dates:
    """Return the dates that a file may hold, from folders such as date=2024-01-31 in its path."""
    pairs = (part.split("=", 1) for part in path.split("/")[:-1] if "=" in part)
    return dates_within({name: (value, value) for name, value in pairs})


def starts_before(file: Path, day: int) -> bool:
    """Return whether the statistics of a Parquet file show readings from before this day."""
    try:
        metadata = pq.read_metadata(file)
    except (pa.ArrowInvalid, OSError):  # another format, or damage that the reader reports
        return False
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for column in map(group.column, range(group.num_columns)):
            is_time = _TIME_OF_READING.fullmatch(column.path_in_schema.lower())
            if is_time and column.statistics and column.statistics.has_min_max:
                lowest = _written(column.statistics.min)
                if lowest and lowest[1] < day:
                    return True
    return False
