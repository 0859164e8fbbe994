"""Delimited text and Parquet as one kind of table: a header, some first rows to judge by, then batches."""

import codecs
import csv
import io
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.errors import InputError
from gpujobs.ingestion.sources import Source
from gpujobs.storage.store import is_parquet, parquet_metadata

HEAD_BYTES, HEAD_ROWS = 1 << 20, 400
BLOCK_BYTES, BATCH_CELLS = 1 << 23, 1 << 21
MOST_COLUMNS = 100_000
Cells = list[list[str]]
# From the first rows to the header, and the position of the first row of data.
HeaderFinder = Callable[[Cells], tuple[list[str], int]]


def decode(text: bytes, encoding: str | None = None) -> str:
    """Decode text as UTF-8, or failing that in the given encoding or cp1252."""
    try:
        return text.decode("utf-8")
    except UnicodeDecodeError:
        return text.decode(encoding or "cp1252", "replace")


def wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 by its mark or its zeros. Other text is read as bytes, and decoded value by value."""
    if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    if start[:400].count(0) > len(start[:400]) / 4:
        return "utf-16-le" if start[1:400:2].count(0) > start[:400:2].count(0) else "utf-16-be"
    return None


def first_text(source: Source, encoding: str | None, size: int = HEAD_BYTES) -> str:
    """Decode the first lines of a file."""
    start = source.head(size)
    if wide := wide_encoding(start):
        return start.decode(wide, "ignore")
    lines = start.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
    return "".join(decode(line, encoding) for line in lines[: 4 * HEAD_ROWS])


def _delimiter(lines: list[str]) -> str:
    if lines[0].lower().startswith("sep=") and len(lines[0].rstrip("\r\n")) > 4:
        return lines[0][4]

    def evidence(mark: str) -> tuple[float, int]:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=mark) if len(row) > 1)
        width, rows = widths.most_common(1)[0] if widths else (0, 0)
        # A comma may be a decimal mark, so another mark that splits most lines alike wins.
        return min(rows / len(lines), 0.5 if mark != "," else 0.49), width

    return max("\t;|,", key=evidence)


def _coded(column: pa.Array) -> pa.Array:
    """Quicker than asking the CSV parser for a dictionary."""
    return column.dictionary_encode() if column.type == pa.binary() else column


class Table:
    source: Source
    header: list[str]
    head: Cells
    preamble: Cells
    delimiter = ""
    encoding: str | None = None
    plain_numbers: frozenset[int] = frozenset()  # columns that Arrow may try to read as numbers by itself

    def batches(self, columns: Sequence[int]) -> Iterator[dict[int, pa.Array]]:
        """Yield the data rows in batches, as the columns at these positions."""
        raise NotImplementedError

    def place(self, text: str) -> str:
        """Say where this text first stands, for a message."""
        return self.source.name

    def texts(self, values: pa.Array) -> list[str]:
        """Decode a column's values, with "" for a null."""
        if pa.types.is_binary(values.type):
            try:
                values = values.cast(pa.string())
            except pa.ArrowInvalid:
                self.encoding = self.encoding or "cp1252"
                return [decode(value, self.encoding) for value in values.to_pylist()]
        return values.cast(pa.string()).fill_null("").to_pylist()


