"""Opening a table that goes with the readings: its header, its columns, and the rows that are no data."""

import re
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.errors import InputError
from gpujobs.ingestion.files.csv_table import open_any_table
from gpujobs.ingestion.files.table import CUT_SHORT, Cells, Table
from gpujobs.ingestion.files.unpack import Unpacker
from gpujobs.ingestion.inference.header import is_reading
from gpujobs.ingestion.parsing.cells import is_number
from gpujobs.ingestion.parsing.dates import parse_clock, parse_stamp
from gpujobs.ingestion.parsing.vocabulary import means, plain_words
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.table import SideTable
from gpujobs.notices import Notice
from gpujobs.storage.files import find_files
from gpujobs.storage.text import visible

OF_METERS = ("supply_point", "meter", "customer")
TOP_ROWS = 12  # a longer run of rows is data, and not a heading


class EmptyTable(InputError):
    """A table has nothing under its header."""


def _filled_cells(rows: Cells) -> list[int]:
    """Count each row's filled cells. A wider table above the data only describes it, and counts as empty."""
    widths = Counter(len(row) for row in reversed(rows) if any(row))
    width, rows_of_width = widths.most_common(1)[0]
    counts = []
    for row in rows:
        if rows_of_width > TOP_ROWS and len(row) > width + 1:
            counts.append(0)
        elif any(row[:2]):  # pandas writes no name above an index
            counts.append(1 + sum(map(bool, row[1:])))
        else:
            counts.append(sum(map(bool, row)))
    return counts


def _names_a_column(cell: str, meanings: Sequence[str]) -> bool:
    is_label = cell.endswith(":")
    is_value = any(map(str.isdigit, cell[-3:]))
    return means(cell, *meanings) and not is_label and not is_value


def _header_naming(meanings: Sequence[str], rows: Cells) -> tuple[list[str], int]:
    """Return the first row that is about as full as the data, and best names the needed columns."""
    counts = _filled_cells(rows)
    enough = max(counts)
    if enough > 2:
        enough -= 1
    full = [i for i, row in enumerate(rows) if counts[i] >= enough and row and not row[0].startswith("sep=")]
    named = [i for i in full[:TOP_ROWS] if any(_names_a_column(cell, meanings) for cell in rows[i])]
    header = (named or full)[0]
    dated = next((i for i, row in enumerate(rows) if i and is_reading(row) and counts[i]), None)
    if "when" in meanings and dated:  # a series of times starts right under its header
        above = [i for i in named if i < dated] or [i for i in full if i < dated]
        header = max(above, default=header)
    return rows[header], header + 1


def _adds_up(table: SideTable) -> bool:
    """Say whether the last row holds the sums of the others, under a label that is not made like theirs."""
    label = next(iter(table.columns.values()))
    if len(label) < 5 or re.search(r"\d", label[-1]) or label[-1] in label[:-1]:
        return False
    unlike = any(not cells[-1] for cells in table.columns.values()) or all(
        re.search(r"\d", text) for text in label[:99][:-1]
    )
    for name in table.columns if unlike else ():
        with suppress(InputError):
            if table.looks_numeric(name):
                numbers = table.numbers(name)
            else:
                numbers = np.zeros(1)
            if numbers[-1] > np.fmax.reduce(numbers[:-1], initial=0) > 0 and np.isclose(
                np.nansum(numbers[:-1]), numbers[-1], rtol=1e-3
            ):
                return True
    return False


def _without_totals(table: SideTable) -> SideTable:
    """Leave out the rows of totals, which are known by their label or their sums."""
    totals = np.zeros(len(table.rows), bool)
    for cells in list(table.columns.values())[:2]:
        worded = pc.match_substring_regex(pa.array(cells, pa.string()), "(?i)tota|sum|som|gesamt")
        for row in np.flatnonzero(worded):
            totals[row] |= all(
                means(word, "total") or word == "grand" for word in plain_words(cells[row]).split()
            )
    totals &= totals.sum() <= len(totals) / 2  # else the word names a kind of row
    totals[-1:] |= len(totals) > 0 and _adds_up(table)
    if not totals.any():
        return table
    table.warn(
        "totals_left_out", f"Rows of totals are left out, such as data row {table.rows[totals][0] + 1:,}."
    )
    return table.where(~totals)


def side_table_chunks(
    name: str, key: str, settings: ReadSettings | None = None, meanings: Sequence[str] = OF_METERS
) -> Iterator[SideTable]:
    """Yield a table's rows, some at a time.

    Several files or sheets follow if they have the first one's columns.
    """
    settings = settings or ReadSettings()
    first = None
    seen = 0
    notices = list[Notice]()
    notes = list[str]()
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
                chunk = _without_totals(
                    SideTable(table, columns, settings, seen + np.arange(count), notices, notes)
                )
                if table.encoding and not settings.encoding:
                    chunk.warn(
                        "encoding_assumed",
                        "The text is not UTF-8, and is read as cp1252. If names look wrong, set "
                        "read.encoding.",
                    )
                if table.ends_inside_a_row():
                    chunk.warn("file_cut_short", f"It {CUT_SHORT}")
                seen = seen + count
                first = first or chunk
                if set(columns) != set(first.columns):
                    raise InputError(
                        f"{chunk.source} does not have the columns of {first.source}. Give one "
                        f"table as {key}=."
                    )
                yield chunk
    if not seen:
        raise EmptyTable(f"{key}={name} has no rows under a header. Export it again.")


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
    names = visible(pa.array(table.header)).to_pylist()
    named = {c: name for c, name in enumerate(names) if name and not name.startswith("__")}
    for c in [c for c, name in enumerate(names) if name.startswith("__index") or (not name and not c)]:
        first = table.head[0][c]
        if parse_stamp(first, False) or parse_clock(first):
            named = {c: "timestamp" if "timestamp" not in names else "index"} | named
        elif first and not is_number(first) and not any(means(name, *OF_METERS, "feeder") for name in names):
            named = {c: "id"} | named
    if len(set(named.values())) < len(named):
        raise InputError(f"{table.source.name} has two columns of one name. Rename one.")
    for batch in table.batches(list(named)):
        cells = {}
        for c, name in named.items():
            codes, (texts,) = table.distinct([batch[c]], len(batch[c]))
            cells[name] = visible(texts).to_numpy(zero_copy_only=False)[codes]
        kept = np.any([(column != "") & (column != name) for name, column in cells.items()], axis=0)
        yield {name: column[kept] for name, column in cells.items()}
