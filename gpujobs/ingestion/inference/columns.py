"""A table's columns by their look and their name, as `layout` gives them roles one by one."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpujobs.ingestion.files.csv_table import WIDE
from gpujobs.ingestion.files.table import Table
from gpujobs.ingestion.inference.slots import slot_series
from gpujobs.ingestion.parsing.cells import is_blank, is_number, parse_number
from gpujobs.ingestion.parsing.dates import parse_clock, parse_stamp, split_range
from gpujobs.ingestion.parsing.declared import (
    column_list,
    column_name,
    columns_of,
    declared_stamp,
    where_columns,
)
from gpujobs.ingestion.parsing.quantities import split_unit
from gpujobs.ingestion.parsing.vocabulary import means
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.notices import Notice

EDGE = 30
FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
COLUMN_KEYS = ("meter", "timestamp", "date", "time", "period", "value", "register", "multiplier")


def _look(name: str, cells: list[str], settings: ReadSettings) -> str:
    """Say whether cells look like a stamp, a date, a time, a number or text."""
    cells = [cell for cell in cells[:: len(cells) // 120 + 1] if not is_blank(cell)]
    cells = [split_range(declared_stamp(cell, settings))[0] for cell in cells]
    named = means(name, "when") and not means(name, "meter", "supply_point", "customer")
    if not cells:
        return "number"
    if all(re.fullmatch(r"\d{8,14}", cell) for cell in cells) and name and not named:
        return "number"
    stamps = [stamp for cell in cells if (stamp := parse_stamp(cell, named))]
    if len(stamps) > 0.7 * len(cells):
        if not any(stamp.clock and stamp.clock.seconds for stamp in stamps):
            return "date"
        return "stamp"
    hhmm = named and all(re.fullmatch(r"\d\d\.?\d\d", cell) for cell in cells) and not means(name, "period")
    if sum(parse_clock(cell, hhmm) is not None for cell in cells) > 0.7 * len(cells):
        return "time"
    if sum(map(is_number, cells)) > 0.7 * len(cells):
        return "number"
    return "text"


class Columns:
    """The columns not yet given a role, with a sample of their cells."""

    def __init__(self, table: Table, settings: ReadSettings) -> None:
        self.table = table
        self.settings = settings
        # The many columns in the middle of a very wide table are meters, and are not looked at one by one.
        width = len(table.header)
        self.middle = range(EDGE, width - EDGE) if width > WIDE else range(0)
        edges = [*range(EDGE), *range(width - EDGE, width)] if self.middle else range(width)
        self.free = {c: table.header[c] for c in edges}
        self.given = {key: self._named(key) for key in COLUMN_KEYS}
        self.where = where_columns(settings, table.header, table.source.name)
        sampled = edges if width <= 2 * EDGE else ()
        # Floats are slow to write as text, and those of a day's slots are seldom asked for.
        self._unsampled = [c for c in sampled if c in table.floats]
        others = [c for c in sampled if c not in table.floats]
        self._sample = table.sample(others) if others else {}
        self.cell_units = {c: unit for c in self._sample if (unit := self._take_unit(c))}
        # A word of time in a slot's header, as in "hour 7", does not make its numbers stamps.
        timely = slot_series({c: name for c, name in self.free.items() if means(name, "when")})
        slots = {c for series in timely if len(series.columns) >= 12 for c in series.columns}
        self.looks = {c: self._look(c, "value" if c in slots else table.header[c]) for c in edges}
        self.assumed: list[Notice] = []  # each choice that nothing proves

    def _take_unit(self, column: int) -> str:
        """Take a unit that follows every number off the sample's cells, and return it."""
        cells = self._sample[column]
        unit = split_unit(next(filter(None, cells), ""))[1]
        if len(unit) < 2 and unit != "W":
            return ""
        bare = [cell.removesuffix(unit).strip() for cell in cells]
        if sum(map(is_number, bare)) < sum(map(bool, bare)) / 2:
            return ""
        self._sample[column] = bare
        return unit

    def title(self, column: int) -> str:
        """Return a column's header, with any unit that its cells state."""
        name = self.table.header[column]
        unit = self.cell_units.get(column)
        if unit and unit not in name.split() and f"({unit})" not in name:
            return f"{name} ({unit})"
        return name

    def _look(self, column: int, name: str) -> str:
        if column in self.table.floats and not means(name, "when"):
            return "number"
        cells = self.cells(column)
        plain = len(self.table.header) > 2 * EDGE and all(
            re.fullmatch(r"-?\d{1,4}[.,]\d+", cell) for cell in cells[:9]
        )
        if plain and column > 5:
            return "number"
        return _look(name, cells, self.settings)

    def cells(self, column: int) -> list[str]:
        """Return a column's first cells, and then some later ones."""
        if column in self._unsampled:
            self._sample |= self.table.sample(self._unsampled)
            self._unsampled = []
        return self._sample.get(column) or [row[column] for row in self.table.head]

    def _named(self, key: str) -> list[int]:
        wanted = getattr(self.settings, key)
        if wanted is None or (key == "multiplier" and is_number(wanted)):
            return []
        return self.drop(columns_of(key, wanted, self.table.header, self.table.source.name))

    def name(self, column: int) -> str:
        """Name a column for a message or a key."""
        return column_name(self.table.header, column)

    def listed(self, columns: Sequence[int] | None = None) -> str:
        """Name the columns, or all of them, for a message."""
        return column_list(self.table.header, columns)

    @cached_property
    def _mark(self) -> str:
        cells = (cell for c, look in self.looks.items() if look == "number" for cell in self.cells(c)[:50])
        comma = any(re.fullmatch(r"-?\d*,(\d\d?|\d{4,})|-?0,\d+", cell) for cell in cells)
        return self.settings.decimal or ("comma" if comma or self.table.delimiter == ";" else "point")

    def numbers(self, column: int) -> np.ndarray:
        """Return a column's cells as numbers, roughly: the decimal mark is not settled yet."""
        cells = self.cells(column)
        try:
            comma = self._mark == "comma"
            found = np.array([(cell.replace(",", ".") if comma else cell) or "nan" for cell in cells], float)
        except ValueError:
            found = np.array([parse_number(cell, self._mark) for cell in cells], float)
        return np.where(np.abs(found) < 1e30, found, np.nan)

    def values(self, column: int) -> set[str]:
        """Return the distinct cells of a column that are not blank."""
        return {cell for cell in set(self.cells(column)) if not is_blank(cell)}

    def has_fractions(self, column: int) -> bool:
        """Say whether a column has numbers that are not whole."""
        if self.looks[column] != "number":
            return False
        if column in self._unsampled and any(FRACTION.fullmatch(row[column]) for row in self.table.head):
            return True
        return any(FRACTION.fullmatch(cell) for cell in self.cells(column) if "." in cell or "," in cell)

    def looking(self, *looks: str) -> list[int]:
        """List the free columns that have one of these looks."""
        return [c for c in self.free if self.looks[c] in looks]

    def drop(self, columns: Sequence[int]) -> list[int]:
        """Mark columns as no longer free, and return them."""
        for column in columns:
            self.free.pop(column, None)
        return list(columns)

    def take(self, *choices: list[int]) -> int | None:
        """Return the first column of the first choice that has one, and mark it as no longer free."""
        return next((self.drop(columns[:1])[0] for columns in choices if columns), None)

    def meaning(self, columns: list[int], *meanings: str) -> list[int]:
        """Keep those columns whose names have one of these meanings."""
        return [c for c in columns if means(self.table.header[c], *meanings)]
