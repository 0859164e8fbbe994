"""How a folder of labels follows its store: what is new in it, and when it must be labelled afresh."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gpujobs.storage.files import Json
from gpujobs.storage.store.history import change_id, changes_of
from gpujobs.storage.store.manifest import MANIFEST, Manifest, read_listing


class News(NamedTuple):
    parts: Manifest  # the store, with only the parts to label
    about: Json  # what the labels then remember of their stores
    afresh: str = ""  # why earlier labels cannot be kept, if they cannot
    empty_delivery: bool = False  # a new file came, and brought no day


def _still_there(path: str | None, identity: str) -> bool:
    file = Path(path or "", MANIFEST)
    return bool(path) and file.exists() and read_listing(file).about.get("identity") == identity


def news_of(store: Manifest, about: Json, last_input: str | None) -> News:
    """Compare a store with what its labels remember. Older labels know only `last_input`."""
    identity = store.about["identity"]
    seen = about.get("seen", {})
    stores = about.get("stores", {})
    since = seen.get(identity, -1)
    later = [change for change in changes_of(store) if change["generation"] > since]
    afresh = ""
    if identity not in seen:
        others = {
            name: stores.get(name, {}).get("path", last_input)
            for name, mark in seen.items()
            if isinstance(mark, int)
        }
        afresh = "was rebuilt"
        if all(_still_there(path, name) for name, path in others.items()):
            afresh = ""
    elif since > store.generation or change_id(store, since) != stores.get(identity, {}).get("change"):
        afresh = "is not as it was when it was last labelled, as after a restore"
    elif any(change["action"] in ("undo", "erase") for change in later):
        afresh = "has lost days to an undo or an erase"
    if afresh:
        seen = {}
        stores = {}
        since = -1
    parts = [part for part in store.tables["profiles"] if part.generation > since]
    place = {"path": str(store.folder), "change": change_id(store, store.generation)}
    remembered = {"seen": seen | {identity: store.generation}, "stores": stores | {identity: place}}
    deliveries = [change for change in later if change["action"] == "ingest" and not change["repeat"]]
    empty = bool(deliveries) and not deliveries[-1]["days"]
    return News(replace(store, tables={"profiles": parts}), remembered, afresh, empty)
