"""A table's columns by their look and their name, as `layout` gives them roles one by one."""

import re

from gpujobs.errors import InputError
from gpujobs.ingestion.inference.dates import parse_clock, parse_stamp
from gpujobs.ingestion.inference.header import split_range
from gpujobs.ingestion.inference.numbers import is_blank, is_number
from gpujobs.ingestion.inference.vocabulary import means, plain_words
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.tables import Table


def _look(name: str, cells: list[str]) -> str:
    """One of stamp, date, time, number and text."""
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
        self.free = dict(enumerate(table.header))
        self.looks = {c: _look(name, self.cells(c)) for c, name in self.free.items()}
        self.given = {
            key: self._named(key)
            for key in ("meter", "timestamp", "date", "time", "period", "value", "register")
        }

    def cells(self, column: int) -> list[str]:
        """Give a column's first cells."""
        return [row[column] for row in self.table.head]

    def _named(self, key: str) -> list[int]:
        wanted = getattr(self.settings, key)
        if wanted is None:
            return []
        names = [plain_words(name) for name in self.table.header]
        found = []
        for one in [wanted] if plain_words(wanted) in names else wanted.split("+"):
            if plain_words(one) not in names and not (one.isdigit() and 0 < int(one) <= len(names)):
                raise InputError(
                    f"read.{key}={wanted} is not a column of {self.table.source.name}: it has "
                    f"{self.listed()}."
                )
            found.append(names.index(plain_words(one)) if plain_words(one) in names else int(one) - 1)
            self.free.pop(found[-1], None)
        return found

    def listed(self, columns: list[int] | None = None) -> str:
        """Name the columns, or all of them, for a message."""
        names = [self.table.header[c] or f"column {c + 1}" for c in columns or range(len(self.table.header))]
        return ", ".join(names[:12]) + ", ..." * (len(names) > 12)

    def looking(self, *looks: str) -> list[int]:
        """List the free columns that have one of these looks."""
        return [c for c in self.free if self.looks[c] in looks]

    def take(self, *choices: list[int]) -> int | None:
        """Give the first column of the first choice that has one, and mark it as no longer free."""
        column = next((columns[0] for columns in choices if columns), None)
        self.free.pop(-1 if column is None else column, None)
        return column

    def meaning(self, columns: list[int], *meanings: str) -> list[int]:
        """Keep those columns whose names have one of these meanings."""
        return [c for c in columns if means(self.table.header[c], *meanings)]
