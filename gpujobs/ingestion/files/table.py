"""Text, Parquet and Arrow files as one kind of table: a header, first rows to judge by, then batches."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import unquote
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import feather

from gpujobs.errors import InputError
from gpujobs.ingestion.files.decoding import CODE_PAGE
from gpujobs.ingestion.files.unpack import Source
from gpujobs.storage.store.table import is_parquet, parquet_metadata

HEAD_ROWS = 400
HEAD_CELLS = 200_000
WINDOWS = 4
SAMPLE_CELLS = 10_000  # in a window
BATCH_CELLS = 1 << 21
MAX_COLUMNS = 100_000
INT96 = "INT96"  # in place of a zone: Spark and Hive write UTC in this type, and others write local time
FLAT = -1  # in a batch: the cells of many columns as one array, row after row
CUT_SHORT = (
    "ends in the middle of a row. If the file was cut short, its last value may be wrong and later rows are "
    "missing. Copy or export it again."
)
Cells = list[list[str]]
Batch = dict[int, pa.Array]  # by the column's position


class FileChunk(NamedTuple):
    """A part of a table that a task can read by itself: bytes of text, or row groups."""

    start: int
    stop: int
    quoted: tuple[bool, bool] = (False, False)  # whether an odd number of quotes comes before each


def check_width(source: Source, columns: int) -> None:
    """Raise InputError for a table with too many columns."""
    if columns > MAX_COLUMNS:
        raise InputError(f"{source.name} has more than {MAX_COLUMNS:,} columns. Split it, or export it long.")


def plain_column(cells: pa.Array) -> pa.Array:
    """Return a column in a type that Arrow can write as the text that a person would expect."""
    kind = cells.type
    if kind == pa.uuid():
        encoded = cells.storage.dictionary_encode()
        return pa.array([str(UUID(bytes=code)) for code in encoded.dictionary.to_pylist()]).take(
            encoded.indices
        )
    if isinstance(cells, pa.ExtensionArray):
        return plain_column(cells.storage)
    if pa.types.is_run_end_encoded(kind):
        return plain_column(pc.run_end_decode(cells))
    if pa.types.is_dictionary(kind):
        return pa.DictionaryArray.from_arrays(cells.indices, plain_column(cells.dictionary))
    if pa.types.is_string_view(kind) or pa.types.is_binary_view(kind):
        return cells.cast(pa.large_string())
    if pa.types.is_duration(kind):  # since midnight
        minutes = pc.divide(cells.cast(pa.duration("s"), safe=False).cast(pa.int64()), 60)
        hours = pc.divide(minutes, 60)
        rest = pc.utf8_lpad(pc.subtract(minutes, pc.multiply(hours, 60)).cast(pa.string()), 2, "0")
        return pc.binary_join_element_wise(hours.cast(pa.string()), rest, ":")
    if not pa.types.is_nested(kind):
        return cells
    return pa.nulls(len(cells), pa.string())


class Table(ABC):
    source: Source
    header: list[str]
    head: Cells
    preamble: Cells
    delimiter = ""
    encoding: str | None = None  # the code page of text that was not Unicode
    record: str | None = None  # what the first cell of a row of data is, in a file of several record types
    floats: frozenset[int] = frozenset()  # columns that the file itself types as floating point
    zones: Mapping[int, str] = {}  # of the columns that the file types as instants
    plain_numbers: frozenset[int] = frozenset()  # columns that Arrow may try to read as numbers by itself

    @abstractmethod
    def batches(
        self, columns: Sequence[int], many: Sequence[int] = (), chunk: FileChunk | None = None
    ) -> Iterator[Batch]:
        """Yield the data rows in batches. The columns `many` come each by itself, or all under FLAT."""

    @abstractmethod
    def chunks(self, size: int) -> list[FileChunk]:
        """Cut the table into parts that are each worth about so many bytes of text."""

    def ends_inside_a_row(self) -> bool:
        """Return whether the file seems to have been cut short."""
        return False

    def windows(self) -> list[FileChunk]:
        """Choose a few small parts, from all through the table, that its first rows do not cover."""
        chunks = self.chunks(1)[1:]
        if not chunks:
            return []
        return [chunks[i] for i in np.unique(np.linspace(0, len(chunks) - 1, WINDOWS, dtype=int))]

    def sample(self, columns: Sequence[int]) -> dict[int, list[str]]:
        """Return these columns' cells in the first rows and in some later ones, to judge them by.

        The rows are the same whichever columns are asked for.
        """
        cells = {c: [row[c] for row in self.head] for c in columns}
        for chunk in self.windows():
            # A window may start inside a quoted cell. A true fault is reported when the table is read.
            with suppress(InputError, pa.ArrowException):
                for batch in itertools.islice(self.batches(columns, (), chunk), 1):
                    count = min(len(batch[columns[0]]), SAMPLE_CELLS // len(self.header), 4 * HEAD_ROWS)
                    later = {c: self.texts(batch[c][:count]) for c in columns}
                    for c in columns:
                        cells[c] += map(str.strip, later[c])
        return cells

    def place(self, text: str) -> str:
        """Say where this text first stands, for a message."""
        return self.source.place(text)

    def strings(self, values: pa.Array) -> pa.Array:
        """Decode a column's values, with "" for a null."""
        if pa.types.is_float64(values.type):  # Arrow would write a long id as 1.2e+12
            whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**53))
            digits = pc.if_else(whole, values, 0).cast(pa.int64()).cast(pa.string())
            return pc.if_else(whole, digits, values.cast(pa.string())).fill_null("")
        try:
            texts = values.cast(pa.string())
            return texts.fill_null("") if texts.null_count else texts
        except pa.ArrowInvalid:
            if pa.types.is_timestamp(values.type):  # on Windows, Arrow may have no database of time zones
                stamps = values.to_pandas().dt.strftime("%Y-%m-%d %H:%M:%S%z")
                return pa.array(stamps, pa.string()).fill_null("")
            self.encoding = CODE_PAGE  # of a Parquet column of bytes
            return pa.array([(value or b"").decode(CODE_PAGE, "replace") for value in values.to_pylist()])

    def texts(self, values: pa.Array) -> list[str]:
        """Return `strings` as a list."""
        return self.strings(values).to_pylist()

    def distinct(self, columns: Sequence[pa.Array], rows: int) -> tuple[np.ndarray, list[pa.Array]]:
        """Return each row's position among the distinct rows of these columns, and those as text."""
        codes = np.zeros(rows, np.int32)
        found: list[pa.Array] = []
        for column in columns:
            coded = isinstance(column, pa.DictionaryArray)
            if coded and (column.null_count or column.type.value_type != pa.binary()):
                column = column.dictionary_decode()
                coded = False  # a file's own may have unused entries
            encoded = column if coded else column.dictionary_encode("encode")
            texts = self.strings(encoded.dictionary)
            indices = encoded.indices.to_numpy()
            if not found:
                codes = indices
                found = [texts]
            elif len(texts) == 1:
                found.append(pa.repeat(texts[0], len(found[0])))
            else:
                pairs = pa.array(codes.astype(np.int64) * len(texts) + indices).dictionary_encode()
                earlier, latest = np.divmod(pairs.dictionary.to_numpy(), len(texts))
                codes = pairs.indices.to_numpy()
                found = [*(c.take(earlier) for c in found), texts.take(latest)]
        return codes, found


