"""Tables that go with the readings (customers, prices, constraints), through the readers of exports."""

import tempfile
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.errors import InputError, suggestion
from gpujobs.ingestion.files.csv_table import open_any_table
from gpujobs.ingestion.files.table import Cells, Table
from gpujobs.ingestion.files.unpack import Unpacker
from gpujobs.ingestion.inference.numbers import NumberReader
from gpujobs.ingestion.inference.timestamps import NO_TIME, Stamps, read_dates
from gpujobs.ingestion.parsing.cells import is_blank, is_number
from gpujobs.ingestion.parsing.timezones import offsets_at
from gpujobs.ingestion.parsing.vocabulary import first_mangled, means, meter_ids, plain_words
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.storage.files import find_files
from gpujobs.storage.text import visible
from gpujobs.units import SECONDS_PER_DAY

OF_METERS = ("supply_point", "meter", "customer")


@dataclass(frozen=True)
class SideTable:
    """Columns are found whatever their letter case, spaces and accents."""

    table: Table
    columns: dict[str, np.ndarray]  # of text
    settings: ReadSettings
    rows: np.ndarray  # each row's number among the file's data rows

    @property
    def source(self) -> str:
        """Name the file, for a message."""
        return self.table.source.name

    def find(self, name: str) -> str | None:
        """Return the column that goes by this name, or None."""
        found = [column for column in self.columns if plain_words(column) == plain_words(name)]
        if name == "meter_id":
            for meaning in ("supply_point", "meter", "customer"):
                found += [c for c in self.columns if means(c, meaning) and not means(c, "flow", "value")]
        return found[0] if found else None

    def has(self, name: str) -> bool:
        """Say whether any column goes by this name."""
        return self.find(name) is not None

    def error(self, row: int, name: str, wanted: str) -> InputError:
        """Make the error for one cell, saying what was wanted in it."""
        text = self.text(name)[row]
        return InputError(
            f"{self.table.place(text) if text else self.source}: {name} is {text!r} in data row "
            f"{self.rows[row] + 1:,}. Write {wanted}."
        )

    def text(self, name: str) -> np.ndarray:
        """Return a column's cells as they are written, or raise InputError if there is no such column."""
        if (found := self.find(name)) is None:
            raise InputError(
                f"{self.source} has no column {name}; it has "
                f"{', '.join(self.columns)}.{suggestion(name, self.columns)}"
            )
        return self.columns[found]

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
        """Say whether a column has numbers, and nothing else but blanks."""
        texts = pa.array(self.text(name), pa.string()).unique()
        plain = pc.match_substring_regex(texts, r"^-?\d+(\.\d+)?$")
        others = (text for text in texts.filter(pc.invert(plain)).to_pylist() if not is_blank(text))
        first = next(others, None)
        return plain.true_count > 0 if first is None else is_number(first) and all(map(is_number, others))

    def numbers(self, name: str) -> np.ndarray:
        """Read a column as numbers, with NaN for a blank."""
        return NumberReader(self.table, self.settings.decimal).read(
            pa.array(self.text(name), pa.string()), name
        )

    def days(self, name: str) -> np.ndarray:
        """Read a column of dates as days since 1970.

        Stamps with an offset are brought to `read.timezone`, if that is set.
        """
        rows, texts = pd.factorize(self.text(name))
        midnights, clocks, _ = read_dates(
            Stamps(("date",), [self.table.source]), list(texts), self.settings.date_order
        )
        if (bad := midnights[rows] == NO_TIME).any():
            raise self.error(int(np.argmax(bad)), name, "a date, such as 2024-01-31")
        wall = midnights + [clock.seconds if clock else 0 for clock in clocks]
        offsets = np.array([clock.offset if clock else None for clock in clocks], float)
        if self.settings.timezone and (zoned := ~np.isnan(offsets)).any():
            utc = wall[zoned] - offsets[zoned].astype(np.int64)
            wall[zoned] = utc + offsets_at(utc, self.settings.timezone)
        return (wall // SECONDS_PER_DAY).astype(np.int32)[rows]

    def distinct(self, without: Collection[str | None]) -> "SideTable":
        """Leave out these columns, and then the rows that repeat an earlier one."""
        columns = {name: cells for name, cells in self.columns.items() if name not in without}
        first = ~pd.DataFrame(columns, dtype=object).duplicated().to_numpy()
        return replace(
            self, columns={name: cells[first] for name, cells in columns.items()}, rows=self.rows[first]
        )


def _header_naming(meanings: Sequence[str], rows: Cells) -> tuple[list[str], int]:
    """Return the first row that is about as full as the data, and best names the needed columns."""
    counts = [sum(map(bool, row)) for row in rows]
    full = [
        i
        for i, count in enumerate(counts)
        if count >= max(counts) - (max(counts) > 2) and not rows[i][0].startswith("sep=")
    ]
    named = [
        i
        for i in full[:12]
        if any(
            means(cell, *meanings) and not cell.endswith(":") and not any(map(str.isdigit, cell[-3:]))
            for cell in rows[i]
        )
    ]
    first = (named or full)[0]
    return rows[first], first + 1


def side_table_chunks(
    name: str, key: str, settings: ReadSettings | None = None, meanings: Sequence[str] = OF_METERS
) -> Iterator[SideTable]:
    """Yield a table's rows, some at a time.

    Several files or sheets follow if they have the first one's columns.
    """
    settings = settings or ReadSettings()
    first = None
    seen = 0
    with tempfile.TemporaryDirectory() as folder:
        for source in (
            source for file in find_files(name, key) for source in Unpacker(Path(folder)).sources(file)
        ):
            table = open_any_table(source, partial(_header_naming, meanings), settings.encoding)
            if not table.head or (
                source.optional and not any(means(cell, *meanings) for cell in table.header)
            ):
                continue
            for columns in _columns(table):
                count = len(next(iter(columns.values())))
                chunk = SideTable(table, columns, settings, seen + np.arange(count))
                seen = seen + count
                first = first or chunk
                if set(columns) != set(first.columns):
                    raise InputError(
                        f"{chunk.source} does not have the columns of {first.source}. Give one "
                        f"table as {key}=."
                    )
                yield chunk
    if not seen:
        raise InputError(f"{key}={name} has no rows under a header. Export it again.")


def stacked(chunks: Sequence[SideTable]) -> SideTable:
    """Put chunks of a table one after another."""
    columns = {name: np.concatenate([chunk.columns[name] for chunk in chunks]) for name in chunks[0].columns}
    return replace(chunks[0], columns=columns, rows=np.concatenate([chunk.rows for chunk in chunks]))


def read_side_table(
    name: str, key: str, settings: ReadSettings | None = None, meanings: Sequence[str] = OF_METERS
) -> SideTable:
    """Read a table whole."""
    return stacked(list(side_table_chunks(name, key, settings, meanings)))


def _columns(table: Table) -> Iterator[dict[str, np.ndarray]]:
    named = {
        c: name
        for c, name in enumerate(visible(pa.array(table.header)).to_pylist())
        if name and not name.startswith("__")
    }
    if len(set(named.values())) < len(named):
        raise InputError(f"{table.source.name} has two columns of one name. Rename one.")
    for batch in table.batches(list(named)):
        cells = {}
        for c, name in named.items():
            codes, (texts,) = table.distinct([batch[c]], len(batch[c]))
            cells[name] = visible(texts).to_numpy(zero_copy_only=False)[codes]
        kept = np.any([(column != "") & (column != name) for name, column in cells.items()], axis=0)
        yield {name: column[kept] for name, column in cells.items()}
