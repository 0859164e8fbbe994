"""The current snapshot of a Delta table. The library reads the log, and workers read the files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError

from gpujobs.errors import InputError
from gpujobs.storage.files import Json
from gpujobs.storage.lakes.dates import dates_within
from gpujobs.storage.lakes.listing import BATCH_CELLS, Entry, Listing, Writer, write_batches
from gpujobs.storage.locations import DELTA, Location, is_on_s3, reading, s3_endpoint

# The features that a reader must know, and that are honoured here or change nothing in a file's rows.
FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
}
KEEPS_ROWS = ("OPTIMIZE", "UPDATE", "VACUUM START", "VACUUM END", "SET TBLPROPERTIES", "ADD COLUMNS")
PHYSICAL_NAME = b"delta.columnMapping.physicalName"


class _DataFile(NamedTuple):
    name: str
    schema: pa.Schema  # of the table
    partitions: Json
    deleted: np.ndarray  # the positions of rows, in order

    def _column(self, batch: pa.RecordBatch, column: pa.Field) -> pa.Array:
        if column.name in self.partitions:
            return pa.repeat(pa.scalar(self.partitions[column.name], column.type), len(batch))
        stored = (column.metadata or {}).get(PHYSICAL_NAME, column.name.encode()).decode()
        if stored not in batch.schema.names:  # the column was added after this file was written
            return pa.nulls(len(batch), column.type)
        return batch[stored].cast(column.type, safe=False)

    def _batches(self, file: pq.ParquetFile) -> Iterator[pa.RecordBatch]:
        start = 0
        for batch in file.iter_batches(BATCH_CELLS // len(self.schema), use_threads=False):
            rows = pa.record_batch([self._column(batch, column) for column in self.schema], self.schema.names)
            if len(self.deleted):
                rows = rows.filter(~np.isin(np.arange(start, start + len(batch)), self.deleted))
            start += len(batch)
            yield rows

    def write(self, path: Path) -> None:
        """Write the file's remaining rows, under the table's names and types."""
        location = Location.of(self.name)
        with reading(self.name, pa.ArrowException), location.system.open_input_file(location.path) as stream:
            write_batches(path, self.schema, self._batches(pq.ParquetFile(stream)))


def _name_of(table: Location, path: str) -> str:
    """Turn a path in the log, which is a URI and may be relative, into a path or an S3 URL."""
    if is_on_s3(path):
        return str(Location(unquote(path).partition("://")[2], True))
    if path.startswith("file:"):
        return str(Location.of(url2pathname(urlparse(path).path)))
    return str(table.child(unquote(path)))


def _keeps_rows(commit: Json) -> bool:
    parameters = commit.get("operationParameters") or {}
    if "Append" in (parameters.get("mode"), parameters.get("outputMode")):
        return True
    if commit.get("operation") == "MERGE":
        metrics = commit.get("operationMetrics") or {}
        return str(metrics.get("num_target_rows_deleted", metrics.get("numTargetRowsDeleted"))) == "0"
    return commit.get("operation") in KEEPS_ROWS


@dataclass
class DeltaSnapshot(Listing):
    table: DeltaTable = field(kw_only=True)
    partitions: dict[str, Json] = field(kw_only=True)  # by file

    def _deleted_rows(self, names: set[str]) -> dict[str, np.ndarray]:
        if "deletionVectors" not in (self.table.protocol().reader_features or ()):
            return {}
        deleted = {}
        for batch in pa.RecordBatchReader.from_stream(self.table.deletion_vectors()):
            for uri, is_kept in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True):
                name = _name_of(self.location, uri)
                if name not in self.partitions:
                    raise InputError(f"{self.location} deletes rows of {name}, which it does not list.")
                if name in names:
                    deleted[name] = np.flatnonzero(~is_kept.values.to_numpy(zero_copy_only=False))
        return deleted

    def writers(self, entries: Sequence[Entry]) -> list[Writer]:
        columns = pa.schema(self.table.schema().to_arrow())
        schema = pa.schema([column.with_nullable(True) for column in columns if not column.type.num_fields])
        with reading(self.location, DeltaError, pa.ArrowException):
            deleted = self._deleted_rows({entry.name for entry in entries})
        none = np.empty(0, np.int64)
        files = [
            _DataFile(e.name, schema, self.partitions[e.name], deleted.get(e.name, none)) for e in entries
        ]
        return [partial(_DataFile.write, file) for file in files]

    def only_gained_rows(self, since: Json) -> bool:
        if since.get("table") != self.snapshot["table"]:
            return False
        count = self.snapshot["version"] - since["version"]
        commits = list(self.table.history(max(count, 1)))
        return len(commits) == count and all(map(_keeps_rows, commits))


def _opened(location: Location) -> DeltaTable:
    options = {}
    if location.is_remote:
        options["aws_region"] = location.region
        if endpoint := s3_endpoint():
            options |= {"aws_endpoint_url": endpoint, "aws_allow_http": "true"}
    table = DeltaTable(str(location), storage_options=options)
    if unknown := set(table.protocol().reader_features or ()) - FEATURES:
        raise InputError(
            f"The Delta table {location} uses {', '.join(sorted(unknown))}, which cannot be read. Export its "
            "rows to Parquet."
        )
    return table


def list_delta(location: Location) -> DeltaSnapshot:
    """List the files of a Delta table's latest version."""
    if not location.is_remote:
        location = Location.of(str(Path(location.path).resolve()))  # as the library names its files
    with reading(location, DeltaError):
        table = _opened(location)
        actions = pa.table(table.get_add_actions()).sort_by(
            [("modification_time", "ascending"), ("path", "ascending")]
        )
    entries = []
    partitions = {}
    for action in actions.to_pylist():
        name = _name_of(location, action["path"])
        partitions[name] = action.get("partition") or {}
        lowest = (action.get("min") or {}) | partitions[name]
        highest = (action.get("max") or {}) | partitions[name]
        dates = dates_within({column: (low, highest.get(column)) for column, low in lowest.items()})
        # A file never changes, but more of its rows may be marked as deleted.
        entries.append(Entry(name, str(action.get("deletion_vector") or ""), action["size_bytes"], dates))
    snapshot = {"format": DELTA, "table": table.metadata().id, "version": table.version()}
    return DeltaSnapshot(location, entries, snapshot, table=table, partitions=partitions)
