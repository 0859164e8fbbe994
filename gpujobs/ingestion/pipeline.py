"""Exports to a store: spool them, make the days of each range of meters as a task, and pack those."""

import itertools
import math
import operator
import shutil
import uuid
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa

from gpujobs import progress
from gpujobs.compute.engines.checkpoints import once
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import add
from gpujobs.errors import InputError
from gpujobs.ingestion.daily import unit_check
from gpujobs.ingestion.daily.append import MergedDays, context_dates, merge_with_store
from gpujobs.ingestion.daily.build import BuildOptions, assemble
from gpujobs.ingestion.daily.cleaning import clean
from gpujobs.ingestion.daily.clock import Clock, clock_of
from gpujobs.ingestion.daily.ledger import dates_near, near
from gpujobs.ingestion.daily.lost_days import lost_days
from gpujobs.ingestion.daily.outages import Zeros
from gpujobs.ingestion.daily.outliers import screening_record, without_impossible
from gpujobs.ingestion.daily.quality import (
    DAY_COUNTS,
    DETAIL,
    MAX_FILES,
    REASONS,
    SLOT_COUNTS,
    FileRows,
    Inputs,
    MeterCounts,
    Quality,
    counts_of,
)
from gpujobs.ingestion.daily.selection import days_within, entries_within
from gpujobs.ingestion.daily.self_checks import (
    coarsened,
    lost_to_a_register,
    older_records,
    totals_as_meters,
    with_implied_day,
)
from gpujobs.ingestion.formats.detect import Spooled, read_exports
from gpujobs.ingestion.formats.presets import hinting
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts, entry_of
from gpujobs.ingestion.inference.timestamps import NO_TIME
from gpujobs.ingestion.parsing.vocabulary import names_totals
from gpujobs.ingestion.readings.duplicates import Conflicts, check_clashes
from gpujobs.ingestion.readings.interpret import Settled, interpret
from gpujobs.ingestion.readings.staged import Interpretation, MeterCounters, load_records
from gpujobs.ingestion.settings import CleanSettings, ReadSettings
from gpujobs.notices import Notice, warning_texts
from gpujobs.profiles.calendar import DaysOff, iso_date
from gpujobs.storage.identity import KeyRange, halvings
from gpujobs.storage.lakes.dates import ALL_DATES, Dates
from gpujobs.storage.output import link_or_copy
from gpujobs.storage.shuffle.runs import merge_by_key
from gpujobs.storage.shuffle.scratch import total_once
from gpujobs.storage.store.commit import carry_parts_forward, mark_replaced
from gpujobs.storage.store.manifest import Manifest, Part, Remembered
from gpujobs.storage.store.plausibility import Screening
from gpujobs.storage.store.writer import RowsByDate, stage_rows, write_parts
from gpujobs.units import SECONDS_PER_DAY

BUCKET_READINGS = 1_500_000  # for a task: few enough to stay near the cache
MAX_BUCKETS = 1 << 16
MAX_WARNINGS = 40
_ONLY_REASONS = {  # what to say if every reading was left out for one reason
    "": "Export at least one whole day. If it has one, check read.interval and clean.max_missing.",
    "not_active_energy": "It holds no electric energy. If it does, set read.imports and read.unit.",
    "no_meter": "No row has a meter's id. Name its column with read.meter, or set read.meter=none.",
    "other_flow": "It holds another flow: set read.flow to it, or name the use with read.imports.",
}
TABLES = ("profiles", "marks", "ledger")


@dataclass(frozen=True)
class Ingestion:
    read: ReadSettings
    clean: CleanSettings
    interval: int | None
    target: Path
    work: Path  # outlives a failure, so that the same ingest resumes
    store: Manifest | None = None  # to add to; its parts are in the order of keys
    accept_level: bool = False
    preview: bool = False  # read only the ends of the input
    dates: Dates = ALL_DATES  # of the days to keep
    days_off: DaysOff | None = None  # for filling gaps; None is the store's, or Saturday and Sunday


