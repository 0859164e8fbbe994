"""The values of the `read` keys that name columns, labels and formats of timestamps."""

import re
from collections.abc import Sequence
from datetime import datetime

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.vocabulary import flow_in, plain_words
from gpujobs.ingestion.settings import ReadSettings

_WITHOUT_YEAR = re.compile(r"\s*(\w+([-/. ])\w+)\.?(\s+\d\d?:\d\d.*)?\s*")


def names_in(text: str | None) -> list[str]:
    """Split a key's value such as A+B into its names. A plus sign that ends a name stays with it."""
    if not text:
        return []
    return [name.strip() for name in re.split(r"(?<=.)\+(?=[^+\s)\]])", text)]


def places_of(name: str, names: Sequence[str]) -> list[int]:
    """Find a name among others: exactly, or else ignoring case, spaces and accents."""
    exact = [c for c, candidate in enumerate(names) if candidate == name]
    return exact or [
        c for c, candidate in enumerate(names) if candidate and _loosely(candidate) == _loosely(name)
    ]


def _loosely(name: str) -> tuple[str, str | None]:
    return plain_words(name), flow_in(name)  # A+ is not A-


def named_flow(label: str, settings: ReadSettings) -> str | None:
    """Return the flow that read.imports or read.exports gives a column or a label."""
    for flow, names in (("export", settings.exports), ("import", settings.imports)):
        if names and places_of(label, [names, *names_in(names)]):
            return flow
    return None


def column_name(header: Sequence[str], column: int) -> str:
    """Name a column for a message, with its number if its name is missing or shared."""
    name = header[column]
    if name and header.count(name) == 1:
        return name
    if name:
        return f"{name} (column {column + 1})"
    return f"column {column + 1}"


def column_list(header: Sequence[str], columns: Sequence[int] | None = None) -> str:
    """Name the first of these columns, or of all columns, for a message."""
    shown = columns or range(len(header))
    names = ", ".join(column_name(header, column) for column in shown[:12])
    return f"{names}, ..." if len(shown) > 12 else names


def column_of(key: str, name: str, header: Sequence[str], file: str) -> int:
    """Find the column that a key gives by its name or its number."""
    if len(places := places_of(name, header)) > 1:
        raise InputError(
            f"{file} has {len(places)} columns called {name}. Give one by its number, as in "
            f"read.{key}={places[-1] + 1}."
        )
    number = name.removeprefix("column ")
    if not places and not (number.isdigit() and 0 < int(number) <= len(header)):
        raise InputError(f"read.{key}={name} is not a column of {file}: it has {column_list(header)}.")
    return places[0] if places else int(number) - 1


def columns_of(key: str, wanted: str, header: Sequence[str], file: str) -> list[int]:
    """Find the columns that a key gives as A, A+B, a run A..B or a pattern A*."""
    is_run = ".." in wanted and set(wanted.split("..")) <= set(header)
    is_one = wanted in header or is_run or (not re.search(r"\.\.|\*", wanted) and places_of(wanted, header))
    found = list[int]()
    for name in [wanted] if is_one else names_in(wanted):
        first, dots, last = name.partition("..")
        pattern = re.compile(".*".join(map(re.escape, name.split("*"))))
        if name not in header and dots:
            found += range(column_of(key, first, header, file), column_of(key, last, header, file) + 1)
        elif name not in header and "*" in name and any(map(pattern.fullmatch, header)):
            found += [c for c, text in enumerate(header) if pattern.fullmatch(text)]
        elif name != "none" or key != "meter":
            found.append(column_of(key, name, header, file))
    return found


def where_columns(settings: ReadSettings, header: Sequence[str], file: str) -> dict[int, str]:
    """Return the values that read.where asks for, by column."""
    return {column_of("where", name, header, file): value for name, value in settings.where.items()}


def declared_stamp(text: str, settings: ReadSettings) -> str:
    """Rewrite a timestamp as read.date_format and read.year describe it. Any other text is unchanged.

    >>> declared_stamp(" 01/31  24:00:00", ReadSettings(year=2018))
    '01/31/2018  24:00:00'
    """
    if pattern := settings.date_format:
        written = text.strip()
        if settings.year and not re.search("%[Yy]", pattern):
            written = f"{settings.year} {written}"
            pattern = f"%Y {pattern}"
        try:
            stamp = datetime.strptime(written, pattern)
        except (ValueError, re.error):
            return text
        return stamp.isoformat() if re.search("%[HI]", pattern) else stamp.date().isoformat()
    if settings.year and (found := _WITHOUT_YEAR.fullmatch(text)):
        date, mark, time = found.groups("")
        if mark != "." or time or text.strip().endswith("."):  # 1.5 is a number, and 1.5. is a date
            return f"{date}{mark}{settings.year}{time}"
    return text
