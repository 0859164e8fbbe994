"""From rows that tasks hold by meter to parts that each hold a few dates."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Shards
from gpujobs.storage.identity import KeyRange, halvings, hash_meter_ids
from gpujobs.storage.shuffle.runs import (
    MAX_UNMERGED,
    keys_of_run,
    merge_runs,
    rows_between,
    runs_between,
    write_run,
)
from gpujobs.storage.shuffle.scratch import read_scratch_batch
from gpujobs.storage.store.manifest import Part
from gpujobs.storage.store.parts import GROUP_ROWS, write_keyed
from gpujobs.storage.store.table import dates_column

WINDOW_ROWS = 1 << 18  # dates are put together until they have about this many rows
PART_ROWS = 1 << 20
LEAST_TASK_ROWS = 1 << 17
FEWEST_TASKS = 32  # unless they would be smaller than that
FEWEST_PARTS = 64  # of a table, so that a correction rewrites little of it, ...
LEAST_WINDOW_ROWS = 1 << 14  # ... unless they would be smaller than this
RowsByDate = dict[int, int]


def stage_rows(
    folder: Path,
    name: object,
    meters: pa.Array,
    days: np.ndarray,
    columns: Mapping[str, np.ndarray | pa.Array],
) -> RowsByDate:
    """Leave rows in a scratch folder for `write_parts`, and count them. A column "kwh" is [row, slot]."""
    if not len(days):
        return {}
    meter_keys = hash_meter_ids(meters)
    rows = {
        "meter_key": meter_keys,
        "day": days.astype(np.int32),
        "meter_id": meters.cast(pa.string()),
        **columns,
    }
    if np.ptp(days):
        order = np.argsort(days, kind="stable")
        rows = {
            key: column.take(order, axis=0) if isinstance(column, np.ndarray) else column.take(order)
            for key, column in rows.items()
        }
    if "kwh" in rows:
        kwh = np.ascontiguousarray(rows["kwh"], np.float32)
        rows["kwh"] = pa.FixedSizeListArray.from_arrays(kwh.ravel(), kwh.shape[1])
    write_run(folder, name, pa.record_batch(rows))
    dates, counts = np.unique(days, return_counts=True)
    return dict(zip(dates.tolist(), counts.tolist(), strict=True))


class _PartPlan(NamedTuple):
    """What goes into one part."""

    first: int
    last: int
    keys: KeyRange
    rows: int  # about


def window_rows(total: int) -> int:
    """Return how many rows a part should have at most, in a table of this many, unless one date has more."""
    return min(max(total // FEWEST_PARTS, LEAST_WINDOW_ROWS), WINDOW_ROWS)


def _plan_parts(counts: RowsByDate, window: int) -> Iterator[_PartPlan]:
    windows: list[list[int]] = []  # first day, last day and rows
    for day, rows in sorted(counts.items()):
        if windows and windows[-1][2] + rows <= window:
            windows[-1][1:] = day, windows[-1][2] + rows
        else:
            windows.append([day, day, rows])
    for first, last, rows in windows:
        # A few small parts keep the cores busy and corrections cheap; a nation's night has large ones.
        count = max(min(halvings(rows, WINDOW_ROWS), 8), halvings(rows, PART_ROWS))
        yield from (_PartPlan(first, last, KeyRange().share(i, count), rows // count) for i in range(count))


class _Run(NamedTuple):
    """Rows that one call of `stage_rows` left."""

    keys: KeyRange
    rows: pa.RecordBatch

    def select(self, keys: KeyRange) -> pa.RecordBatch:
        """Return the rows of these keys."""
        if keys.low <= self.keys.low and self.keys.high <= keys.high:
            return self.rows
        meter_keys = self.rows["meter_key"].to_numpy()
        return self.rows.filter((meter_keys >= np.uint64(keys.low)) & (meter_keys <= np.uint64(keys.high)))


def _chunks(plan: _PartPlan, runs: list[_Run]) -> Iterator[pa.Table]:
    """Yield a part's rows, about a row group at a time."""
    count = halvings(plan.rows, GROUP_ROWS * 1.25)
    for keys in (plan.keys.share(i, count) for i in range(count)):
        if slices := [run.select(keys) for run in runs if run.keys.meets(keys)]:
            rows = pa.Table.from_batches([pa.concat_batches(slices)])
            dates = dates_column(rows["day"].to_numpy())
            yield rows.drop_columns(["meter_key", "day"]).add_column(1, "date", dates)


def _write(
    plans: dict[int, _PartPlan], folder: Path, target: Path, prefix: str, generation: int
) -> list[Part]:
    runs: dict[int, list[_Run]] = {number: [] for number in plans}
    first = min(plan.first for plan in plans.values())
    last = max(plan.last for plan in plans.values())
    for file in runs_between(folder, first, last):
        keys = keys_of_run(file)
        if wanted := {number: plan for number, plan in plans.items() if keys.meets(plan.keys)}:
            mapped = read_scratch_batch(file)
            for number, plan in wanted.items():
                rows = _Run(keys, rows_between(mapped, "day", plan.first, plan.last)).select(plan.keys)
                # A copy, since files that stay mapped take memory far beyond the rows that are used.
                runs[number].append(_Run(keys, pa.concat_batches([rows])))
    parts = []
    for number, plan in plans.items():
        path = target / f"part-{prefix}-{number:05}.parquet"
        parts += write_keyed(path, _chunks(plan, runs.pop(number)), generation)
    return parts


def _tasks(plans: list[_PartPlan]) -> list[dict[int, _PartPlan]]:
    """Give small parts, by their numbers, to one task, which opens each run once for them all."""
    tasks: dict[int, dict[int, _PartPlan]] = {}
    task_rows = np.clip(sum(plan.rows for plan in plans) // FEWEST_TASKS, LEAST_TASK_ROWS, PART_ROWS)
    rows = 0
    for number, plan in enumerate(plans):
        tasks.setdefault(rows // task_rows, {})[number] = plan
        rows += plan.rows
    return list(tasks.values())


def write_parts(
    engine: Engine,
    folder: Path,
    counts: RowsByDate,
    target: Path,
    generation: int,
    prefix: str = "",
    stored: int = 0,
) -> list[Part]:
    """Write the rows that were handed in as parts of the table `target`, which has `stored` already."""
    if not counts:
        return []
    tasks = _tasks(list(_plan_parts(counts, window_rows(stored + sum(counts.values())))))
    # A run is opened by one task for each of these dates.
    firsts = sorted({plans[min(plans)].first for plans in tasks})
    if len(firsts) > MAX_UNMERGED:
        merge_runs(engine, folder, "day", [*firsts[:: math.isqrt(len(firsts))], max(counts) + 1])
    return Shards.over(tasks, engine, "").sum_uncached(
        _write, folder, target, prefix or f"{generation:04}", generation
    )
