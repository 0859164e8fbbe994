"""How a store's earlier files were read, so that later ones of the same layout are read alike."""

import re
from dataclasses import dataclass, field, replace

from gpujobs.ingestion.files.csv_table import WIDE
from gpujobs.ingestion.files.table import Table
from gpujobs.ingestion.inference.file_group import FileGroup, key_of
from gpujobs.ingestion.parsing.vocabulary import plain_words
from gpujobs.ingestion.settings import ReadSettings, changed_keys
from gpujobs.storage.files import Json

# The store's own, or checked against each new file.
INFERRED_AGAIN = ("flow", "stamp", "cumulative", "strict")
SCALING_KEYS = ("unit", "multiplier", "utc", "clock")  # which change energy or time unseen


def layout_of(table: Table) -> str:
    """Name a table's layout by its header, whatever the order of the columns and the meters in it."""
    names = {re.sub(r"\d{3,}", "#", plain_words(name)) for name in table.header[:WIDE]} - {""}
    text = ", ".join(sorted(names)) or f"{len(table.header)} unnamed columns"
    if len(text) < 200:
        return text
    return f"{text[:150]}... {key_of(text):016x}"


@dataclass(frozen=True)
class SavedLayouts:
    """The job's `read` keys, and what the store remembers by layout."""

    settings: ReadSettings
    layouts: Json = field(default_factory=dict)
    zone: str | None = None  # of the store, to which stamps in UTC are brought

    def kind(self, layout: str) -> FileGroup:
        """Start a kind of this layout, with the remembered keys under any that are given now."""
        entry = self.layouts.get(layout, {})
        defaults = ReadSettings()
        keys = {
            name: value
            for name, value in entry.get("keys", {}).items()
            if getattr(self.settings, name) == getattr(defaults, name)
        }
        kind = FileGroup(layout, replace(self.settings, **keys), entry.get("inferred", {}), frozenset(keys))
        kind.store_zone = self.zone
        kind.remembered = entry.get("keys", {})
        for key in keys.keys() & kind.earlier.get("unconfirmed", ()):
            kind.warn(
                "earlier_key_applied",
                f"read.{key}={keys[key]} was given for one earlier delivery, and is applied to this one too. "
                "Give it again to confirm it, or give the right value.",
            )
        if keys:
            kind.notes[
                f"As for the store's earlier files: {' '.join(f'read.{k}={v}' for k, v in keys.items())}."
            ] = None
        return kind

    def knowing(self, layout: str, owners: dict[str, str]) -> "SavedLayouts":
        """Add to what is remembered of whose each short id is."""
        entry = self.layouts.get(layout, {})
        inferred = entry.get("inferred", {})
        inferred = inferred | {"owners": inferred.get("owners", {}) | owners}
        return replace(self, layouts=self.layouts | {layout: entry | {"inferred": inferred}})

    def earlier_settings(self) -> list[ReadSettings]:
        """List the keys of each remembered layout, under any that are given now."""
        return [self.kind(layout).settings for layout in self.layouts]


def _given_late(kind: FileGroup, keys: Json) -> set[str]:
    """Name the keys that are given now, for a layout whose earlier files were read without them."""
    return {key for key, value in keys.items() if kind.earlier and kind.remembered.get(key) != value}


def entry_of(kind: FileGroup, inferred: Json, intervals: set[int]) -> Json:
    """Return what a store is to remember of a kind, whose meters have these intervals."""
    keys = {key: value for key, value in changed_keys(kind.settings).items() if key not in INFERRED_AGAIN}
    earlier = kind.earlier
    late = _given_late(kind, keys)
    if earlier and ("unit" in late and kind.units - {keys["unit"]}):  # it overrode what the files state
        del keys["unit"]
    if "interval" in late:
        del keys["interval"]
    if earlier.get("stamp") and inferred.get("stamp") != earlier["stamp"] == inferred.get("stamp_evidence"):
        inferred = {key: value for key, value in inferred.items() if not key.startswith("stamp")}
    unconfirmed = late | (set(earlier.get("unconfirmed", ())) & kind.inherited)
    one_interval = len(intervals) == 1 and earlier.get("interval") in (None, *intervals)
    more = {
        "interval": min(intervals) if one_interval else 0,
        "issued": max([*kind.issued, earlier.get("issued", 0)]) or None,
        "owners": earlier.get("owners", {}) | dict(kind.owners) or None,
        "full_names": not kind.has_short_names,
        "header": kind.header,
        "unconfirmed": sorted(
            key for key in unconfirmed if key in SCALING_KEYS and keys.get(key) not in (None, "1", "kwh")
        ),
        "pins": kind.pins,
    }
    return {"keys": keys, "inferred": earlier | {k: v for k, v in (inferred | more).items() if v is not None}}
