"""The files that a store has read of each folder or table, so that an append reads only what is new."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from gpujobs.storage.files import Json
from gpujobs.storage.lakes.dates import MARGIN, Dates
from gpujobs.storage.lakes.listing import Entry, Listing

SOURCES = "sources.json"
MAX_SOURCES = 16  # an earlier one is forgotten, and is then read whole again


def hashed(*values: object) -> str:
    """Hash some values. A file's name may hold the id of a meter, and so is not kept."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


class Unread(NamedTuple):
    entries: list[Entry]
    may_have_lost_rows: bool  # that the store has read
    sources: Json  # what the store remembers once it has read the entries

    def save(self, store: Path) -> None:
        """Write what the store is to remember."""
        (store / SOURCES).write_text(json.dumps(self.sources), "utf-8")


def sources_of(store: Path | None) -> Json:
    """Read what a store remembers. One from an earlier release remembers nothing."""
    if store is None or not (store / SOURCES).exists():
        return {}
    return json.loads((store / SOURCES).read_text("utf-8"))


def _mark(entry: Entry, dates: Dates, keys: Json) -> str:
    """Hash all that decides what a file adds to a store: the keys, and which of its dates are wanted."""
    return hashed(max(dates[0], entry.dates[0]), min(dates[1], entry.dates[1]), keys)


def unread_files(
    store: Path | None, listing: Listing, wanted: Sequence[Entry], dates: Dates, keys: Json
) -> Unread:
    """Choose among the wanted entries those that are new, rewritten, or to be read in another way.

    A file that is read again would undo the corrections in later files of its dates, so those are read too.
    """
    sources = sources_of(store)
    source = hashed(listing.location)
    earlier = sources.pop(source, {"snapshot": {}, "files": {}})
    present = {hashed(entry.name, entry.version) for entry in listing.entries}
    marks = {file: mark for file, mark in earlier["files"].items() if file in present}
    lost_rows = len(marks) < len(earlier["files"]) and not listing.only_gained_rows(earlier["snapshot"])
    known = set(earlier.get("names", ()))
    entries = []
    repeated: set[Dates] = set()  # the dates of the files that are read again
    for entry in wanted:
        file = hashed(entry.name, entry.version)
        mark = _mark(entry, dates, keys)
        if marks.get(file) == mark and not any(map(entry.meets, repeated)):
            continue
        if file in marks or hashed(entry.name) in known:
            first, last = entry.dates
            repeated.add((first + 2 * MARGIN, last - 2 * MARGIN))  # without its margin or the other file's
        entries.append(entry)
        marks[file] = mark
    names = [hashed(entry.name) for entry in listing.entries]
    sources[source] = {"snapshot": listing.snapshot, "files": marks, "names": names}
    return Unread(entries, lost_rows, dict(list(sources.items())[-MAX_SOURCES:]))
