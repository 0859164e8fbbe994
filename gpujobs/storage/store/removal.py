"""Taking meters or early dates out of a folder's Parquet files."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Shards
from gpujobs.storage.identity import text_keys
from gpujobs.storage.output import link_or_copy
from gpujobs.storage.store.manifest import Manifest, Part, opened
from gpujobs.storage.store.parts import days_of, surveyed, write_keyed
from gpujobs.storage.store.table import parquet_options
from gpujobs.storage.text import visible
from gpujobs.system import replacing


class Removal(NamedTuple):
    """The rows of these meters, those before one day or from another on, and those of some days."""

    meters: pa.Array = pa.array([], pa.string())
    before: int | None = None
    since: int | None = None
    days: tuple[int, ...] = ()

    def places(self, rows: pa.Table) -> np.ndarray:
        """Return each row's position among the meters, len(meters) if only its date counts, or else -1."""
        ids = rows["meter_id"].combine_chunks().cast(pa.string()).dictionary_encode()
        found = (
            pc.index_in(visible(ids.dictionary), self.meters).fill_null(-1).to_numpy()[ids.indices.to_numpy()]
        )
        if "date" not in rows.column_names or (self.before is self.since is None and not self.days):
            return found
        return np.where((found < 0) & self._outside(days_of(rows)), len(self.meters), found)

    def _outside(self, days: np.ndarray) -> np.ndarray:
        outside = np.isin(days, self.days)
        if self.before is not None:
            outside |= days < self.before
        if self.since is not None:
            outside |= days >= self.since
        return outside

    def may_touch(self, part: Part, keys: np.ndarray) -> bool:
        """Say by its listing whether a part may have such rows. `keys` are the meters', in order."""
        dated = bool(self._outside(np.array(part.dates)).any()) or part.holds_any(np.array(self.days))
        return dated or len(keys[part.keys.within(keys)] if part.keys else keys) > 0


class Removed(NamedTuple):
    parts: list[Part]  # that are left
    rows: int
    found: np.ndarray  # by meter of the removal: its rows


def _remaining(file: pq.ParquetFile, removal: Removal) -> Iterator[pa.Table]:
    for group in range(file.num_row_groups):
        rows = file.read_row_group(group, use_threads=False)
        yield rows.filter(removal.places(rows) < 0)


def _remove(
    item: tuple[str, Part | None], source: Path, target: Path | None, removal: Removal, prefix: str
) -> tuple[list[Part], int, np.ndarray]:
    """Write a file without the rows, or link it if it has none. Without a target, only count them."""
    name, part = item
    with opened(source / name, part) as file:
        columns = [column for column in ("meter_id", "date") if column in file.schema_arrow.names]
        places = removal.places(file.read(columns, use_threads=False))
        counts = np.bincount(places[places >= 0], minlength=len(removal.meters) + 1)
        gone = int(counts.sum())
        parts = [part] if part else []
        if target and not gone:
            link_or_copy(source / name, target / name)
        elif target and part and part.keys:
            parts = write_keyed(target / renamed(name, prefix), _remaining(file, removal), part.generation)
        elif target and (gone < len(places) or not part):
            path = target / (renamed(name, prefix) if part else name)
            empty = file.schema_arrow.empty_table()
            with (
                replacing(path) as partial,
                pq.ParquetWriter(partial, empty.schema, **parquet_options(empty)) as writer,
            ):
                for rows in filter(len, _remaining(file, removal)):
                    writer.write_table(rows)
            parts = [surveyed(path, part.generation)] if part else []
        elif target:
            parts = []
    return parts, gone, counts[:-1]


def holds_any(file: Path, removal: Removal) -> bool:
    """Return whether a Parquet file has a row of any of the removal's meters."""
    with opened(file, None) as table:
        return bool((removal.places(table.read(["meter_id"], use_threads=False)) >= 0).any())


def renamed(name: str, prefix: str) -> str:
    """Name a rewritten part anew, since a running job knows the old name by its old content."""
    return f"part-{prefix}-{text_keys(pa.array([name]))[0]:016x}.parquet"


def remove_rows(engine: Engine, old: Manifest, table: str, removal: Removal, target: Path | None) -> Removed:
    """Bring a table into `target` without some rows. An unlisted table keeps its files' names."""
    source = old.folder / table
    folder = target and target / table
    keys = np.sort(text_keys(removal.meters))
    listed = old.tables.get(table)
    kept = [part for part in listed or () if not removal.may_touch(part, keys)]
    names = {part.name for part in kept}
    items: list[tuple[str, Part | None]] = [
        (part.name, part) for part in listed or () if part.name not in names
    ]
    if listed is None:
        items = [(file.name, None) for file in sorted(source.glob("[!._]*"))]
    if folder and source.is_dir():
        folder.mkdir()
        for name in names:
            link_or_copy(source / name, folder / name)
    if not items:
        return Removed(kept, 0, np.zeros(len(keys), int))
    tasks = Shards.over(items, engine, "")
    parts, rows, found = tasks.sum_uncached(_remove, source, folder, removal, f"{old.generation + 1:04}x")
    return Removed(kept + parts, rows, found)
