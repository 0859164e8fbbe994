"""The status of a store or a folder of labels, and the check of its content."""

from pathlib import Path

import numpy as np

from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Shards
from gpujobs.errors import InputError
from gpujobs.ingestion.daily.clock import Clock
from gpujobs.jobs.store.kept import StoreRecord
from gpujobs.profiles.calendar import iso_date
from gpujobs.storage.files import Json
from gpujobs.storage.store.census import Census
from gpujobs.storage.store.history import before_latest, changes_of
from gpujobs.storage.store.manifest import RETIRED, Part, opened, spans_of
from gpujobs.storage.store.parts import days_of

SHOWN_CHANGES = 10
SHOWN_FAULTS = 20


def _size(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def status_of(kept: StoreRecord, census: Census) -> Json:
    """Describe a store or its labels from the manifest and the census."""
    manifest = kept.manifest
    clock = Clock.of(manifest.about)
    dates = sorted(census.by_date)
    return {
        "kind": "store" if kept.is_store else "labels",
        "meters": census.meters,
        "meters_are_exact": census.is_exact,
        "days": sum(part.rows for part in manifest.tables[kept.table]),
        "first_date": iso_date(dates[0]) if dates else None,
        "last_date": iso_date(dates[-1]) if dates else None,
        "dates_without_days": dates[-1] - dates[0] + 1 - len(dates) if dates else 0,
        "interval": manifest.about.get("interval"),
        "clock": "mixed" if clock.mixed else clock.zone,
        "parts": sum(map(len, manifest.tables.values())),
        "bytes": _size(manifest.folder),
        "retired_bytes": _size(manifest.folder / RETIRED),
        "trimmed_before": manifest.about.get("trimmed_before"),
        "can_undo": before_latest(manifest.folder) is not None,
        "deliveries": changes_of(manifest)[-SHOWN_CHANGES:],
        "coverage": {iso_date(day): census.by_date[day] for day in dates},
    }


def _damage(item: tuple[str, Part], folder: Path) -> list[str]:
    """Read every page of a part, which checks its checksums, and compare it with its entry."""
    table, part = item
    path = folder / table / part.name
    span = ""
    if part.dates:
        span = f" ({iso_date(part.dates[0][0])} to {iso_date(part.dates[-1][1])})"
    if not path.exists():
        return [f"{path}{span} is missing."]
    rows = 0
    days = [np.empty(0, int)]
    try:
        with opened(path, part) as file:
            for group in range(file.num_row_groups):
                read = file.read_row_group(group, use_threads=False)
                rows += len(read)
                if part.dates:
                    days += [np.unique(days_of(read))]
    except InputError:
        return [f"{path}{span} is damaged."]
    as_listed = rows == part.rows and spans_of(np.concatenate(days)) == part.dates
    if as_listed:
        return []
    return [f"{path}{span} does not have the rows that are listed."]


def verify(engine: Engine, kept: StoreRecord) -> int:
    """Check every part, and return how many there are. Raise InputError with those that are damaged."""
    manifest = kept.manifest
    items = [(table, part) for table, parts in manifest.tables.items() for part in parts]
    faults = []
    if items:
        faults = Shards.over(items, engine, "").sum_uncached(_damage, manifest.folder)
    for table, parts in manifest.tables.items():
        foreign = {file.name for file in (manifest.folder / table).glob("[!._]*")} - {
            part.name for part in parts
        }
        faults += [
            f"{manifest.folder / table / name} is not listed, and should be moved away."
            for name in sorted(foreign)
        ]
    if faults:
        more = ""
        if len(faults) > SHOWN_FAULTS:
            more = f" There are {len(faults) - SHOWN_FAULTS:,} more."
        raise InputError(f"{' '.join(faults[:SHOWN_FAULTS])}{more} Restore what is damaged from a backup.")
    return len(items)
