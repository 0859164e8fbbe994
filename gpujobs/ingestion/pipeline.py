"""Exports to a store: spool them, assemble and clean each bucket of meters as a task, and account for all."""

import math
import shutil
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs import progress
from gpujobs.compute.engines.engine import Engine
from gpujobs.errors import InputError
from gpujobs.ingestion import growth
from gpujobs.ingestion.assembly import Days, assemble, catalogue_of
from gpujobs.ingestion.cleaning import clean
from gpujobs.ingestion.exports import Meaning, read_exports, settle
from gpujobs.ingestion.quality import Quality
from gpujobs.ingestion.series import Tally
from gpujobs.ingestion.settings import CleanSettings, ReadSettings
from gpujobs.ingestion.spool import Series, Spool, bucket_of
from gpujobs.profiles.rows import coarsen
from gpujobs.storage.identity import row_keys
from gpujobs.storage.store import write_profiles

# Counts that are not of readings left out.
DAY_COUNTS = ("days", "days_dropped", "days_filled", "days_unchanged", "days_corrected")
SLOT_COUNTS = ("slots_interpolated", "slots_estimated", "slots_spread_from_a_register", "spikes")


@dataclass(frozen=True)
class Ingestion:
    read: ReadSettings
    clean: CleanSettings
    interval: int | None
    target: Path
    work: Path
    store: Path | None = None  # to add to
    store_interval: int | None = None
    batch: int = 0  # in the new files' names


def _assemble(
    plan: Ingestion, meanings: list[Meaning], bucket: tuple[Path, dict[int, Series]]
) -> tuple[list[str], Tally, dict[int, int]]:
    path, catalogue = bucket[0], catalogue_of(bucket[1], plan.read.flow)
    by_interval, tally = assemble(
        path, catalogue, meanings, plan.read, plan.clean.conflicts, plan.store_interval
    )
    for interval, days in by_interval.items():
        np.savez(f"{path}-{interval}.npz", *days._replace(kwh=days.kwh.astype(np.float32)))
    return (
        catalogue.ids,
        tally,
        {interval: len(set(days.meter.tolist())) for interval, days in by_interval.items()},
    )


