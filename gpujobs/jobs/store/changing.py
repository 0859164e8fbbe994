"""Undo, erase and trim. Each builds the next generation in `target`, or else says what it would do."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.engines.engine import Engine
from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.vocabulary import plain_words
from gpujobs.jobs.store.kept import StoreRecord
from gpujobs.library.following import without_names
from gpujobs.library.nightly import MISSING, UNFIT
from gpujobs.notices import Notice, as_json, notice
from gpujobs.profiles.calendar import iso_date
from gpujobs.report.page import counted, listing
from gpujobs.storage.files import Json, write_json
from gpujobs.storage.lakes.sources import SOURCES
from gpujobs.storage.output import link_or_copy
from gpujobs.storage.store.commit import retire
from gpujobs.storage.store.history import ACCOUNTS, UNDO, before_latest, changes_of, link_entry, with_change
from gpujobs.storage.store.manifest import MANIFEST, RETIRED, Manifest, Remembered, retired_path
from gpujobs.storage.store.removal import Removal, Removed, holds_any, remove_rows

BY_METER = ("quality.parquet", UNFIT, MISSING)  # tables that no manifest lists
_WORD = re.compile(r"[^\W_]+")


class Change(NamedTuple):
    summary: list[str]
    facts: Json
    manifest: Manifest  # of the target
    record: Json  # its run.json
    notices: tuple[Notice, ...] = ()


class NothingToRemove(InputError):
    """Leaves the folder as it is, and so keeps the chance to undo its latest delivery."""

    def __init__(self, change: Change) -> None:
        self.change = change


def _next(old: Manifest, new: Manifest, target: Path, action: str, **facts: object) -> Manifest:
    """Return the generation after `old`, with the tables of `new`. Other parts are retired."""
    names = {table: [part.name for part in parts] for table, parts in old.tables.items()}
    retired = {}
    if action != "erase":
        retired = retire(old.folder, names, old.retired, target)
    following = replace(new, folder=target, generation=old.generation + 1, retired=retired)
    return with_change(following, changes_of(old), action, **facts)


def _link_others(kept: StoreRecord, target: Path, patterns: tuple[str, ...]) -> None:
    for file in (file for pattern in patterns for file in kept.manifest.folder.glob(pattern)):
        if file.name in kept.record.get("files", ()) and not (target / file.name).exists():
            link_entry(file, target / file.name)


def undo(kept: StoreRecord, target: Path | None) -> Change:
    """Bring back the parts, the remembered keys and the accounts from before the latest delivery."""
    old = kept.manifest
    if not kept.is_store:
        raise InputError(
            f"input={old.folder} holds labels. Undo the delivery in their store, and then run assign."
        )
    before = before_latest(old.folder)
    listed = []
    if before:
        listed = [old.folder / table / part.name for table, parts in before.tables.items() for part in parts]
    sources = [path if path.exists() else retired_path(path) for path in listed]
    if before is None or not all(path.exists() for path in sources):
        raise InputError(
            f"The latest delivery of {old.folder} can no longer be undone. That is possible once, after an "
            "append by this release and before any trim or erase. Restore a backup, or add a delivery that "
            "corrects it."
        )
    latest = next(change for change in changes_of(old) if change["generation"] > before.generation)
    summary = (
        f"The delivery of {latest['time']} {'is' if target else 'would be'} taken back, with its "
        f"{counted(latest['days'], 'days')}, of which {latest['days_corrected']:,} were corrections."
    )
    facts = {"days": latest["days"], "days_corrected": latest["days_corrected"]}
    record = json.loads((old.folder / UNDO / "run.json").read_text("utf-8"))
    if target is None:
        return Change([summary], facts, old, record)
    (target / "profiles").mkdir()
    for path, source in zip(listed, sources, strict=True):
        (target / path.parent.name).mkdir(exist_ok=True)
        link_or_copy(source, target / path.parent.name / path.name)
    for name in set(ACCOUNTS) - {MANIFEST, "run.json", "census.npz"}:
        link_entry(old.folder / UNDO / name, target / name)
    _link_others(kept, target, ("customers.csv", "quality-*.json"))
    (target / f"quality-{before.generation}.json").unlink(missing_ok=True)
    return Change([summary], facts, _next(old, before, target, "undo", **facts), record)


def _without(
    engine: Engine, kept: StoreRecord, removal: Removal, target: Path | None
) -> tuple[Manifest, dict[str, Removed]]:
    old = kept.manifest
    tables = [*old.tables, *(name for name in BY_METER if (old.folder / name).is_dir())]
    removed = {table: remove_rows(engine, old, table, removal, target) for table in tables}
    return replace(old, tables={table: removed[table].parts for table in old.tables}), removed


def trim(engine: Engine, kept: StoreRecord, before: int, target: Path | None) -> Change:
    """Drop the days before a date."""
    old = kept.manifest
    date = iso_date(before)
    if not any(part.dates and part.dates[-1][1] >= before for part in old.tables[kept.table]):
        raise InputError(f"before={date} would leave {old.folder} without a dated row. Give an earlier date.")
    new, removed = _without(engine, kept, Removal(before=before), target)
    facts = {"days": removed[kept.table].rows, "before": date}
    summary = [
        f"{'Dropped' if target else 'It would drop'} {counted(removed[kept.table].rows, kept.unit)} before "
        f"{date}."
    ]
    if target is None:
        return Change(summary, facts, old, kept.record)
    if not any(table.rows for table in removed.values()):
        raise NothingToRemove(Change(summary, facts, old, kept.record))
    _link_others(
        kept,
        target,
        ("customers.csv", "quality*.json", "metrics.json", "report.html", "config.yaml", SOURCES),
    )
    new = replace(new, about=new.about | {"trimmed_before": max(date, new.about.get("trimmed_before", date))})
    return Change(summary, facts, _next(old, new, target, "trim", **facts), kept.record)


def _names_a_meter(name: str, entry: Json, ids: set[str]) -> bool:
    """Return whether a remembered layout has an id in its header, as one with a column for each meter has."""
    pins = entry.get("inferred", {}).get("pins", {})
    if pins.get("shape", "wide") != "wide":
        return False
    texts = f"{name}+{pins.get('value', '')}+{entry.get('keys', {}).get('value', '')}"
    names = (re.sub(r" [kmg]?wh?$", "", plain_words(text)) for text in re.split(r", |\+|\.\.", texts))
    return not ids.isdisjoint(names)


def _forgetting(about: Remembered, ids: set[str]) -> tuple[Remembered, bool]:
    """Return a manifest's notes without text that may name the meters, and whether a layout went."""
    words = set(map(plain_words, ids))
    layouts = {
        name: entry
        for name, entry in about.get("layouts", {}).items()
        if not _names_a_meter(name, entry, words)
    }
    for entry in layouts.values():
        owners = entry.get("inferred", {}).get("owners", {})
        for meter in ids.intersection(owners):
            del owners[meter]
    cleaned = {
        "layouts": layouts,
        "changes": [change | {"source": ""} for change in about.get("changes", [])],
        "seen": without_names(about.get("seen", {})),
    }
    is_layout_lost = len(layouts) < len(about.get("layouts", {}))
    kept = {key: cleaned.get(key, value) for key, value in about.items()}
    return cast(Remembered, kept), is_layout_lost