class TextTable(Table):
    def __init__(self, source: Source, find_header: HeaderFinder, encoding: str | None) -> None:
        self.source = source
        self.encoding = encoding
        self.wide = wide_encoding(source.head(400))
        lines = list(io.StringIO(first_text(source, encoding), newline=""))
        lines = lines[: min(HEAD_ROWS, len(lines) - (source.path.stat().st_size > HEAD_BYTES))]
        if not any(line.strip() for line in lines) or sum(line.count("\0") for line in lines) > 20:
            raise InputError(
                f"{source.name} is empty, or is not a table. Export it again as CSV, xlsx or Parquet."
            )
        try:
            self.delimiter = _delimiter([line for line in lines if line.strip()])
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
            numbered = [([cell.strip() for cell in row], reader.line_num) for row in reader]
        except csv.Error as error:
            raise InputError(f"{source.name} is not a table ({error}). Export it again as CSV.") from error
        rows = [row for row, _ in numbered]
        header, first = find_header(rows)
        self.skip, self.preamble = numbered[first - 1][1] if first else 0, rows[:first]
        self.width = (
            Counter(len(row) for row in rows[first:] if any(row)).most_common(1)[0][0]
            if any(map(any, rows[first:]))
            else len(header)
        )
        size = max(self.width, len(header))
        if size > MOST_COLUMNS:
            raise InputError(
                f"{source.name} has more than {MOST_COLUMNS:,} columns. Split it, or export it long."
            )
        self.header = header + [""] * (size - len(header))
        self.head = [(row + [""] * size)[:size] for row in rows[first:] if any(row)]

    def place(self, text: str) -> str:
        if not self.source.path.exists():  # unpacked from an archive, and gone
            return self.source.name
        with self.source.path.open(
            encoding=self.wide or self.encoding or "utf-8", errors="replace"
        ) as stream:
            found = (
                number for number, line in enumerate(stream, 1) if number > self.skip and text.strip() in line
            )
            line = next(found, None)
        return self.source.name + (f", line {line:,}" if line else "")

    def _uneven(self, texts: list[str], columns: Sequence[int]) -> dict[int, pa.Array]:
        rows = [
            next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True), []) for text in texts
        ]
        for text, row in zip(texts, rows, strict=True):
            if any(cell.strip() for cell in row[len(self.header) :]):
                raise InputError(
                    f"{self.place(text)} has {len(row)} cells, under {len(self.header)} columns. Mend "
                    "or quote it."
                )
        return {c: pa.array([row[c] if c < len(row) else "" for row in rows], pa.string()) for c in columns}

    def _blocks(self) -> Iterator[tuple[bytes, int]]:
        """Whole rows as UTF-8 or single bytes, each block with the number of lines to skip."""
        with pa.OSFile(str(self.source.path)) as file:
            stream = pa.transcoding_input_stream(file, self.wide or "utf8", "utf8")
            rest = b""
            skip = self.skip
            while fresh := stream.read(BLOCK_BYTES):
                block = rest + fresh
                cut = max(block.rfind(b"\n"), block.rfind(b"\r")) + 1
                if b'"' in block and block.count(b'"', 0, cut) % 2:  # it may be inside a quoted cell
                    cut = block.rfind(b"\n", 0, block.rfind(b'"', 0, cut)) + 1
                if len(block) - cut > 4 * BLOCK_BYTES:
                    raise InputError(
                        f"{self.source.name} has a quote that never closes, or no line ends. Mend it."
                    )
                if len(fresh) < BLOCK_BYTES or not cut:
                    rest = block
                else:
                    yield block[:cut], skip
                    rest, skip = block[cut:], 0
            if rest.strip():
                yield rest + b"\n", skip

    def _parse(self, columns: Sequence[int], block: tuple[bytes, int]) -> list[dict[int, pa.Array]]:
        (text, skip), uneven = block, []

        def set_aside(row: pyarrow.csv.InvalidRow) -> str:
            uneven.append(row.text)
            return "skip"

        names = [str(c) for c in range(self.width)]
        present = [str(c) for c in columns if c < self.width]
        types = dict.fromkeys(present, pa.binary())
        types |= {str(c): pa.float64() for c in self.plain_numbers if c < self.width}
        quoted = b'"' in text
        reading = partial(
            pyarrow.csv.read_csv,
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(
                use_threads=False, skip_rows=skip, column_names=names, block_size=len(text) + 1
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self.delimiter,
                quote_char=quoted and '"',
                newlines_in_values=quoted,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=types, include_columns=present, null_values=["", "Null"], check_utf8=False
            ),
        )
        try:
            table = reading()
        except pa.ArrowInvalid:
            if pa.float64() not in types.values():
                raise
            self.plain_numbers = frozenset()  # they need the careful reader
            return self._parse(columns, block)
        found = [
            {c: _coded(batch[str(c)]) if c < self.width else pa.repeat("", len(batch)) for c in columns}
            for batch in table.to_batches()
            if len(batch)
        ]
        return [*found, self._uneven(uneven, columns)] if uneven else found

    def batches(self, columns: Sequence[int]) -> Iterator[dict[int, pa.Array]]:
        try:
            for parsed in LocalEngine().run(partial(self._parse, columns), self._blocks()):
                yield from parsed
        except (pa.ArrowInvalid, UnicodeError) as error:
            raise InputError(
                f"{self.source.name} cannot be read as a table ({error}). Export it again."
            ) from error


class ParquetTable(Table):
    def __init__(self, source: Source) -> None:
        self.source, self.preamble = source, []
        self.stored = parquet_metadata(source.path).schema.to_arrow_schema().names
        self.folders = {
            name: unquote(value) for name, value in source.partitions.items() if name not in self.stored
        }
        self.header = [*self.stored, *self.folders]
        first = next(self.batches(range(len(self.header)), HEAD_ROWS), {})
        columns = [[""] * len(c) if pa.types.is_nested(c.type) else self.texts(c) for c in first.values()]
        self.head = [list(row) for row in zip(*columns, strict=True)]

    def batches(self, columns: Sequence[int], rows: int = 0) -> Iterator[dict[int, pa.Array]]:
        names = {c: self.header[c] for c in columns}
        stored = [name for name in names.values() if name in self.stored]
        try:
            with pq.ParquetFile(self.source.path) as file:
                for batch in file.iter_batches(rows or max(BATCH_CELLS // len(names), 1), columns=stored):
                    yield {
                        c: batch[n] if n in self.stored else pa.repeat(self.folders[n], len(batch))
                        for c, n in names.items()
                    }
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.source.name} is damaged ({error}). Copy or export it again.") from error


def open_any_table(source: Source, find_header: HeaderFinder, encoding: str | None) -> Table:
    """Open Parquet or delimited text, and find its header."""
    return ParquetTable(source) if is_parquet(source.path) else TextTable(source, find_header, encoding)
