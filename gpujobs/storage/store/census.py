"""The number of meters in a table and on each date, saved so that its parts need not be read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Shards, add
from gpujobs.storage.identity import distinct_meters, hash_meter_ids, lowest_keys
from gpujobs.storage.store.manifest import Manifest, Part, opened
from gpujobs.storage.store.parts import days_of
from gpujobs.system import replacing

CENSUS = "census.npz"
EXACT_METERS = 1 << 16  # above this, the count is estimated from the lowest keys, to about 0.4%


@dataclass(frozen=True)
class Census:
    by_date: dict[int, int] = field(default_factory=dict)
    keys: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint64))  # the lowest meter keys

    def __add__(self, other: "Census") -> "Census":
        keys = lowest_keys(np.concatenate([self.keys, other.keys]), EXACT_METERS)
        return Census(add(self.by_date, other.by_date), keys)

    @property
    def is_exact(self) -> bool:
        """Return whether `meters` is a count, and not an estimate."""
        return len(self.keys) < EXACT_METERS

    @property
    def meters(self) -> int:
        """Return the number of distinct meters."""
        count = distinct_meters(self.keys, EXACT_METERS)
        if self.is_exact:
            return count
        return max([count, *self.by_date.values()])

    def save(self, manifest: Manifest) -> None:
        """Write the census of this manifest beside it."""
        with replacing(manifest.folder / CENSUS) as partial, partial.open("wb") as file:
            days = np.array(sorted(self.by_date.items()), np.int64).reshape(-1, 2)
            np.savez(file, days=days, keys=self.keys, generation=manifest.generation)


def _count(part: Part, folder: Path) -> Census:
    with opened(folder / part.name, part) as file:
        rows = file.read(["meter_id", "date"] if part.dates else ["meter_id"], use_threads=False)
    dates, counts = np.unique(days_of(rows) if part.dates else [], return_counts=True)
    keys = lowest_keys(hash_meter_ids(rows["meter_id"].cast("string").unique()), EXACT_METERS)
    return Census(dict(zip(dates.tolist(), counts.tolist(), strict=True)), keys)


def count_parts(engine: Engine, folder: Path, parts: Sequence[Part]) -> Census:
    """Take a census of some parts, from their ids and dates alone."""
    if parts:
        return Shards.over(list(parts), engine, "").sum_uncached(_count, folder)
    return Census()


def census_of(engine: Engine, manifest: Manifest, table: str) -> Census:
    """Return a table's saved census, or take one if it has none that is current."""
    try:
        with np.load(manifest.folder / CENSUS) as saved:
            if saved["generation"] == manifest.generation:
                return Census(dict(saved["days"].tolist()), saved["keys"])
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        pass
    return count_parts(engine, manifest.folder / table, manifest.tables.get(table, []))


def census_after(engine: Engine, old: Manifest | None, new: Manifest, table: str) -> Census:
    """Return the census after a change that removed no meter, from the added and removed parts."""
    before = {}
    if old:
        before = {part.name: part for part in old.tables.get(table, [])}
    after = {part.name: part for part in new.tables[table]}
    total = count_parts(engine, new.folder / table, [after[name] for name in after if name not in before])
    if not old:
        return total
    gone = count_parts(engine, old.folder / table, [before[name] for name in before if name not in after])
    total += census_of(engine, old, table)
    counts = {day: count - gone.by_date.get(day, 0) for day, count in total.by_date.items()}
    return Census({day: count for day, count in counts.items() if count}, total.keys)