class ColumnarTable(Table):
    """Parquet, Feather or an Arrow stream."""

    def __init__(self, source: Source) -> None:
        self.source = replace(source, first_line=None)
        self.preamble = []
        self.is_parquet = is_parquet(source.path)
        with self._reading():
            if self.is_parquet:
                metadata = parquet_metadata(source.path)
                schema = metadata.schema.to_arrow_schema()
                self.sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
            else:
                reader = self._arrow_reader()
                schema = reader.schema
                self.sizes = []
                if count := getattr(reader, "num_record_batches", 0):
                    self.sizes = [reader.get_batch(0).num_rows] * count
        self.stored = schema.names
        check_width(source, len(self.stored))
        self.folders = {
            name: unquote(value) for name, value in source.partitions.items() if name not in self.stored
        }
        self.header = [*self.stored, *self.folders]
        self.floats = frozenset(c for c, kind in enumerate(schema.types) if pa.types.is_floating(kind))
        rows = max(6, min(HEAD_ROWS, HEAD_CELLS // 4 // max(len(self.header), 1)))
        first = next(self._batches(range(len(self.header)), None, rows), {})
        with self._reading():
            self.head = [list(row) for row in zip(*map(self.texts, first.values()), strict=True)]
        self.zones = {c: cells.type.tz for c, cells in first.items() if getattr(cells.type, "tz", None)}
        if self.is_parquet and b"ARROW:schema" not in (metadata.metadata or {}):
            old_stamps = {column.path for column in metadata.schema if column.physical_type == "INT96"}
            self.zones |= {c: INT96 for c, name in enumerate(self.stored) if name in old_stamps}

    def sample(self, columns: Sequence[int]) -> dict[int, list[str]]:
        """Return cells from all through the table, and from all through its first row group."""
        cells = super().sample(columns)
        batch = next(self._batches(columns, FileChunk(0, 1), BATCH_CELLS // len(self.header)), {})
        size = len(batch[columns[0]]) if batch else 0
        count = min(HEAD_ROWS, SAMPLE_CELLS // len(self.header))
        step = max(count, (size - len(self.head) - count) // WINDOWS)
        runs = [np.arange(start, min(start + count, size)) for start in range(len(self.head), size, step)]
        if runs:
            taken = pa.record_batch([batch[c] for c in columns], list(map(str, columns))).take(
                np.concatenate(runs)
            )
            for c, values in zip(columns, taken.columns, strict=True):
                cells[c] += self.texts(values)
        return cells

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"{self.source.name} is damaged ({error}). Copy or export it again.") from error

    def _arrow_reader(self) -> pa.ipc.RecordBatchFileReader | pa.RecordBatchReader:
        if self.source.head(4) == b"FEA1":
            return feather.read_table(self.source.path).to_reader()
        if self.source.head(6) == b"ARROW1":
            opener = pa.ipc.open_file
        else:
            opener = pa.ipc.open_stream
        return opener(pa.memory_map(str(self.source.path)))

    def _stored(self, columns: list[int], chunk: FileChunk | None, rows: int) -> Iterator[list[pa.Array]]:
        if chunk and self.sizes:
            groups = range(*chunk[:2])
        else:
            groups = range(len(self.sizes))
        if self.is_parquet:
            names = None
            if len(set(self.stored)) == len(self.stored):
                names = [self.stored[c] for c in columns]
            with pq.ParquetFile(self.source.path) as file:
                for batch in (
                    file.iter_batches(rows, list(groups), names, use_threads=False) if groups else ()
                ):
                    yield batch.select(names or columns).columns
            return
        reader = self._arrow_reader()
        batches: Iterable[pa.RecordBatch] = ()
        if self.sizes:
            batches = map(reader.get_batch, groups)
        elif isinstance(reader, Iterable):
            batches = reader
        for batch in batches:
            batch.validate(full=True)
            yield from (
                batch.select(columns).slice(start, rows).columns for start in range(0, len(batch), rows)
            )

    def _batches(self, columns: Sequence[int], chunk: FileChunk | None, rows: int) -> Iterator[Batch]:
        stored = [c for c in columns if c < len(self.stored)]
        with self._reading():
            for arrays in self._stored(stored, chunk, rows):
                folders = {
                    c: pa.repeat(self.folders[self.header[c]], len(arrays[0]))
                    for c in columns
                    if c >= len(self.stored)
                }
                yield dict(zip(stored, map(plain_column, arrays), strict=True)) | folders

    def batches(
        self, columns: Sequence[int], many: Sequence[int] = (), chunk: FileChunk | None = None
    ) -> Iterator[Batch]:
        every = sorted({*columns, *many})
        return self._batches(every, chunk, max(BATCH_CELLS // len(every), 96))

    def chunks(self, size: int) -> list[FileChunk]:
        parts = np.cumsum([0, *self.sizes[:-1]]) * max(40, 4 * len(self.header)) // size
        starts = np.unique(parts, return_index=True)[1].tolist()
        return [FileChunk(*ends) for ends in itertools.pairwise([*starts, len(self.sizes)])]
