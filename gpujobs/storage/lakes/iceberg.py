"""The current snapshot of an Iceberg table, from its own folder and without a catalogue."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pyarrow as pa
from pyiceberg.conversions import from_bytes
from pyiceberg.expressions import AlwaysTrue
from pyiceberg.io.pyarrow import ArrowScan, PyArrowFileIO, schema_to_pyarrow
from pyiceberg.manifest import DataFile, DataFileContent
from pyiceberg.schema import Schema
from pyiceberg.table import FileScanTask, StaticTable
from pyiceberg.table.metadata import TableMetadata
from pyiceberg.table.snapshots import Operation, ancestors_of
from pyiceberg.transforms import IdentityTransform
from pyiceberg.types import DateType, StringType, TimestampType, TimestamptzType

from gpujobs.errors import InputError
from gpujobs.storage.files import Json
from gpujobs.storage.lakes.dates import Dates, dates_within
from gpujobs.storage.lakes.listing import Entry, Listing, Writer, write_batches
from gpujobs.storage.locations import ICEBERG, ICEBERG_METADATA, Location, reading, s3_endpoint

ERRORS = (ValueError, NotImplementedError, EOFError, pa.ArrowException)
DATED = (DateType, StringType, TimestampType, TimestamptzType)


def _properties(location: Location) -> dict[str, str]:
    properties = {"py-io-impl": "pyiceberg.io.pyarrow.PyArrowFileIO"}
    if location.is_remote:
        properties["s3.region"] = location.region
    if endpoint := s3_endpoint():
        properties["s3.endpoint"] = endpoint
        properties.setdefault("s3.region", location.region)
    return properties


def _write(location: Location, metadata: TableMetadata, task: FileScanTask, path: Path) -> None:
    """Write a data file's remaining rows, under the table's names and types."""
    schema = Schema(*(column for column in metadata.schema().fields if column.field_type.is_primitive))
    with reading(task.file.file_path, *ERRORS):
        scan = ArrowScan(metadata, PyArrowFileIO(_properties(location)), schema, AlwaysTrue())
        write_batches(
            path, schema_to_pyarrow(schema, include_field_ids=False), scan.to_record_batches([task])
        )


@dataclass
class IcebergSnapshot(Listing):
    metadata: TableMetadata = field(kw_only=True)
    tasks: dict[str, FileScanTask] = field(kw_only=True)  # by file

    def writers(self, entries: Sequence[Entry]) -> list[Writer]:
        # Every task carries this, and needs none of the history.
        metadata = self.metadata.model_copy(update={"snapshots": [], "snapshot_log": [], "metadata_log": []})
        return [partial(_write, self.location, metadata, self.tasks[entry.name]) for entry in entries]

    def only_gained_rows(self, since: Json) -> bool:
        for snapshot in ancestors_of(self.metadata.current_snapshot(), self.metadata):
            if snapshot.snapshot_id == since.get("version"):
                return True
            if not snapshot.summary or snapshot.summary.operation not in (
                Operation.APPEND,
                Operation.REPLACE,
            ):
                break
        return False


def _current_metadata(table: Location) -> str:
    """Find the file that a catalogue would name: by the table's hint, or else the one numbered last."""
    folder = table.child("metadata")
    names = [info.base_name for info in folder.files()]
    if "version-hint.text" in names:
        return str(table)
    numbered = sorted(
        (int(found[1]), name)
        for name in names
        if name.endswith(ICEBERG_METADATA) and (found := re.match(r"v?(\d+)[-.]", name))
    )
    numbers = [number for number, _ in numbered]
    # A commit that failed, or an earlier table in the same folder, leaves files of the same number.
    if not numbers or numbers.count(numbers[0]) > 1 or numbers.count(numbers[-1]) > 1:
        raise InputError(
            f"Several files in {folder} may describe the Iceberg table. Give the one that your catalogue "
            "names as input=."
        )
    return str(folder.child(numbered[-1][1]))


def _dates(file: DataFile, schema: Schema) -> Dates:
    bounds = {}
    for column in schema.fields:
        kind = column.field_type
        ends = [(found or {}).get(column.field_id) for found in (file.lower_bounds, file.upper_bounds)]
        if isinstance(kind, DATED) and ends[0] and ends[1]:
            low, high = (IdentityTransform().to_human_string(kind, from_bytes(kind, end)) for end in ends)
            bounds[column.name] = low, high
    return dates_within(bounds)


def _sequence_numbers(table: StaticTable, location: Location) -> dict[str, int]:
    """Return the number of the commit that added each file."""
    numbers = {}
    snapshot = table.current_snapshot()
    for manifest in snapshot.manifests(table.io) if snapshot else ():
        for entry in manifest.fetch_manifest_entry(table.io):
            if entry.data_file.content == DataFileContent.EQUALITY_DELETES:
                raise InputError(
                    f"The Iceberg table {location} has equality deletes, which pyiceberg cannot apply. "
                    "Compact it first, as with Spark's rewrite_data_files."
                )
            numbers[entry.data_file.file_path] = entry.sequence_number or 0
    return numbers


def list_iceberg(location: Location) -> IcebergSnapshot:
    """List the data files of a table's current snapshot. The location is its folder or a metadata file."""
    with reading(location, *ERRORS):
        if location.name.endswith(ICEBERG_METADATA):
            current = str(location)
            location = location.folders[1]
        else:
            current = _current_metadata(location)
        table = StaticTable.from_metadata(current, _properties(location))
        numbers = _sequence_numbers(table, location)
        tasks = {task.file.file_path: task for task in table.scan().plan_files()}
    entries = []
    for name in sorted(tasks, key=lambda name: (numbers[name], name)):
        file = tasks[name].file
        deletes = ",".join(sorted(deleting.file_path for deleting in tasks[name].delete_files))
        entries.append(Entry(name, deletes, file.file_size_in_bytes, _dates(file, table.schema())))
    metadata = table.metadata
    snapshot = {"format": ICEBERG, "table": str(metadata.table_uuid), "version": metadata.current_snapshot_id}
    return IcebergSnapshot(location, entries, snapshot, metadata=metadata, tasks=tasks)
