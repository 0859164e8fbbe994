"""The next generation of a folder with a manifest: untouched parts are linked, and the rest rewritten.

It is built beside the present one, and `output.writing` exchanges the two in one step.
"""

import os
import time
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Shards
from gpujobs.storage.identity import KeyRange, hash_meter_ids, meter_day_hashes
from gpujobs.storage.output import link_or_copy
from gpujobs.storage.shuffle.runs import rows_within
from gpujobs.storage.shuffle.scratch import write_scratch_batch
from gpujobs.storage.store.history import before_latest
from gpujobs.storage.store.manifest import RETIRED, Manifest, Part, opened, retired_path
from gpujobs.storage.store.parts import days_of, meter_keys_in, write_keyed
from gpujobs.storage.store.writer import window_rows
from gpujobs.units import SECONDS_PER_DAY

MAX_SMALL_PARTS = 16  # of a table, before they are put together
MAX_COMPACTIONS = 8  # by one append
RETIRED_SECONDS = 3 * SECONDS_PER_DAY
RETIRED_SHARE = 0.25  # of the store, beyond which parts that earlier changes replaced go sooner
RETIRED_BYTES = 4 << 20  # that may always stay


def mark_replaced(folder: Path, name: object, meters: pa.Array, days: np.ndarray) -> None:
    """Note in a scratch folder that any stored rows of these meters and days are to go."""
    if len(days):
        meter_keys = hash_meter_ids(meters)
        order = np.argsort(meter_keys)
        write_scratch_batch(
            folder,
            str(name),
            pa.record_batch(
                {"meter_key": meter_keys[order], "day_hash": meter_day_hashes(meter_keys, days)[order]}
            ),
        )


def _rewrite(
    item: tuple[int, list[Part]], source: Path, target: Path, replaced: Path, generation: int, window: int
) -> list[Part]:
    number, parts = item
    runs = rows_within(replaced, parts[0].keys if len(parts) == 1 and parts[0].keys else KeyRange())
    gone = pa.chunked_array([run["day_hash"] for run in runs], pa.uint64())

    def remaining(rows: pa.Table) -> pa.Table:
        marks = pa.array(meter_day_hashes(meter_keys_in(rows), days_of(rows)))
        if not len(gone):
            return rows
        return rows.filter(pc.invert(pc.is_in(marks, gone)))

    def chunks() -> Iterator[pa.Table]:
        for part in parts:
            with opened(source / part.name, part) as file:
                for group in range(file.num_row_groups):
                    yield remaining(file.read_row_group(group, use_threads=False))

    if len(parts) == 1:
        with opened(source / parts[0].name, parts[0]) as file:
            if len(remaining(file.read(["meter_id", "date"], use_threads=False))) == parts[0].rows:
                return parts
    newest = max(part.generation for part in parts)
    if len(parts) == 1 and parts[0].keys and (parts[0].rows <= 2 * window or _span(parts[0]) == 1):
        return write_keyed(target / f"part-{generation:04}-r{number:04}.parquet", chunks(), newest)

    # A part that is large for its table is cut by date, so that the next correction costs less.
    rows = pa.concat_tables(chunks())
    _, day, counts = np.unique(days_of(rows), return_inverse=True, return_counts=True)
    rows_before = (np.cumsum(counts) - counts)[day]
    if len(rows) > 2 * window:
        piece = rows_before // window
    else:
        piece = np.zeros_like(day)
    return [
        part
        for i in np.unique(piece).tolist()
        for part in write_keyed(
            target / f"part-{generation:04}-r{number:04}-{i}.parquet", [rows.filter(piece == i)], newest
        )
    ]


def _span(part: Part) -> int:
    return sum(last - first + 1 for first, last in part.dates)


def _compactions(parts: list[Part], window: int) -> list[list[Part]]:
    """Return groups of small parts with neighbouring dates, once there are many."""
    small = sorted((part for part in parts if part.rows < window // 4), key=lambda part: part.dates)
    groups: list[list[Part]] = []
    if len(small) >= MAX_SMALL_PARTS:
        for part in small:
            if not groups or sum(member.rows for member in groups[-1]) + part.rows > window:
                groups.append([])
            groups[-1].append(part)
    return [group for group in groups if len(group) > 1][:MAX_COMPACTIONS]


def carry_parts_forward(
    engine: Engine, old: Manifest, table: str, stale: Collection[str], replaced: Path, target: Path
) -> list[Part]:
    """Bring a table's stored parts into `target`. Those named `stale` lose the rows marked in `replaced`."""
    source = old.folder / table
    parts = old.tables.get(table, [])
    window = window_rows(sum(part.rows for part in parts))
    groups = _compactions(parts, window)
    grouped = {part.name for group in groups for part in group}
    groups += [[part] for part in parts if part.name in stale and part.name not in grouped]
    kept = [part for part in parts if part.name not in stale and part.name not in grouped]
    if parts:
        (target / table).mkdir(exist_ok=True)
    if groups:
        tasks = Shards.over(list(enumerate(groups)), engine, "")
        kept += tasks.sum_uncached(_rewrite, source, target / table, replaced, old.generation + 1, window)
    for name in {part.name for part in parts} & {part.name for part in kept}:
        link_or_copy(f"{source}/{name}", f"{target}/{table}/{name}")
    return kept


def retire(
    store: Path, tables: Mapping[str, Collection[str]], earlier: Mapping[str, float], target: Path
) -> dict[str, float]:
    """Keep the named files of `store` that `target` lacks, for running jobs, and give when each was replaced.

    Those of earlier changes stay for three days, the newest first, while they are a small share of the store.
    """
    now = time.time()
    files = {}
    for table, names in tables.items():
        present = os.listdir(target / table) if (target / table).exists() else ()
        for name in set(names).difference(present):
            files[retired_path(store / table / name).name] = store / table / name, now
    undo = before_latest(target)
    needed = (
        {
            retired_path(store / table / part.name).name
            for table, parts in undo.tables.items()
            for part in parts
        }
        if undo
        else set()
    )
    size = sum(file.stat().st_size for table in tables for file in (target / table).glob("*"))
    room = max(RETIRED_SHARE * size, RETIRED_BYTES) - sum(file.stat().st_size for file, _ in files.values())
    for name, when in sorted(earlier.items(), key=lambda item: -item[1]):
        if name not in files and (file := store / RETIRED / name).exists():
            room -= file.stat().st_size
            if name in needed or (room >= 0 and now - when < RETIRED_SECONDS):
                files[name] = file, when
    for name, (file, _) in files.items():
        (target / RETIRED).mkdir(exist_ok=True)
        link_or_copy(file, target / RETIRED / name)
    return {name: when for name, (_, when) in files.items()}