@dataclass(frozen=True)
class _Made:
    """What the tasks report. Its size does not grow with the meters."""

    counts: dict[str, int] = field(default_factory=dict)
    meters: list[MeterCounts] = field(default_factory=list)
    intervals: dict[int, int] = field(default_factory=dict)
    clashes: Conflicts = field(default_factory=dict)
    rows: dict[str, RowsByDate] = field(default_factory=dict)  # by table
    stale: dict[tuple[str, str], int] = field(default_factory=dict)  # the tables and parts that lose rows
    levels: dict[str, np.ndarray] = field(default_factory=dict)
    outliers: Screening = field(default_factory=Screening)
    zeros: Zeros = field(default_factory=Zeros)

    def __add__(self, other: "_Made") -> "_Made":
        both = _Made(**add(vars(self), vars(other)))
        if not both.meters:
            return both
        return replace(both, meters=[reduce(operator.add, both.meters)])


def _make_days(
    number: int,
    count: int,
    meanings: list[Interpretation],
    rules: BuildOptions,
    plan: Ingestion,
    folder: Path,
) -> _Made:
    """Assemble and clean one range of meters, and hand its rows in."""
    ids, kinds = load_records(plan.work / "spool", meanings, KeyRange().share(number, count))
    if not kinds:
        return _Made()
    tally = MeterCounters(ids)
    new, intervals, clashes, entries = assemble(kinds, meanings, rules, tally)
    lost = lost_days(kinds, new, plan.dates, tally)
    tally.add("days_dropped", lost)
    del kinds
    new, outliers = without_impossible(new, rules.store, plan.clean.max_kw, tally)
    new = days_within(new, plan.dates)
    entries = entries_within(entries, plan.dates)
    if rules.store:
        grown = merge_with_store(rules.store, ids, new, plan.clean)
    else:
        grown = MergedDays.afresh(new)
    days = grown.days
    changed = grown.changed
    cleaned = clean(days, plan.clean, changed | grown.again, grown.recent, plan.days_off)
    filled = cleaned.interpolated + cleaned.estimated > 0
    written = changed | (grown.again & cleaned.kept)
    counts = {
        "days": cleaned.kept,
        "days_dropped": ~cleaned.kept,
        "days_filled": filled,
        "days_corrected": grown.stored,
    }
    counts |= {
        "spikes": cleaned.spikes,
        "slots_interpolated": cleaned.interpolated,
        "slots_estimated": cleaned.estimated,
    }
    for name, per_day in counts.items():
        tally.add(name, days.meter[changed], per_day[changed])
    tally.add("days_unchanged", new.meter[~changed[np.searchsorted(days.keys, new.keys)]])

    def named(meters: np.ndarray) -> pa.Array:
        return pa.DictionaryArray.from_arrays(meters.astype(np.int32), ids)

    kept = days._replace(kwh=cleaned.kwh).where(written & cleaned.kept)
    marked = written & (filled | ~cleaned.kept | (cleaned.spikes > 0))
    marks = {name: column[marked] for name, column in cleaned._asdict().items()} | {"kwh": days.kwh[marked]}
    rows = {
        "profiles": stage_rows(folder / "profiles", number, named(kept.meter), kept.date, {"kwh": kept.kwh}),
        "marks": stage_rows(folder / "marks", number, named(days.meter[marked]), days.date[marked], marks),
    }
    replaced = written & grown.stored
    mark_replaced(folder / "replaced", number, named(days.meter[replaced]), days.date[replaced])
    stale = {
        (table, part): 1 for table, part, keys in grown.parts if near(keys, days.keys[replaced], 0, 0).any()
    }
    if entries:
        rows["ledger"] = stage_rows(
            folder / "ledger", number, named(entries.meter), entries.date, entries.columns
        )
        if entries.stale:
            mark_replaced(folder / "replaced-ledger", number, named(entries.meter), entries.date)
        stale |= {("ledger", part): 1 for part in entries.stale}
    levels = {"days": unit_check.histogram(np.abs(kept.kwh.sum(axis=1)))}
    if grown.means:
        levels |= {"ratios": unit_check.ratios(new, grown.means)}
    totals, meters = counts_of(tally, folder / DETAIL, number)
    totals["days_of_totals"] = int(names_totals(ids)[kept.meter].sum())
    if "counted_in_another_register" in tally:
        totals["days_lost_to_a_register"] = int((tally["counted_in_another_register"][lost] > 0).sum())
    return _Made(totals, [meters], intervals, clashes, rows, stale, levels, outliers, Zeros.of(grown))


