"""Scratch files that tasks hand to each other: batches of rows, and the results of finished tasks."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa

from gpujobs.compute.engines.checkpoints import once
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Shards
from gpujobs.system import replacing

R = TypeVar("R")


def write_scratch_batch(folder: Path, name: str, rows: pa.RecordBatch) -> None:
    """Write rows as one file, whole or not at all."""
    folder.mkdir(parents=True, exist_ok=True)
    with (
        replacing(folder / name) as partial,
        pa.OSFile(str(partial), "wb") as file,
        pa.ipc.new_stream(file, rows.schema) as writer,
    ):
        writer.write(rows)


def _taken(column: pa.Array, order: np.ndarray) -> pa.Array:
    if pa.types.is_fixed_size_list(column.type):
        values = column.flatten().to_numpy().reshape(len(column), -1).take(order, axis=0)
        return pa.FixedSizeListArray.from_arrays(values.ravel(), column.type.list_size)
    if pa.types.is_list(column.type) and len(column):
        lengths = np.diff(column.offsets.to_numpy())
        if (lengths == lengths[0]).all():
            values = column.flatten().to_numpy().reshape(len(column), lengths[0]).take(order, axis=0)
            offsets = np.arange(len(order) + 1, dtype=np.int32) * lengths[0]
            return pa.ListArray.from_arrays(offsets, values.ravel())
    return column.take(order)


def take_batch(rows: pa.RecordBatch, order: np.ndarray) -> pa.RecordBatch:
    """Take rows without nulls. Arrow copies lists value by value, so NumPy takes those of one length."""
    return pa.record_batch([_taken(column, order) for column in rows.columns], schema=rows.schema)


def read_scratch_batch(file: Path) -> pa.RecordBatch:
    """Map a run into memory. Only what is then used of it is read."""
    with pa.memory_map(str(file)) as mapped:
        return pa.ipc.open_stream(mapped.read_buffer()).read_next_batch()


def _saved(item: tuple[int, object], folder: Path, function: Callable[..., R], args: tuple[object, ...]) -> R:
    return once(folder / str(item[0]), lambda: function(item[1], *args))


def total_once(
    engine: Engine, folder: Path, items: Sequence[object], function: Callable[..., R], *args: object
) -> R:
    """Add up `function(item, *args)` on CPU workers, skipping the items that an earlier attempt finished."""
    return Shards.over(list(enumerate(items)), engine, "").sum_uncached(_saved, folder, function, args)
