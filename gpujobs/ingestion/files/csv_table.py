"""Delimited text as a table, which tasks can read in byte ranges."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gpujobs.errors import InputError
from gpujobs.ingestion.files.table import (
    FLAT,
    HEAD_ROWS,
    WINDOWS,
    Batch,
    Cells,
    ColumnarTable,
    FileChunk,
    Table,
    check_width,
)
from gpujobs.ingestion.files.unpack import Source, is_columnar

BLOCK_BYTES = 1 << 22
HEAD_BYTES = 1 << 20
TAIL_BYTES = 1 << 16
LONGEST_LINE = 32 << 20
WIDE = 2000  # columns, above which Arrow's work for each costs more than the cells do
# From the first rows to the header, and the position of the first row of data.
HeaderFinder = Callable[[Cells], tuple[list[str], int]]
SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
_LINE_END = re.compile(rb"\r\n?|\n")
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_STATED_DELIMITER = re.compile(r"(?i)sep=([\t !#-~])")  # Excel's first line
_RECORD_TYPE = re.compile(r"[A-Z]{1,4}\d?")


def shape_of(text: bytes) -> bytes:
    """Turn every digit into 0, so that rows of one kind look the same."""
    return text.translate(_DIGITS_AS_ZERO)


def _first_lines(source: Source, skip: int) -> tuple[int, list[bytes]]:
    """Whole lines after the skipped ones, and the byte at which they start."""
    size = HEAD_BYTES
    while True:
        text = source.head(size)
        mark = len(codecs.BOM_UTF8) * text.startswith(codecs.BOM_UTF8)
        lines = text[mark:].splitlines(keepends=True)[: -1 if len(text) == size else None]
        if len(lines) >= skip + 12 or len(text) < size or size > 4 * LONGEST_LINE:
            return mark + sum(map(len, lines[:skip])), lines[skip : skip + HEAD_ROWS]
        size *= 4


def _evidence(lines: list[str], mark: str) -> tuple[float, int]:
    """Return the share of the lines that a mark splits alike, up to a cap, and their number of cells."""
    if not any(mark in line for line in lines):
        return 0, 0
    try:
        rows = list(csv.reader(lines, delimiter=mark, skipinitialspace=mark == " "))
    except csv.Error:  # under the wrong mark, a long line is one huge cell
        return 0, 0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0, 0
    width, count = widths.most_common(1)[0]
    # A comma may be a decimal mark, so another mark that splits most lines alike wins.
    cap = 0.49 if mark == "," else 0.5
    return min(count / len(lines), cap), width


def _delimiter(lines: list[str]) -> str:
    """Find the mark between cells. It is a space only if no other mark splits any line."""
    if stated := _STATED_DELIMITER.match(lines[0]):
        return stated[1]
    found = {mark: _evidence(lines, mark) for mark in ",\t;|"}
    if max(found.values()) == (0, 0) and _evidence(lines, " ")[0] == 0.5 and " " in lines[-1].strip():
        return " "
    return max(found, key=found.__getitem__)


def _read_at(file: BinaryIO, size: int, start: int) -> bytes:
    file.seek(start)
    return file.read(size)


def odd_quotes(item: tuple[Path, FileChunk]) -> bool:
    """Say whether these bytes of a file hold an odd number of quotes."""
    path, chunk = item
    count = 0
    with path.open("rb", buffering=0) as stream:
        for start in range(chunk.start, chunk.stop, 1 << 19):
            block = _read_at(stream, min(1 << 19, chunk.stop - start), start)
            count += b'"' in block and block.count(b'"')
    return bool(count % 2)


def _row_start(file: BinaryIO, at: int, quoted: bool) -> int:
    """Return where the first row begins after this byte. A quote that never closes is taken as plain text."""
    size = 1 << 16
    while True:
        block = _read_at(file, size, at)
        seen = 0
        first = None
        for end in _LINE_END.finditer(block):
            first = first or end.end()
            quoted ^= block.count(b'"', seen, end.end()) % 2 == 1
            seen = end.end()
            if not quoted:
                return at + seen
        if first or len(block) < size or size > LONGEST_LINE:
            return at + (first or len(block))
        size *= 8


class TextTable(Table):
    def __init__(
        self,
        source: Source,
        find_header: HeaderFinder,
        encoding: str | None,
        skip_rows: int = 0,
        separator: str | None = None,
    ) -> None:
        source = source.in_code_page(encoding)
        self.encoding = source.code_page
        start, raw = _first_lines(source, skip_rows + (bool(skip_rows) and source.first_line == 0))
        lines = [line.decode(errors="replace") for line in raw]
        if not any(line.strip() for line in lines) or sum(line.count("\0") for line in lines) > 20:
            raise InputError(
                f"{source.name} is empty, or is not a table. Export it again as CSV, xlsx or Parquet."
            )
        try:
            self.delimiter = _delimiter([line for line in lines if line.strip()][:100])
            if separator and not _STATED_DELIMITER.match(lines[0]):
                self.delimiter = SEPARATORS.get(separator, separator)
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
            numbered = [(list(map(str.strip, row)), reader.line_num) for row in reader]
        except csv.Error as error:
            raise InputError(f"{source.name} is not a table ({error}). Export it again as CSV.") from error
        rows = [row for row, _ in numbered]
        check_width(source, max(map(len, rows)))
        header, first = find_header(rows)
        self.source = replace(
            source, start=start + sum(map(len, raw[: numbered[first - 1][1] if first else 0]))
        )
        self.head_end = start + sum(map(len, raw))
        self.preamble = rows[:first]
        data = [row for row in rows[first:] if any(row)]
        self.record = _record_type(self.preamble, data)
        data = [row for row in data if not self.record or row[0] == self.record]
        if data:
            self.width = Counter(map(len, data)).most_common(1)[0][0]
        else:
            self.width = len(header)
        size = max(self.width, len(header))
        self.header = header + [""] * (size - len(header))
        self.head = [(row + [""] * size)[:size] for row in data]

    def chunks(self, size: int) -> list[FileChunk]:
        end = self.source.path.stat().st_size
        edges = np.linspace(self.source.start, end, max(1, round((end - self.source.start) / size)) + 1)
        return [FileChunk(*ends) for ends in itertools.pairwise(edges.astype(np.int64).tolist())]

    def ends_inside_a_row(self) -> bool:
        """Say whether the last line has no end, starts like the row before it, and has fewer cells."""
        start = max(self.source.path.stat().st_size - TAIL_BYTES, self.source.start)
        with self.source.path.open("rb", buffering=0) as file:
            tail = _read_at(file, TAIL_BYTES, start)
        if self.source.cut or tail.endswith((b"\n", b"\r")) or len(lines := tail.splitlines()) < 3:
            return False
        before, last = (shape_of(line).split(self.delimiter.encode()) for line in lines[-2:])
        starts_alike = before[0].startswith(last[0]) or (len(last) > 2 and before[1:2] == last[1:2])
        return starts_alike and len(last) < len(before)

    def windows(self) -> list[FileChunk]:
        first = self.head_end - 1
        end = self.source.path.stat().st_size
        size = self.head_end - self.source.start
        if end - first <= WINDOWS * size:
            if end > self.head_end:
                return [FileChunk(first, end)]
            return []
        starts = np.linspace(first, end - size, WINDOWS + 1, dtype=np.int64)[1:].tolist()
        return [FileChunk(start, start + size) for start in starts]

    def _blocks(self, chunk: FileChunk | None) -> Iterator[bytes]:
        """Whole rows. A row belongs to the stretch in which the row before it ends."""
        with self.source.path.open("rb", buffering=0) as file:
            at = self.source.start
            end = self.source.path.stat().st_size
            if chunk:
                if chunk.start > at:
                    at = _row_start(file, chunk.start, chunk.quoted[0])
                end = _row_start(file, chunk.stop, chunk.quoted[1])
            while at < end:
                block = _read_at(file, min(_row_start(file, at + BLOCK_BYTES, False), end) - at, at)
                if b'"' in block and block.count(b'"') % 2:  # it ends inside a quoted cell
                    block = _read_at(file, min(_row_start(file, at + len(block), True), end) - at, at)
                if not block:
                    raise InputError(f"{self.source.name} shrank while it was being read. Run the job again.")
                if self.source.cut and at + len(block) >= end:
                    block = block[: block.rfind(b"\n") + 1]
                    end = at
                at += len(block)
                if block and not block.isspace():
                    yield block

    def _split(self, lines: Iterable[str]) -> Cells:
        """Rows of the header's length, by Python's slower and more lenient reader."""
        size = len(self.header)
        rows = []
        for row in csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True):
            if not any(row) or (self.record and row[0].strip() != self.record):
                continue
            if any(cell.strip() for cell in row[size:]):
                raise InputError(
                    f"{self.place(self.delimiter.join(row))} has {len(row)} cells, under {size} columns. "
                    f"Mend or quote it."
                )
            rows.append((row + [""] * (size - len(row)))[:size])
        return rows

    def _slowly(self, block: bytes, columns: Sequence[int], many: Sequence[int]) -> Batch:
        text = block.decode(errors="replace")
        rows = self._split(io.StringIO(text, newline=""))
        cells = pa.array(itertools.chain.from_iterable(rows), pa.string())
        starts = np.arange(len(rows))[:, None] * len(self.header)
        batch = {c: cells.take(starts[:, 0] + c) for c in columns}
        return batch | ({FLAT: cells.take((starts + np.array(many)).ravel())} if many else {})

    def _parse(self, block: bytes, columns: Sequence[int], many: Sequence[int]) -> Batch:
        if self.width > WIDE:
            return self._slowly(block, columns, many)
        every = sorted({*columns, *many, *([0] if self.record else [])})
        uneven = []

        def set_aside(row: pyarrow.csv.InvalidRow) -> str:
            uneven.append(row.text)
            return "skip" if len(uneven) < 100 else "error"

        types = {
            str(c): pa.float64() if c in self.plain_numbers else pa.binary() for c in every if c < self.width
        }
        quoted = b'"' in block
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(
                    use_threads=False,
                    column_names=list(map(str, range(self.width))),
                    block_size=len(block) + 1,
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter,
                    quote_char=quoted and '"',
                    newlines_in_values=quoted,
                    invalid_row_handler=set_aside if block.isascii() else None,
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=["", "Null"],
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid as error:
            if "conversion" not in str(error) or not self.plain_numbers:
                return self._slowly(block, columns, many)
            self.plain_numbers = frozenset()  # they need the careful reader
            return self._parse(block, columns, many)
        if self._split(uneven):  # they must keep their place among the others
            return self._slowly(block, columns, many)
        if self.record:
            table = table.filter(
                pc.equal(pc.ascii_trim_whitespace(table["0"].cast(pa.string(), safe=False)), self.record)
            )
        return {c: _coded(table[str(c)]) if c < self.width else pa.repeat("", len(table)) for c in every}

    def batches(
        self, columns: Sequence[int], many: Sequence[int] = (), chunk: FileChunk | None = None
    ) -> Iterator[Batch]:
        try:
            for block in self._blocks(chunk):
                if len(next(iter((batch := self._parse(block, columns, many)).values()))):
                    yield batch
        except csv.Error as error:
            raise InputError(
                f"{self.source.name} has a quote that never closes, or no line ends ({error}). Mend it."
            ) from error


def _record_type(preamble: Cells, data: Cells) -> str | None:
    """Return the code in the first cell of the rows of data, if the file's first row has another there."""
    above = [row for row in preamble if any(row)]
    if not above or not data or not all(_RECORD_TYPE.fullmatch(row[0]) for row in [above[-1], *data]):
        return None
    code = Counter(row[0] for row in data).most_common(1)[0][0]
    known = re.fullmatch(r"H|HDR|HEAD|DES", above[-1][0]) and re.fullmatch(r"D|DET|DTL|DATA?|R|REC", code)
    return code if known else None


