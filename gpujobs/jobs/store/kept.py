"""A store or a folder of labels, of any format version, as the job `store` sees it."""

from pathlib import Path
from typing import NamedTuple

from gpujobs.errors import InputError
from gpujobs.library.nightly import LABELS
from gpujobs.storage.files import Json
from gpujobs.storage.output import STORE_VERSION, check_version, read_record
from gpujobs.storage.store.manifest import MANIFEST, Manifest, read_listing, read_manifest, store_at
from gpujobs.storage.store.parts import surveyed


class StoreRecord(NamedTuple):
    manifest: Manifest
    record: Json
    table: str  # its main one
    listed: bool  # false for a format that has no manifest, which is then made from the files

    @property
    def is_store(self) -> bool:
        """Return whether it holds readings, and not labels."""
        return self.table != LABELS

    @property
    def unit(self) -> str:
        """Name what its rows are."""
        return "days" if self.is_store else "labels"


def open_kept(path: Path, checked: bool = True) -> StoreRecord:
    """Open a store or a folder of labels. Unless `checked`, its parts need not be as its manifest says."""
    store_at(str(path))  # which refuses a torn copy
    record = read_record(path) or {}
    if record.get("job") not in ("ingest", "synth", "assign"):
        raise InputError(
            f"input={path} is neither a store nor a folder of labels. Give an output of ingest or assign."
        )
    check_version(record.get("format_version"), path, STORE_VERSION)
    table = LABELS if record["job"] == "assign" else "profiles"
    if (path / MANIFEST).exists():
        return StoreRecord(
            (read_manifest(path) if checked else None) or read_listing(path / MANIFEST), record, table, True
        )
    files = {
        name: sorted((path / name).glob("[!._]*")) for name in (table, "marks") if (path / name).is_dir()
    }
    tables = {name: list(map(surveyed, found)) for name, found in files.items()}
    return StoreRecord(Manifest(path, tables, record.get("additions", 0)), record, table, False)
