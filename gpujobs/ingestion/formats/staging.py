"""Readings on their way to a store, in runs that are sorted by the meters' keys.

Stamps stay keys until every file has been seen, since only then is their meaning sure.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.inference.file_group import FileGroup
from gpujobs.storage.identity import KeyRange, text_keys
from gpujobs.storage.shuffle.scratch import take_batch, write_scratch_batch

RUN_VALUES = 1 << 22


class Parsed(NamedTuple):
    """Rows of a file. A series is one channel of one meter."""

    meters: pa.Array  # by series
    channels: np.ndarray  # by series: keys
    series: np.ndarray  # by row
    stamps: np.ndarray  # by row: keys
    values: np.ndarray  # by row, or [row, slot]
    serials: pa.Array | None = None  # by series: what tells its registers apart besides their names
    statuses: np.ndarray | None = None  # by row: keys of its status and tags
    issued: np.ndarray | None = None  # by series: when its record was made, as a number that sorts


def _by_series(rows: Parsed) -> pa.RecordBatch:
    """Return one row per series, with its readings in the order read."""
    count = len(rows.meters)
    series = rows.series
    columns = {"stamps": rows.stamps, "values": rows.values} | (
        {} if rows.statuses is None else {"statuses": rows.statuses}
    )
    if (series[1:] >= series[:-1]).all():
        starts = np.searchsorted(series, np.arange(count + 1, dtype=series.dtype))
    else:
        order = np.argsort(series.astype(np.uint16) if count <= 1 << 16 else series, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(series, minlength=count)))
        columns = {name: column.take(order, axis=0) for name, column in columns.items()}
    lists = {
        name: pa.ListArray.from_arrays((starts * column[0].size).astype(np.int32), column.ravel())
        for name, column in columns.items()
    }
    if rows.serials is None:
        serials = pa.repeat("", count)
    else:
        serials = rows.serials
    return pa.record_batch(
        {
            "meter_key": text_keys(rows.meters),
            "meter": rows.meters,
            "serial": serials,
            "channel": rows.channels,
            **lists,
            **({} if rows.issued is None else {"issued": rows.issued}),
        }
    )


class StagingWriter:
    """What one task has read. The order of the runs' names is the order of the files."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder = folder
        self.name = name
        self.kinds: dict[str, FileGroup] = {}
        self._waiting: dict[str, list[pa.RecordBatch]] = {}
        self._values = self._runs = 0

    def add(self, kind: FileGroup, rows: Parsed) -> None:
        """Take readings of a kind. `finish` must follow, once its file has been read."""
        if not rows.values.size:
            return
        batch = _by_series(rows)
        meter_keys = batch["meter_key"].to_numpy()
        waiting = self._waiting.get(kind.name)
        low, high = kind.keys or (2**64, 0)
        kind.keys = KeyRange(min(low, int(meter_keys.min())), max(high, int(meter_keys.max())))
        kind.readings += rows.values.size
        if self._values > RUN_VALUES or (waiting and waiting[0].schema != batch.schema):
            self.flush()
        self._waiting.setdefault(kind.name, []).append(batch)
        self._values += rows.values.size

    def finish(self, kind: FileGroup, source: Source, rows: int) -> None:
        """Record that these rows of a file have been read."""
        kind.rows[source.name] = rows
        kind.sources[source.path] = source
        kind.stamps = kind.stamps and [kind.distinct_stamps]
        if kind.name in self.kinds:
            self.kinds[kind.name] = self.kinds[kind.name] + kind
        else:
            self.kinds[kind.name] = kind

    def flush(self) -> None:
        """Write what is waiting."""
        for name, batches in self._waiting.items():
            rows = pa.concat_batches(batches)
            batches.clear()
            write_scratch_batch(
                self.folder / name,
                f"{self.name}-{self._runs:06}",
                take_batch(rows, np.argsort(rows["meter_key"].to_numpy(), kind="stable")),
            )
        self._waiting = {}
        self._values = 0
        self._runs = self._runs + 1