def _coded(column: pa.ChunkedArray) -> pa.Array:
    """Text as a dictionary. Ids come in runs and stamps in cycles, which spares hashing most of them."""
    if column.num_chunks == 1:
        cells = column.chunk(0)
    else:
        cells = column.combine_chunks()
    if cells.type != pa.binary():
        return cells
    if len(cells) > 3000:
        period = pc.index(cells, cells[0], start=1, end=3000).as_py()
    else:
        period = -1
    if period == 1:
        starts = np.append(0, np.flatnonzero(pc.not_equal(cells[1:], cells[:-1])) + 1)
        runs = cells.take(starts).dictionary_encode()
        codes = np.repeat(runs.indices.to_numpy(), np.diff(starts, append=len(cells)))
    elif period > 1 and cells[period:].equals(cells[:-period]):
        runs = cells[:period].dictionary_encode()
        codes = np.tile(runs.indices.to_numpy(), len(cells) // period + 1)[: len(cells)]
    else:
        return cells.dictionary_encode()
    return pa.DictionaryArray.from_arrays(codes, runs.dictionary, safe=False)


def open_any_table(
    source: Source,
    find_header: HeaderFinder,
    encoding: str | None,
    skip_rows: int = 0,
    separator: str | None = None,
) -> Table:
    """Open Parquet, Arrow or delimited text, and find its header."""
    if is_columnar(source):
        return ColumnarTable(source)
    return TextTable(source, find_header, encoding, skip_rows, separator)