def _is_named_beside_the_tables(kept: StoreRecord, meters: pa.Array) -> bool:
    """Return whether any of the meters is in a retired part, or in the accounts of deliveries."""
    folder = kept.manifest.folder
    old_parts = [*(folder / RETIRED).glob("*"), *(folder / UNDO).glob("*.parquet/*")]
    if any(holds_any(file, Removal(meters)) for file in old_parts):
        return True
    accounts = [folder / name for name in ("run.json", *kept.record.get("files", ()))]
    words = set()
    for file in [*accounts, *(folder / UNDO).glob("*")]:
        if file.suffix in (".json", ".csv", ".yaml") and file.exists():
            words.update(_WORD.findall(file.read_text("utf-8").casefold()))
    return any(words.issuperset(_WORD.findall(meter.casefold())) for meter in meters.to_pylist())


def _erase_accounts(kept: StoreRecord, ids: set[str], target: Path) -> None:
    """Write the small files without the meters, and without the free text that could name them."""
    for file in (kept.manifest.folder / name for name in kept.record.get("files", ())):
        if file.match("quality*.json") and file.exists():
            quality = json.loads(file.read_text("utf-8"))
            meters = {
                meter: counts for meter, counts in quality.get("meters", {}).items() if meter not in ids
            }
            write_json(
                target / file.name,
                quality | {"meters": meters, "inputs": [], **as_json([]), "skipped_files": []},
            )
        elif file.name == "customers.csv" and file.exists():
            customers = pd.read_csv(file, dtype=str, keep_default_na=False)
            customers[~customers["meter_id"].isin(ids)].to_csv(target / file.name, index=False)


def erase(engine: Engine, kept: StoreRecord, meters: pa.Array, listed: int, target: Path | None) -> Change:
    """Remove meters from every file. The first `listed` are ids, and a further one may be a header."""
    old = kept.manifest
    new, removed = _without(engine, kept, Removal(meters), target)
    found = np.any([table.found for table in removed.values()], axis=0)
    facts = {"meters": int(found.sum()), "days": removed[kept.table].rows}
    summary = [
        f"{'Erased' if target else 'It would erase'} {counted(facts['meters'], 'meters')}, with "
        f"{counted(facts['days'], kept.unit)}.",
        "Nothing of them is kept for jobs that are reading now, which may stop and must then be run again.",
    ]
    notices = []
    if absent := int((~found[:listed]).sum()):
        notices.append(
            notice(
                "erased_meters_absent",
                f"{absent:,} of the listed meters had no rows here. Check that their ids are spelled as "
                "stored.",
            )
        )
    if theirs := sorted(
        {file.name for file in old.folder.iterdir()} - {*kept.record.get("files", ()), "run.json"}
    ):
        notices.append(
            notice(
                "added_files_kept",
                f"Files that you added are kept unread, and may name the meters: {listing(theirs[:10])}.",
                theirs[0],
            )
        )
    if target is None:
        return Change(summary, facts, old, kept.record, tuple(notices))
    if not found.any() and not _is_named_beside_the_tables(kept, meters[:listed]):
        raise NothingToRemove(Change(summary[:1], facts, old, kept.record, tuple(notices)))
    ids = set(meters.to_pylist())
    _link_others(kept, target, (SOURCES,))
    about, lost_layout = _forgetting(old.about, ids)
    if lost_layout:
        notices.append(
            notice(
                "layout_forgotten",
                "A remembered layout named an erased meter, and is forgotten. Give its read keys again with "
                "its next file.",
            )
        )
    _erase_accounts(kept, ids, target)
    config = kept.record.get("config", {})
    config = config | {"input": None, "read": {"flow": config.get("read", {}).get("flow", "import")}}
    record: Json = kept.record | {"config": config, "input_path": None, "summary": []}
    manifest = _next(replace(old, about=about), replace(new, about=about), target, "erase", **facts)
    return Change(summary, facts, manifest, record, tuple(notices))
