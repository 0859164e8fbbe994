"""How a store's earlier files were read, so that later ones of the same layout are read alike."""

import re
from dataclasses import asdict, dataclass, field, replace

from gpujobs.ingestion.files.csv_table import WIDE
from gpujobs.ingestion.files.table import Table
from gpujobs.ingestion.inference.file_group import FileGroup, key_of
from gpujobs.ingestion.parsing.vocabulary import plain_words
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.storage.files import Json

INFERRED_AGAIN = ("flow", "stamp", "cumulative")  # the store's own, or checked against each new file


def layout_of(table: Table) -> str:
    """Name a table's layout by its header, whatever the order of the columns and the meters in it."""
    names = {re.sub(r"\d{3,}", "#", plain_words(name)) for name in table.header[:WIDE]} - {""}
    text = ", ".join(sorted(names)) or f"{len(table.header)} unnamed columns"
    return text if len(text) < 200 else f"{text[:150]}... {key_of(text):016x}"


@dataclass(frozen=True)
class SavedLayouts:
    """The job's `read` keys, and what the store remembers by layout."""

    settings: ReadSettings
    layouts: Json = field(default_factory=dict)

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
        if keys:
            kind.notes[
                f"As for the store's earlier files: {' '.join(f'read.{k}={v}' for k, v in keys.items())}."
            ] = None
        return kind

    @property
    def openings(self) -> list[tuple[int, str | None]]:
        """List the lines to skip and the encodings with which earlier headers were found."""
        keys = [entry.get("keys", {}) for entry in self.layouts.values()]
        given = self.settings
        found = [
            (
                k.get("skip_rows", 0) if given.skip_rows is None else given.skip_rows,
                given.encoding or k.get("encoding"),
            )
            for k in keys
        ]
        return [
            opening for opening in dict.fromkeys(found) if opening != (given.skip_rows or 0, given.encoding)
        ]


def entry_of(kind: FileGroup, inferred: Json) -> Json:
    """Return what a store is to remember of a kind."""
    defaults = asdict(ReadSettings())
    keys = {k: v for k, v in asdict(kind.settings).items() if v != defaults[k] and k not in INFERRED_AGAIN}
    return {"keys": keys, "inferred": kind.earlier | {k: v for k, v in inferred.items() if v is not None}}
