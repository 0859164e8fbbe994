"""Tables that go with the readings (customers, prices, constraints), through the readers of exports."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta, timezone
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.errors import InputError, suggestion
from gpujobs.ingestion.files.table import Table
from gpujobs.ingestion.inference.numbers import NumberReader
from gpujobs.ingestion.inference.preamble import Preamble
from gpujobs.ingestion.inference.timestamps import NO_TIME, Stamps, read_dates
from gpujobs.ingestion.parsing import timezones
from gpujobs.ingestion.parsing.cells import is_blank, is_number
from gpujobs.ingestion.parsing.dates import parse_offset, parse_stamp, split_range
from gpujobs.ingestion.parsing.quantities import quantity_in, split_unit
from gpujobs.ingestion.parsing.vocabulary import first_mangled, means, meter_ids, plain_words
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.notices import Notice, notice
from gpujobs.units import SECONDS_PER_DAY


@dataclass(frozen=True)
class SideTable:
    """Columns are found whatever their letter case, spaces and accents."""

    table: Table
    columns: dict[str, np.ndarray]  # of text
    settings: ReadSettings
    rows: np.ndarray  # each row's number among the file's data rows
    notices: list[Notice] = field(default_factory=list)  # which all chunks of a table share
    notes: list[str] = field(default_factory=list)

    @property
    def source(self) -> str:
        """Name the file, for a message."""
        return self.table.source.name

    @property
    def name(self) -> str:
        """Name the file without its folder."""
        return Path(self.source).name

    def warn(self, code: str, sentence: str) -> None:
        """Keep a warning for the job, once."""
        if (found := notice(code, f"{self.name}: {sentence}", self.name)) not in self.notices:
            self.notices.append(found)

    def note(self, sentence: str) -> None:
        """Keep a sentence for the job's summary, once."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    @cached_property
    def _of_meters(self) -> str | None:
        """Find the column whose name best says that it holds the meters' ids."""
        for meaning in ("supply_point", "meter", "customer"):
            for name in self.columns:
                if means(name, meaning) and not means(name, "flow", "value", "feeder"):
                    return name
        return None

    @cached_property
    def _by_plain_name(self) -> dict[str, str]:
        return {plain_words(name): name for name in reversed(self.columns)}

    def find(self, name: str) -> str | None:
        """Return the column that goes by this name, or None."""
        if name in self.columns:
            return name
        found = self._by_plain_name.get(plain_words(name))
        if found is None and name == "meter_id":
            return self._of_meters
        return found

    def has(self, name: str) -> bool:
        """Return whether any column goes by this name."""
        return self.find(name) is not None

    def error(self, row: int, name: str, wanted: str) -> InputError:
        """Make the error for one cell, saying what was wanted in it."""
        text = self.text(name)[row]
        return InputError(
            f"{self.table.place(text) if text else self.source}: {name} is {text!r} in data row "
            f"{self.rows[row] + 1:,}. Write {wanted}."
        )

    def column(self, name: str) -> str:
        """Return the column that goes by this name, or raise InputError if there is none."""
        if (found := self.find(name)) is None:
            raise InputError(
                f"{self.source} has no column {name}; it has "
                f"{', '.join(self.columns)}.{suggestion(name, self.columns)}"
            )
        return found

    def text(self, name: str) -> np.ndarray:
        """Return a column's cells as they are written."""
        return self.columns[self.column(name)]

    def _some(self, name: str) -> list[str]:
        """Return some cells from all through a column, without blanks."""
        cells = self.text(name)
        cells = cells[cells != ""]
        return [cell for cell in cells[:: len(cells) // 200 + 1] if not is_blank(cell)]

    def looks_numeric(self, name: str) -> bool:
        """Return whether most of a column's cells are numbers, perhaps with a unit."""
        cells = self._some(name)
        return 2 * sum(is_number(split_unit(cell)[0]) for cell in cells) > len(cells)

    def looks_dated(self, name: str) -> bool:
        """Return whether most of a column's cells are dates. Numbers count only if its name says so."""
        cells = self._some(name)[:30]
        named = means(name, "when", "start", "end") and not means(name, "value", "price")
        return 2 * sum(bool(parse_stamp(split_range(cell)[0], named)) for cell in cells) > len(cells)

    @property
    def split_date(self) -> list[str]:
        """Name the columns of the year, the month and the day, if there are such."""
        spellings = ("year|yr|yyyy|jahr", "month|mo|mm|monat", "day|dy|dd|tag")
        found = [
            [name for name in self.columns if re.fullmatch(words, plain_words(name))] for words in spellings
        ]
        if not all(found):
            return []
        return [names[0] for names in found]

    @property
    def unit_column(self) -> str | None:
        """Find the column that gives each row's unit."""
        named = (
            name
            for name in self.columns
            if means(name, "unit") and not means(name, "price", "quantity", "other")
        )
        return next(
            (
                name
                for name in named
                if not self.looks_numeric(name)
                and (self.find("unit") == name or any(map(quantity_in, self._some(name)[:9])))
            ),
            None,
        )

    def title(self, name: str) -> str:
        """Return a column's header, with any unit that follows its first number."""
        unit = split_unit(next(iter(self._some(name)), ""))[1]
        return f"{name} ({unit})" if unit else name

    def states(self, name: str, *kinds: str) -> bool:
        """Return whether a column states the unit of one of these kinds of quantity."""
        stated = quantity_in(self.title(name))
        return stated is not None and stated.kind in kinds

    def units_above(self, name: str) -> list[str]:
        """Return the texts above the header that may state a column's unit."""
        preamble = Preamble.of(self.table)
        place = 0
        if name in self.table.header:
            place = self.table.header.index(name)
        about_it = [
            " ".join(row) for row in preamble.rows if re.match(rf"\W*{re.escape(name)}\s*[=:]", row[0])
        ]
        return about_it or [text for text in preamble.units_of([place], place, False) if quantity_in(text)]

    def amounts(self, name: str, kinds: Sequence[str], by_row: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Read a column as numbers, and each one's unit or "". Raise InputError for one of another kind."""
        rows, cells = pd.factorize(self.text(name))
        places = []
        if self.title(name) != name:
            places = [np.array([split_unit(cell)[1] for cell in cells], object)[rows]]
        places += [self.text(column) for column in [self.unit_column] if column and by_row]
        numbers = self.numbers(name)
        units = np.full(len(numbers), "", object)
        above = [
            text for text in self.units_above(name) if (unit := quantity_in(text)) and unit.kind in kinds
        ]
        own = quantity_in(name)
        named = own is not None and (own.sure or own.kind in kinds)
        for texts in [*places, np.full(len(numbers), name if named else next(iter(above), ""), object)]:
            which, distinct = pd.factorize(texts)
            for place, text in enumerate(distinct):
                if is_blank(text) or not (here := (which == place) & ~np.isnan(numbers)).any():
                    continue
                stated = quantity_in(text)
                if stated is None or stated.kind not in kinds or stated.times != 1:
                    raise InputError(
                        f"{self.table.place(text)}: {name} is in “{text}”, which is not understood as "
                        f"{' or '.join(kinds)}. Convert it."
                    )
                if others := set(units[here]) - {"", stated.unit}:
                    raise InputError(
                        f"{self.source}: {name} is said to be in {others.pop()} and in {stated.unit}. Keep "
                        "the right unit."
                    )
                units[here] = stated.unit
        return numbers, units

    def ids(self, name: str = "meter_id") -> pa.Array:
        """Read a column as meter ids."""
        ids = meter_ids(pa.array(self.text(name), pa.string()))
        if (row := first_mangled(ids)) is not None:
            raise self.error(row, name, "ids as text: a spreadsheet has rounded them")
        return ids

    def categories(self, name: str) -> np.ndarray:
        """Read a column as text, with "" for every way of writing a blank but "none", which is an answer."""
        rows, distinct = pd.factorize(self.text(name))
        return np.array(
            [
                "" if is_blank(text) and text.lower() != "none" and text[:1] != "#" else text
                for text in distinct
            ],
            object,
        )[rows]

    def is_numeric(self, name: str) -> bool:
        """Return whether a column has numbers, and nothing else but blanks."""
        texts = pa.array(self.text(name), pa.string()).unique()
        plain = pc.match_substring_regex(texts, r"^-?\d+(\.\d+)?$")
        others = (text for text in texts.filter(pc.invert(plain)).to_pylist() if not is_blank(text))
        first = next(others, None)
        if first is None:
            return plain.true_count > 0
        return is_number(first) and all(map(is_number, others))

    def numbers(self, name: str) -> np.ndarray:
        """Read a column as numbers, with NaN for a blank."""
        cells = pa.array(self.text(name), pa.string())
        if self.title(name) != name:
            cells = pc.replace_substring_regex(cells, r"^(-?[\d.,]*\d)\s*[^\d\s.,eE]\S*$", r"\1")
        return NumberReader(self.table, self.settings.decimal).read(cells, name).copy()

    def times(
        self, name: str, rows: np.ndarray | None = None, alike: Sequence[str] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """Read some rows of a column as seconds on the wall clock, and their offsets from UTC or NaN.

        The columns `alike` write their dates in the same order, and help to settle it.
        """
        if rows is None:
            rows = np.ones(len(self.rows), bool)
        which, texts = pd.factorize(np.concatenate([self.text(column)[rows] for column in (name, *alike)]))
        which = which[: rows.sum()]
        starts = [split_range(text)[0] for text in texts]
        midnights, clocks, _ = read_dates(
            Stamps(("date",), [self.table.source]), starts, self.settings.date_order
        )
        if (bad := midnights[which] == NO_TIME).any():
            raise self.error(int(np.flatnonzero(rows)[bad][0]), name, "a date, such as 2024-01-31")
        wall = (midnights + np.array([clock.seconds if clock else 0 for clock in clocks], int))[which]
        offsets = np.array([clock.offset if clock else None for clock in clocks], float)[which]
        if (wall % SECONDS_PER_DAY).any() and (clock := self._clock(name)) is not None:
            offsets = np.where(np.isnan(offsets), timezones.offsets_on_the_wall(wall, clock), offsets)
        return wall, offsets

    def _clock(self, name: str) -> str | timezone | None:
        """Return the clock of a column's bare stamps, by the keys, its header or the lines above."""
        if given := self.settings.clock or ("UTC" if self.settings.utc else None):
            return timezones.zone_named(given)
        preamble = Preamble.of(self.table)
        offset = next(
            (offset for offset in (parse_offset(name), preamble.offset) if offset is not None), None
        )
        if offset is None:
            return timezones.zone_in(name) or preamble.zone
        return timezone(timedelta(seconds=offset))

    def days(self, name: str, rows: np.ndarray | None = None, alike: Sequence[str] = ()) -> np.ndarray:
        """Read a column of dates as days since 1970. Instants are brought to any `read.timezone`."""
        wall, offsets = self.times(name, rows, alike)
        zoned = ~np.isnan(offsets)
        if self.settings.timezone and zoned.any() and (wall % SECONDS_PER_DAY).any():  # else they are dates
            utc = wall[zoned] - offsets[zoned].astype(np.int64)
            wall[zoned] = utc + timezones.offsets_at(utc, self.settings.timezone)
        return (wall // SECONDS_PER_DAY).astype(np.int32)

    def where(self, rows: np.ndarray) -> "SideTable":
        """Keep the rows under this mask."""
        return replace(
            self, columns={name: cells[rows] for name, cells in self.columns.items()}, rows=self.rows[rows]
        )

    def distinct(self, without: Collection[str | None]) -> "SideTable":
        """Leave out these columns, and then the rows that repeat an earlier one."""
        columns = {name: cells for name, cells in self.columns.items() if name not in without}
        first = ~pd.DataFrame(columns, dtype=object).duplicated().to_numpy()
        return replace(
            self, columns={name: cells[first] for name, cells in columns.items()}, rows=self.rows[first]
        )
