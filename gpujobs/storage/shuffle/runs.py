"""A folder of runs: scratch files that are sorted by one column, from which each task takes a range.

If every task opened every run, the work would grow with the square of the data. So many runs are first
merged into bands of that column, and a task then opens only the runs of its own band.
"""

import math
import os
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from gpujobs.compute.engines.engine import Engine
from gpujobs.storage.identity import KeyRange, halvings
from gpujobs.storage.shuffle.scratch import read_scratch_batch, take_batch, total_once, write_scratch_batch

# Merging costs about as much as opening this many runs for each task.
MAX_UNMERGED = 48
BANDS = ".bands"


def _names(folder: Path) -> list[str]:
    if not folder.exists():
        return []
    return sorted(name for name in os.listdir(folder) if name[0] != ".")


def write_run(folder: Path, name: object, rows: pa.RecordBatch) -> None:
    """Write a run. Runs are read in the order of their names, which also give their meters' keys."""
    keys = rows["meter_key"].to_numpy()
    write_scratch_batch(folder, f"{name!s:0>6}+{keys.min()}+{keys.max()}", rows)


def keys_of_run(file: Path) -> KeyRange:
    """Return the range of a run's meters, from its name. A run whose name has none may hold any."""
    return KeyRange(*map(int, file.name.split("+")[1:]))


def runs_between(folder: Path, low: int, high: int) -> list[Path]:
    """List the runs that may hold rows from `low` to `high` of the column by which they are sorted."""
    if not (folder / BANDS).exists():
        return [folder / name for name in _names(folder)]
    files = []
    for band in _names(folder / BANDS):
        first, last = map(int, band.split("_"))
        if first <= high and low <= last:
            files += [folder / BANDS / band / name for name in _names(folder / BANDS / band)]
    return files


def rows_between(run: pa.RecordBatch, column: str, low: int, high: int) -> pa.RecordBatch:
    """Return the rows of a run from `low` to `high`, both included."""
    values = run[column].to_numpy()
    start = values.searchsorted(values.dtype.type(low))
    stop = values.searchsorted(values.dtype.type(high), "right")
    return run[start:stop]


def rows_within(folder: Path, keys: KeyRange) -> list[pa.RecordBatch]:
    """Return the rows of these keys from every run, each of which is sorted by "meter_key"."""
    runs = map(read_scratch_batch, runs_between(folder, *keys))
    slices = (rows_between(run, "meter_key", *keys) for run in runs)
    return [rows for rows in slices if len(rows)]


def joined_runs(slices: Sequence[pa.RecordBatch]) -> pa.RecordBatch:
    """Put slices of runs together. Where some have float32 and others float64, all become float64."""
    schema = pa.unify_schemas([rows.schema for rows in slices], promote_options="permissive")
    return pa.concat_batches([rows if rows.schema == schema else rows.cast(schema) for rows in slices])


def _merge(
    task: int, names: list[str], bands: list[tuple[int, int]], column: str, folder: Path, target: Path
) -> int:
    """Write one band of as many neighbouring runs as there are bands, which makes a run of the usual size."""
    group, band = divmod(task, len(bands))
    low, high = bands[band]
    members = names[group * len(bands) : (group + 1) * len(bands)]
    rows = joined_runs(
        [rows_between(read_scratch_batch(folder / name), column, low, high) for name in members]
    )
    if len(rows):
        order = np.argsort(rows[column].to_numpy(), kind="stable")
        write_run(target / f"{low}_{high}", group, take_batch(rows, order))
    return len(rows)


def merge_runs(engine: Engine, folder: Path, column: str, edges: Sequence[int]) -> None:
    """Rewrite a folder's runs so that each holds one band of `column`, from an edge to before the next."""
    names = _names(folder)
    if not (folder / BANDS).exists():
        bands = [(low, stop - 1) for low, stop in pairwise(edges)]
        tasks = range(math.ceil(len(names) / len(bands)) * len(bands))
        target = folder / ".merging"
        total_once(engine, folder / ".merged", tasks, _merge, names, bands, column, folder, target)
        target.rename(folder / BANDS)
    for name in names:
        (folder / name).unlink()


def merge_by_key(engine: Engine, folder: Path) -> None:
    """Merge runs that are sorted by "meter_key", if there are many."""
    runs = len(_names(folder))
    if runs > MAX_UNMERGED:
        count = halvings(math.sqrt(runs), 1)
        merge_runs(engine, folder, "meter_key", [band * 2**64 // count for band in range(count + 1)])