def _at_interval(path: Path, own: int, interval: int) -> Days:
    with np.load(f"{path}-{own}.npz") as arrays:
        days = Days(*arrays.values())
    pieces = own // math.gcd(own, interval)
    spread = days.kwh if pieces == 1 else np.repeat(days.kwh / pieces, pieces, axis=1)
    return days._replace(kwh=coarsen(spread, interval * pieces // own))


def _finish(
    plan: Ingestion, interval: int, bucket: tuple[Path, list[str], Tally, list[int]]
) -> tuple[Tally, np.ndarray]:
    """Clean and write a bucket. Returns its counts, and the row keys of the stored days that it replaces."""
    path, ids, before, intervals = bucket
    tally, replaced = Tally(len(ids)), np.empty(0, np.uint64)
    tally.update(before)
    if not intervals:
        return tally, replaced
    days = Days(
        *map(np.concatenate, zip(*(_at_interval(path, own, interval) for own in intervals), strict=True))
    )
    days = days.where(np.argsort(days.keys)) if len(intervals) > 1 else days
    names = pa.array(ids, pa.string())
    changed = np.ones(len(days.date), bool)
    if plan.store:
        given = days.keys
        days, changed, corrected = growth.overlay(growth.stored_days(plan.store, ids, days, interval), days)
        replaced = row_keys(names.take(days.meter[corrected]), days.date[corrected])
        tally.add("days_corrected", days.meter[corrected])
        tally.add("days_unchanged", days.meter[~changed & np.isin(days.keys, given)])
    cleaned = clean(days, plan.clean)
    part = f"{plan.batch:04}-{path.name.rpartition('-')[2]:0>5}"
    filled = cleaned.interpolated + cleaned.estimated > 0
    counts = {
        "days": cleaned.kept,
        "days_dropped": ~cleaned.kept,
        "days_filled": filled,
        "spikes": cleaned.spikes,
    }
    for name, count in (
        counts | {"slots_interpolated": cleaned.interpolated, "slots_estimated": cleaned.estimated}
    ).items():
        tally.add(name, days.meter[changed], count[changed])
    if (rows := changed & cleaned.kept).any():
        write_profiles(
            plan.target / "profiles", part, names.take(days.meter[rows]), days.date[rows], cleaned.kwh[rows]
        )
    if (rows := changed & (filled | ~cleaned.kept | (cleaned.spikes > 0))).any():
        marks = {name: column[rows] for name, column in cleaned._asdict().items() if name != "kwh"}
        write_profiles(
            plan.target / "marks", part, names.take(days.meter[rows]), days.date[rows], days.kwh[rows], marks
        )
    return tally, replaced


def _choose_interval(plan: Ingestion, meters: dict[int, int]) -> tuple[int, list[str]]:
    """The coarsest of the meters' own, so that no shape is invented unless asked for."""
    common = math.lcm(*meters)
    found = ", ".join(f"{n:,} at {own} minutes" for own, n in sorted(meters.items()))
    interval = plan.store_interval or plan.interval or common
    if plan.interval and interval != plan.interval:
        raise InputError(
            f"The store has a {interval}-minute interval, so interval={plan.interval} cannot be added to it."
        )
    if not plan.interval and (interval % common or (common > 60 and len(meters) > 1 and not plan.store)):
        raise InputError(
            f"The meters' intervals ({found}) do not go "
            f"together{f' with the store, at {interval}' * bool(plan.store)}. "
            "Set interval= to the minutes wanted; longer readings are then spread evenly."
        )
    if all(interval % own for own in meters) and not plan.store:
        raise InputError(
            f"interval={interval} cannot be made from {min(meters)}-minute data. Use a multiple of "
            f"{min(meters)}."
        )
    spread = " Longer readings are spread evenly." * bool(interval % common)
    return interval, [f"Meters: {found}; the store has {interval}-minute slots.{spread}"]


def _quality(spool: Spool, counts: pd.DataFrame, interval: int, notes: list[str]) -> Quality:
    totals = {name: int(count) for name, count in counts.sum().items()}
    dropped = {
        name: n for name, n in totals.items() if n and name not in ("readings", *DAY_COUNTS, *SLOT_COUNTS)
    }
    quality = {
        "interval": interval,
        "rows": sum(file["rows"] for kind in spool.kinds.values() for file in kind.files),
        "readings": totals["readings"],
        "used": totals["readings"] - sum(dropped.values()),
        "dropped": dropped,
        **{name: totals.get(name, 0) for name in (*DAY_COUNTS, *SLOT_COUNTS)},
        "notes": notes,
        "inputs": [{"files": kind.files, "inferred": list(kind.notes)} for kind in spool.kinds.values()],
        "skipped_files": spool.skipped,
        "meters": {
            meter: {name: n for name, n in row.items() if n} for meter, row in counts.to_dict("index").items()
        },
    }
    return cast(Quality, quality)


def ingest(engine: Engine, files: list[Path], plan: Ingestion) -> Quality:
    """Write profiles/ and marks/ under the plan's target, and return what goes into quality.json."""
    shutil.rmtree(plan.work, ignore_errors=True)
    plan.work.mkdir()
    spool = read_exports(files, plan.work, plan.read)
    meanings = settle(spool, plan.read)
    buckets = defaultdict[Path, dict[int, Series]](dict)
    for note in [note for kind in spool.kinds.values() for note in kind.notes][:20]:
        progress.note(note)
    for series, code in spool.series.items():
        buckets[spool.path(bucket_of(series.meter, spool.buckets))][code] = series
    found = [(path, series) for path, series in buckets.items() if path.exists()]
    assembled = engine.on_cpus(partial(_assemble, plan, meanings), found, "parts")
    meters = defaultdict[int, int](int)
    for own, count in (item for _, _, intervals in assembled for item in intervals.items()):
        meters[own] += count
    interval, notes = _choose_interval(plan, meters) if meters else (0, [])
    work = [
        (path, ids, tally, list(own)) for (path, _), (ids, tally, own) in zip(found, assembled, strict=True)
    ]
    finished = engine.on_cpus(partial(_finish, plan, interval), work, "parts")
    counts = pd.concat(
        pd.DataFrame(tally, ids) for (_, ids, _, _), (tally, _) in zip(work, finished, strict=True)
    )
    quality = _quality(spool, counts.fillna(0).astype(int).sort_index(), interval, notes)
    clashes = quality["dropped"].get("conflicting_duplicate", 0)
    if clashes > plan.clean.max_conflicts * (clashes + quality["used"]):
        raise InputError(
            f"{files[0]}: {clashes:,} readings share a meter and time with a different one. If a "
            "column tells them apart, name it with read.meter, read.register, read.time or "
            "read.period; if they are corrections, set clean.max_conflicts=1."
        )
    if not meters or not (quality["days"] or plan.store):
        reasons = [f"{n:,} {reason}" for reason, n in quality["dropped"].items()] + [
            f"{quality['days_dropped']:,} days too empty"
        ]
        raise InputError(
            f"No day is left of {files[0]} ({', '.join(reasons).replace('_', ' ')}). Check read.flow, "
            "read.interval and clean.max_missing."
        )
    if plan.store:
        replaced = np.concatenate([keys for _, keys in finished])
        carry = partial(growth.carry_file, target=plan.target, replaced=replaced)
        engine.on_cpus(carry, growth.store_files(plan.store), "parts")
    shutil.rmtree(plan.work)
    return quality
