"""What a nightly run has yet to label, and which of its earlier labels still hold."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast

from gpujobs.library.following import news_of, without_names
from gpujobs.library.nightly import labels_without
from gpujobs.notices import Notice, notice
from gpujobs.profiles.preparation import Preparation
from gpujobs.storage.files import find_files, fingerprint
from gpujobs.storage.lakes.listing import Listing
from gpujobs.storage.lakes.sources import hashed
from gpujobs.storage.output import read_record
from gpujobs.storage.store.manifest import Manifest, Remembered, read_manifest, store_at
from gpujobs.workflow.context import JobContext, table_in
from gpujobs.workflow.deliveries import entries_between, list_readings
from gpujobs.workflow.settings import Selecting

LISTS_OF_METERS = ("exclude", "only")
_OTHER_SELECTION = "is read with another selection of days or meters"


class Unseen(NamedTuple):
    """What is to be labelled, and what the labels then remember."""

    readings: Manifest | Listing | None
    old: Manifest | None  # the labels to keep
    about: Remembered
    alarms: list[Notice]


def _selection(config: Selecting) -> list[object]:
    """List what decides which days get a label. A table of meters counts by its content."""
    selection: list[object] = [config.start, config.end, config.interval]
    for key in LISTS_OF_METERS:
        if name := getattr(config, key, None):
            content = b"".join(map(Path.read_bytes, find_files(table_in(key, name), key)))
            selection.append(f"{key} {hashlib.sha256(content).hexdigest()[:16]}")
    if config.clean.max_kw:
        selection.append(config.clean.max_kw)
    return selection


def _warn_of_earlier_selection(job: JobContext) -> None:
    text = (
        "start=, end=, interval= or a list of meters has changed. Earlier labels of readings that are not in "
        "this input stay as they were. To change them too, label all the readings with overwrite=true."
    )
    job.notices.append(notice("earlier_selection_kept", text))


def _of_store(job: JobContext, store: Manifest, old: Manifest | None, is_reselected: bool) -> Unseen:
    about = old.about if old else {}
    reason = ""
    if is_reselected and about.get("seen", {}).keys() <= {store.about["identity"]}:
        reason = _OTHER_SELECTION
    elif is_reselected:
        _warn_of_earlier_selection(job)
        about = {}
    news = news_of(store, about, (read_record(job.path) or {}).get("input_path"), reason)
    if news.afresh and old:
        text = f"The store {news.afresh}, so all its days were labelled again."
        job.notices.append(notice("labelled_again", text))
        old = labels_without(job.engine, old, news.outdated, job.scratch)
        about = {}
    alarms = []
    if news.empty_delivery:
        text = "The latest delivery added no day to the store, and corrected none."
        alarms.append(notice("empty_delivery", text))
    if news.parts.tables["profiles"] or news.afresh:
        return Unseen(news.parts, old, about | news.about, alarms)
    return Unseen(None, old, about | news.about, alarms)


def _of_files(job: JobContext, source: Listing, old: Manifest | None, is_reselected: bool) -> Unseen:
    about = old.about if old else {}
    seen = without_names(about.get("seen", {}))
    if source.snapshot:  # its files are rewritten and deleted, so it counts as one
        marks = {hashed(source.location): source.identity}
    elif source.is_in_place:
        marks = {hashed(entry.name): fingerprint([Path(entry.name)])[:16] for entry in source.entries}
    else:
        marks = {hashed(entry.name): entry.version for entry in source.entries}
    changed = {name for name, mark in marks.items() if is_reselected or seen.get(name) != mark}
    if not changed:
        return Unseen(None, old, about, [])
    if old and (is_reselected or source.snapshot) and seen.keys() <= marks.keys():
        reason = _OTHER_SELECTION if is_reselected else "has a new snapshot"
        job.notices.append(
            notice("labelled_again", f"The input {reason}, so all its days were labelled again.")
        )
        return Unseen(source, None, {"seen": marks}, [])
    if is_reselected:
        _warn_of_earlier_selection(job)
    if not source.snapshot:
        source = replace(source, entries=[entry for entry in source.entries if hashed(entry.name) in changed])
    return Unseen(source, old, about | {"seen": seen | marks}, [])


def find_unseen(job: JobContext, config: Selecting, name: str, old: Manifest | None) -> Unseen:
    """Find the parts or files of the input `name` that are new or changed since the `old` labels."""
    selection = _selection(config)
    is_reselected = old is not None and old.about.get("selection", selection) != selection
    if store := store_at(name):
        unseen = _of_store(job, cast(Manifest, read_manifest(store)), old, is_reselected)
    else:
        unseen = _of_files(job, list_readings(name), old, is_reselected)
    if isinstance(source := unseen.readings, Listing) and not unseen.old:
        dates = Preparation(start=config.start, end=config.end).date_range
        unseen = unseen._replace(readings=replace(source, entries=entries_between(source, dates)))
    return unseen._replace(about=unseen.about | {"selection": selection})
