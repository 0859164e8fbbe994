"""Text, Parquet and Arrow files as one kind of table: a header, first rows to judge by, then batches."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import feather

from gpujobs.errors import InputError
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.parsing.encoding import decode
from gpujobs.storage.store.table import is_parquet, parquet_metadata

HEAD_ROWS = 400
HEAD_CELLS = 200_000
BATCH_CELLS = 1 << 21
MAX_COLUMNS = 100_000
FLAT = -1  # in a batch: the cells of many columns as one array, row after row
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


class Table(ABC):
    source: Source
    header: list[str]
    head: Cells
    preamble: Cells
    delimiter = ""
    encoding: str | None = None
    record: str | None = None  # what the first cell of a row of data is, in a file of several record types
    floats: frozenset[int] = frozenset()  # columns that the file itself types as floating point
    plain_numbers: frozenset[int] = frozenset()  # columns that Arrow may try to read as numbers by itself

    @abstractmethod
    def batches(
        self, columns: Sequence[int], many: Sequence[int] = (), chunk: FileChunk | None = None
    ) -> Iterator[Batch]:
        """Yield the data rows in batches. The columns `many` come each by itself, or all under FLAT."""

    @abstractmethod
    def chunks(self, size: int) -> list[FileChunk]:
        """Cut the table into parts that are each worth about so many bytes of text."""

    def place(self, text: str) -> str:
        """Say where this text first stands, for a message."""
        return self.source.place(text)

    def strings(self, values: pa.Array) -> pa.Array:
        """Decode a column's values, with "" for a null."""
        try:
            return values.cast(pa.string()).fill_null("")
        except pa.ArrowInvalid:
            self.encoding = self.encoding or "cp1252"
            return pa.array(
                [decode(value or b"", self.encoding) for value in values.to_pylist()], pa.string()
            )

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
        rows = max(
            6, min(HEAD_ROWS, (HEAD_CELLS if len(self.floats) < 24 else 2000) // max(len(self.header), 1))
        )
        first = next(self._batches(range(len(self.header)), None, rows), {})
        with self._reading():
            columns = [[""] * len(c) if pa.types.is_nested(c.type) else self.texts(c) for c in first.values()]
        self.head = [list(row) for row in zip(*columns, strict=True)]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"{self.source.name} is damaged ({error}). Copy or export it again.") from error

    def _arrow_reader(self) -> pa.ipc.RecordBatchFileReader | pa.RecordBatchReader:
        if self.source.head(4) == b"FEA1":
            return feather.read_table(self.source.path).to_reader()
        opener = pa.ipc.open_file if self.source.head(6) == b"ARROW1" else pa.ipc.open_stream
        return opener(pa.memory_map(str(self.source.path)))

    def _stored(self, columns: list[int], chunk: FileChunk | None, rows: int) -> Iterator[list[pa.Array]]:
        groups = range(*chunk[:2]) if chunk and self.sizes else range(len(self.sizes))
        if self.is_parquet:
            names = [self.stored[c] for c in columns] if len(set(self.stored)) == len(self.stored) else None
            with pq.ParquetFile(self.source.path) as file:
                for batch in (
                    file.iter_batches(rows, list(groups), names, use_threads=False) if groups else ()
                ):
                    yield batch.select(names or columns).columns
            return
        reader = self._arrow_reader()
        for batch in (
            map(reader.get_batch, groups) if self.sizes else reader if isinstance(reader, Iterable) else ()
        ):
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
                yield dict(zip(stored, arrays, strict=True)) | folders

    def batches(
        self, columns: Sequence[int], many: Sequence[int] = (), chunk: FileChunk | None = None
    ) -> Iterator[Batch]:
        every = sorted({*columns, *many})
        return self._batches(every, chunk, max(BATCH_CELLS // len(every), 96))

    def chunks(self, size: int) -> list[FileChunk]:
        parts = np.cumsum([0, *self.sizes[:-1]]) * max(40, 4 * len(self.header)) // size
        starts = np.unique(parts, return_index=True)[1].tolist()
        return [FileChunk(*ends) for ends in itertools.pairwise([*starts, len(self.sizes)])]