def _first_guess(meanings: list[Interpretation]) -> int:
    """Return the interval that the stamps suggest.

    If the meters turn out to have another, the days are made again.
    """
    intervals = [
        m.settings.interval or (int(np.median(m.times.lengths)) or m.times.step) // 60 for m in meanings
    ]
    return math.lcm(*(minutes for minutes in intervals if minutes and SECONDS_PER_DAY // 60 % minutes == 0))


def _choose_interval(plan: Ingestion, meters: dict[int, int]) -> tuple[int, str]:
    """Choose the coarsest of the meters' intervals, so that no shape is invented unless asked for."""
    common = math.lcm(*meters)
    found = ", ".join(f"{n:,} at {minutes} minutes" for minutes, n in sorted(meters.items()))
    if plan.store:
        interval = plan.store.about["interval"]
    else:
        interval = plan.interval or common
    if not plan.interval and (interval % common or (common > 60 and len(meters) > 1 and not plan.store)):
        with_store = f" with the store, at {interval}" if plan.store else ""
        raise InputError(
            f"The meters' intervals ({found}) do not go together{with_store}. Set interval= to the minutes "
            "wanted; longer readings are then spread evenly. To read one sheet of a workbook, set read.sheet."
        )
    if all(interval % minutes for minutes in meters) and not plan.store:
        raise InputError(
            f"interval={interval} cannot be made from {min(meters)}-minute data. Use a multiple of "
            f"{min(meters)}."
        )
    spread = ""
    if interval % common:
        spread = " Longer readings are spread evenly."
    return interval, f"Meters: {found}; the store has {interval}-minute slots.{spread}"


def _days(
    engine: Engine, spooled: Spooled, meanings: list[Interpretation], plan: Ingestion
) -> tuple[_Made, int, list[str]]:
    store = plan.store
    interval = plan.interval or _first_guess(meanings)
    if store:
        instants = np.concatenate([meaning.times.instants for meaning in meanings])
        days = dates_near(instants[instants != NO_TIME] // SECONDS_PER_DAY, 1, 1)
        interval = store.about["interval"]
        store = store.around(context_dates(days, store))
    count = min(halvings(sum(kind.readings for kind in spooled.kinds), BUCKET_READINGS), MAX_BUCKETS)
    while True:
        folder = plan.work / f"days-{interval}"
        rules = BuildOptions(plan.read.flow, plan.clean.conflicts, interval, store)
        folder.mkdir(exist_ok=True)
        made = total_once(
            engine,
            folder / "done",
            range(count),
            _make_days,
            count,
            meanings,
            rules,
            replace(plan, store=None),
            folder,
        )
        if not made.intervals:
            return made, interval, []
        interval, note = _choose_interval(plan, made.intervals)
        if interval == rules.interval:
            return made, interval, [note]
        shutil.rmtree(folder)


def _notices(spooled: Spooled, settled: list[Settled]) -> list[Notice]:
    """List the notices of every kind of file. Where there are several kinds, each names its first file."""
    notices = []
    for kind, found in zip(spooled.kinds, settled, strict=True):
        file = next(iter(kind.rows))
        prefix = f"{Path(file).name}: " if len(settled) > 1 else ""
        notices += [each.about(file, prefix) for each in found.notices]
    return list(dict.fromkeys(notices))


def _quality(
    spooled: Spooled, settled: list[Settled], made: _Made, interval: int, notes: list[str]
) -> Quality:
    counts = made.counts
    dates = made.rows["profiles"] or made.rows["marks"]
    dropped = {name: counts[name] for name in REASONS if counts[name]}
    typical = unit_check.median_of(made.levels["days"])
    minutes = min(made.intervals, default=interval)
    settled = [with_implied_day(*each, typical, minutes) for each in zip(spooled.kinds, settled, strict=True)]
    notices = _notices(spooled, settled)[:MAX_WARNINGS]
    notices += totals_as_meters(counts["days_of_totals"], counts["meters"])
    inputs = [
        Inputs(
            files=[
                FileRows(file=name, rows=rows)
                for name, rows in itertools.islice(kind.rows.items(), MAX_FILES)
            ],
            file_count=len(kind.rows),
            inferred=found.notes,
            columns=kind.roles[:200],
            keys=found.pins,
        )
        for kind, found in zip(spooled.kinds, settled, strict=True)
    ]
    quality = {
        "interval": interval,
        "rows": sum(sum(kind.rows.values()) for kind in spooled.kinds),
        "readings": counts["readings"],
        "used": counts["readings"] - sum(dropped.values()),
        "dropped": dropped,
        **{name: counts[name] for name in (*DAY_COUNTS, *SLOT_COUNTS)},
        "first_date": iso_date(min(dates)) if dates else None,
        "last_date": iso_date(max(dates)) if dates else None,
        "typical_kwh_a_day": float(f"{typical:.2g}"),
        "notices": notices,
        "notes": notes,
        "inputs": inputs,
        "skipped_files": spooled.skipped[:MAX_FILES],
        "meter_count": counts["meters"],
        "meters_are_complete": made.meters[0].complete,
        "meter_detail": DETAIL,
        "meters": made.meters[0].by_meter(),
    }
    return cast(Quality, quality)


def _check(
    quality: Quality, made: _Made, meanings: list[Interpretation], plan: Ingestion, name: str, versioned: bool
) -> None:
    """Refuse what the data as a whole shows to be misread."""
    dropped = quality["dropped"]
    used = quality["used"]
    if plan.clean.max_conflicts < 1:
        check_clashes(made.clashes, meanings, dropped.get("duplicate", 0), name)
    clashes = dropped.get("conflicting_duplicate", 0)
    resets = dropped.get("register_reset", 0)
    if not versioned and clashes > plan.clean.max_conflicts * (clashes + used):
        raise InputError(
            f"{name}: {clashes:,} readings share a meter and time with a different one. If a column tells "
            f"them apart, name it with "
            "read.meter, read.register, read.time or read.period; if they are corrections, set "
            "clean.max_conflicts=1. If they are samples of power, set read.unit=W and read.sampled=true."
        )
    if resets > max(20, used / 5):
        raise InputError(
            f"{name}: its register falls or leaps {resets:,} times. If a column tells two registers apart, "
            f"name it with read.register; if the values are use, set read.cumulative=false."
        )
    reasons = ", ".join(
        [*(f"{n:,} {reason}" for reason, n in dropped.items()), f"{quality['days_dropped']:,} days too empty"]
    )
    quality["notices"] += made.outliers.notices("They are filled like other gaps.")
    only_levels = plan.store and made.rows.get("ledger")
    if not (made.intervals or only_levels) or not (quality["days"] or plan.store or plan.preview):
        advice = _ONLY_REASONS.get(" ".join(dropped), "Check read.flow, read.interval and clean.max_missing.")
        if plan.dates != ALL_DATES:
            advice = f"Check start= and end=. {advice}"
        sentences = [f"No day is left of {name} ({reasons.replace('_', ' ')}).", advice]
        raise InputError(" ".join(sentences + warning_texts(quality["notices"])))
    if "ratios" in made.levels and not plan.accept_level:
        quality["notices"] += unit_check.check_level(made.levels["ratios"], name)
    if not plan.accept_level:
        quality["notices"] += made.zeros.check(name, plan.read.flow)


class Ingested(NamedTuple):
    quality: Quality
    manifest: Manifest  # of the target, and not yet saved
    whole: bool  # false after a glance at a large input


def _interpret(engine: Engine, spooled: Spooled, plan: Ingestion, source: str) -> list[Settled]:
    """Settle what each kind of file means, and refuse any assumption under read.strict."""
    settled = engine.on_cpus(partial(interpret, spool=plan.work / "spool"), spooled.kinds)
    notes = dict.fromkeys(note for found in settled for note in found.notes)
    for note in itertools.islice(notes, 0 if plan.preview else 20):
        progress.note(note)
    assumed = [found.text for found in _notices(spooled, settled) if found.is_assumed]
    if plan.read.strict and assumed:
        raise InputError(
            f"read.strict=true, and {source} cannot be read without assuming. {' '.join(assumed[:8])}"
        )
    return settled


def _read_days(
    engine: Engine, files: list[Path], memory: SavedLayouts, plan: Ingestion, source: str
) -> tuple[Spooled, list[Settled], _Made, int, list[str]]:
    """Take the files through the spool into days in scratch, and give their interval with its notes."""
    spooled = read_exports(engine, files, plan.work / "spool", memory, plan.preview)
    for kind in spooled.kinds:
        merge_by_key(engine, plan.work / "spool" / kind.name)
    with hinting(spooled.kinds[0].preset):
        settled = _interpret(engine, spooled, plan, source)
        meanings = [found.meaning for found in settled]
        return spooled, settled, *_days(engine, spooled, meanings, plan)


def _write_tables(
    engine: Engine, old: Manifest, made: _Made, interval: int, plan: Ingestion
) -> dict[str, list[Part]]:
    """Write the new parts of each table, and carry the store's other parts forward."""
    folder = plan.work / f"days-{interval}"
    if plan.preview:  # which shows only its own days
        old = replace(old, tables={})
    tables = {}
    for table in TABLES:
        stale = {part for name, part in made.stale if name == table}
        replaced = folder / ("replaced-ledger" if table == "ledger" else "replaced")
        tables[table] = carry_parts_forward(engine, old, table, stale, replaced, plan.target) + write_parts(
            engine,
            folder / table,
            made.rows.get(table, {}),
            plan.target / table,
            old.generation + 1,
            stored=sum(part.rows for part in old.tables.get(table, ())),
        )
    shutil.copytree(folder / DETAIL, plan.target / DETAIL, copy_function=link_or_copy, dirs_exist_ok=True)
    return tables


def ingest(engine: Engine, files: list[Path], plan: Ingestion) -> Ingested:
    """Write a store under the plan's target: the plan's own store, with the files' readings added."""
    plan.work.mkdir(parents=True, exist_ok=True)
    source = f"{files[0]} and {len(files) - 1:,} more" if len(files) > 1 else str(files[0])
    old = plan.store or Manifest(plan.target, {}, -1)
    layouts = dict(old.about.get("layouts", {}))
    earlier = Clock.of(old.about)
    days_off = plan.days_off or DaysOff.of(None, old.about.get("weekend"))
    plan = replace(plan, days_off=days_off)
    memory = SavedLayouts(plan.read, layouts, earlier.zone if earlier.stated else None)

    reading = partial(_read_days, engine, files, memory, plan, source)
    spooled, settled, made, interval, notes = once(plan.work / "made", reading)
    shutil.rmtree(plan.work / "spool", ignore_errors=True)  # a third of the scratch space
    meanings = [found.meaning for found in settled]
    with hinting(spooled.kinds[0].preset):
        quality = _quality(spooled, settled, made, interval, notes)
        _check(quality, made, meanings, plan, source, all(len(kind.issued) > 1 for kind in spooled.kinds))

    notices = quality["notices"]
    clock = clock_of(spooled.kinds, meanings, earlier if plan.store else None, notices)
    notices += older_records(spooled.kinds, quality["days_corrected"])
    notices += lost_to_a_register(made.counts.get("days_lost_to_a_register", 0))
    if not (plan.interval or plan.store):
        notices += coarsened(interval, made.intervals, _first_guess(meanings))
    quality["notices"] = [found.about(found.source or source) for found in notices]

    tables = _write_tables(engine, old, made, interval, plan)
    for kind, found in zip(spooled.kinds, settled, strict=True):
        layouts[kind.layout] = entry_of(kind, found.inferred, set(made.intervals))
    about: Remembered = {
        "interval": interval,
        "flow": plan.read.flow,
        "weekend": days_off.weekend_names,
        **clock.to_json(),
        **screening_record(plan.store, made.outliers),
        "layouts": layouts,
        "identity": old.about.get("identity") or uuid.uuid4().hex,
    }
    if "trimmed_before" in old.about:
        about["trimmed_before"] = old.about["trimmed_before"]
    return Ingested(quality, Manifest(plan.target, tables, old.generation + 1, about), spooled.whole)
