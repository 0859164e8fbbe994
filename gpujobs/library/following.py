"""How a folder of labels follows its store: what is new in it, and when it must be labelled afresh."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpujobs.profiles.calendar import day_number
from gpujobs.storage.files import Json
from gpujobs.storage.lakes.sources import hashed
from gpujobs.storage.store.history import change_id, changes_of
from gpujobs.storage.store.manifest import MANIFEST, Manifest, Remembered, read_listing
from gpujobs.storage.store.removal import Removal


class News(NamedTuple):
    parts: Manifest  # the store, with only the parts to label
    about: Remembered  # what the labels then remember of their stores
    afresh: str = ""  # why earlier labels cannot be kept, if they cannot
    empty_delivery: bool = False  # a new file came, and brought no day
    outdated: Removal = Removal()  # the earlier labels to drop, if they cannot be kept


def without_names(seen: Json) -> Json:
    """Replace the paths of labelled files by their hashes, since a path may hold the id of a meter."""
    return {hashed(name) if os.path.isabs(name) else name: mark for name, mark in seen.items()}


def _still_there(path: str | None, identity: str) -> bool:
    file = Path(path or "", MANIFEST)
    return bool(path) and file.exists() and read_listing(file).about.get("identity") == identity


def _why_afresh(store: Manifest, about: Remembered, last_input: str | None, later: list[Json]) -> str:
    """Say why the earlier labels of a store cannot be kept, or return "" if they can."""
    identity = store.about["identity"]
    seen = about.get("seen", {})
    stores = about.get("stores", {})
    if identity not in seen:
        others = [name for name, mark in seen.items() if isinstance(mark, int)]
        if all(_still_there(stores.get(name, {}).get("path", last_input), name) for name in others):
            return ""
        return "was rebuilt"
    since = seen[identity]
    if since > store.generation or change_id(store, since) != stores.get(identity, {}).get("change"):
        return "is not as it was when it was last labelled, as after a restore"
    if any(change["action"] in ("undo", "erase") for change in later):
        return "has lost days to an undo or an erase"
    return ""


def news_of(store: Manifest, about: Remembered, last_input: str | None, afresh: str = "") -> News:
    """Compare a store with what its labels remember. Older labels know only `last_input`.

    `afresh` is a reason of the caller's own to label every day again.
    """
    identity = store.about["identity"]
    seen = about.get("seen", {})
    stores = about.get("stores", {})
    since = seen.get(identity, -1)
    later = [change for change in changes_of(store) if change["generation"] > since]
    afresh = _why_afresh(store, about, last_input, later) or afresh

    # Trimmed days cannot be labelled again, so their labels stay. Those of later deliveries do not.
    trimmed = np.iinfo(np.int32).min
    if "trimmed_before" in store.about:
        trimmed = day_number(store.about["trimmed_before"], "before")
    outdated = Removal(since=trimmed, days=tuple(stores.get(identity, {}).get("late_days", ())))
    if afresh:
        seen = {}
        stores = {}
        since = -1
    parts = [part for part in store.tables["profiles"] if part.generation > since]
    place = {
        "path": str(store.folder),
        "change": change_id(store, store.generation),
        "late_days": [day for day in store.days("profiles") if day < trimmed],
    }
    remembered: Remembered = {
        "seen": seen | {identity: store.generation},
        "stores": stores | {identity: place},
    }
    deliveries = [change for change in later if change["action"] == "ingest" and not change["repeat"]]
    empty = bool(deliveries) and not deliveries[-1]["days"]
    return News(replace(store, tables={"profiles": parts}), remembered, afresh, empty, outdated)
