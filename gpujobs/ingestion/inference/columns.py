"""A table's columns by their look and their name, as `layout` gives them roles one by one."""

import re
from collections.abc import Sequence

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.files.csv_table import WIDE
from gpujobs.ingestion.files.table import Table
from gpujobs.ingestion.inference.header import split_range
from gpujobs.ingestion.parsing.cells import is_blank, is_number, parse_number
from gpujobs.ingestion.parsing.dates import parse_clock, parse_stamp
from gpujobs.ingestion.parsing.vocabulary import flow_in, means, plain_words
from gpujobs.ingestion.settings import ReadSettings

EDGE = 30


def names_in(text: str | None) -> list[str]:
    """Split a key's value such as A+B into its names. A plus sign that ends a name stays with it."""
    return [name.strip() for name in re.split(r"(?<=.)\+(?=[^+\s)\]])", text)] if text else []


def places_of(name: str, names: Sequence[str]) -> list[int]:
    """Find a name among others: as it is written, or else whatever its case, spaces and accents."""
    exact = [c for c, candidate in enumerate(names) if candidate == name]
    return exact or [
        c for c, candidate in enumerate(names) if candidate and _loosely(candidate) == _loosely(name)
    ]


def _loosely(name: str) -> tuple[str, str | None]:
    return plain_words(name), flow_in(name)  # A+ is not A-


def column_name(header: Sequence[str], column: int) -> str:
    """Name a column for a message, with its number if its name is missing or shared."""
    name = header[column]
    return (
        name
        if name and header.count(name) == 1
        else f"{name} (column {column + 1})"
        if name
        else f"column {column + 1}"
    )


def _look(name: str, cells: list[str]) -> str:
    """Say whether cells look like a stamp, a date, a time, a number or text."""
    cells = [split_range(cell)[0] for cell in cells if not is_blank(cell)][:120]
    named = means(name, "when") and not means(name, "meter", "supply_point", "customer")
    if not cells:
        return "number"
    if all(re.fullmatch(r"\d{8,14}", cell) for cell in cells) and name and not named:
        return "number"
    stamps = [stamp for cell in cells if (stamp := parse_stamp(cell, named))]
    if len(stamps) > 0.7 * len(cells):
        return "stamp" if any(stamp.clock and stamp.clock.seconds for stamp in stamps) else "date"
    hhmm = named and all(re.fullmatch(r"\d\d\.?\d\d", cell) for cell in cells) and not means(name, "period")
    if sum(parse_clock(cell, hhmm) is not None for cell in cells) > 0.7 * len(cells):
        return "time"
    return "number" if sum(map(is_number, cells)) > 0.7 * len(cells) else "text"


class Columns:
    """The columns not yet given a role."""

    def __init__(self, table: Table, settings: ReadSettings) -> None:
        self.table = table
        self.settings = settings
        # The many columns in the middle of a very wide table are meters, and are not looked at one by one.
        width = len(table.header)
        self.middle = range(EDGE, width - EDGE) if width > WIDE else range(0)
        edges = [*range(EDGE), *range(width - EDGE, width)] if self.middle else range(width)
        self.free = {c: table.header[c] for c in edges}
        self.looks = {
            c: "number" if c in table.floats and not means(name, "when") else _look(name, self.cells(c))
            for c, name in self.free.items()
        }
        self.given = {
            key: self._named(key)
            for key in ("meter", "timestamp", "date", "time", "period", "value", "register", "multiplier")
        }

    def cells(self, column: int) -> list[str]:
        """Return a column's first cells."""
        return [row[column] for row in self.table.head]

    def _named(self, key: str) -> list[int]:
        wanted = getattr(self.settings, key)
        if wanted is None or (key == "multiplier" and is_number(wanted)):
            return []
        names = self.table.header
        found = []
        for one in [wanted] if places_of(wanted, names) else names_in(wanted):
            if len(places := places_of(one, names)) > 1:
                raise InputError(
                    f"{self.table.source.name} has {len(places)} columns called {one}. Give one by its "
                    f"number, as in read.{key}={places[-1] + 1}."
                )
            if not places and not (one.isdigit() and 0 < int(one) <= len(names)):
                raise InputError(
                    f"read.{key}={wanted} is not a column of {self.table.source.name}: it has "
                    f"{self.listed()}."
                )
            found.append(places[0] if places else int(one) - 1)
            self.free.pop(found[-1], None)
        return found

    def listed(self, columns: list[int] | None = None) -> str:
        """Name the columns, or all of them, for a message."""
        shown = columns or range(len(self.table.header))
        names = ", ".join(column_name(self.table.header, c) for c in shown[:12])
        return f"{names}, ..." if len(shown) > 12 else names

    def numbers(self, column: int) -> np.ndarray:
        """Return a column's first cells as numbers, roughly: the decimal mark is not settled yet."""
        cells = self.cells(column)
        mark = "comma" if any("," in cell for cell in cells) and self.table.delimiter != "," else "point"
        return np.array([parse_number(cell, mark) for cell in cells], float)

    def values(self, column: int) -> set[str]:
        """Return the distinct first cells of a column that are not blank."""
        return {cell for cell in self.cells(column) if not is_blank(cell)}

    def looking(self, *looks: str) -> list[int]:
        """List the free columns that have one of these looks."""
        return [c for c in self.free if self.looks[c] in looks]

    def take(self, *choices: list[int]) -> int | None:
        """Return the first column of the first choice that has one, and mark it as no longer free."""
        column = next((columns[0] for columns in choices if columns), None)
        self.free.pop(-1 if column is None else column, None)
        return column

    def meaning(self, columns: list[int], *meanings: str) -> list[int]:
        """Keep those columns whose names have one of these meanings."""
        return [c for c in columns if means(self.table.header[c], *meanings)]
