"""A store's list of its latest changes, and what it keeps so that the last delivery can be taken back."""

import shutil
import uuid
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from gpujobs.storage.files import Json
from gpujobs.storage.output import link_or_copy
from gpujobs.storage.store.manifest import MANIFEST, Manifest, read_listing

UNDO = ".undo"  # the store's small files as they were before the latest delivery
ACCOUNTS = (
    MANIFEST,
    "census.npz",
    "run.json",
    "quality.json",
    "quality.parquet",
    "metrics.json",
    "report.html",
    "config.yaml",
    "sources.json",
)
MAX_CHANGES = 400


def changes_of(manifest: Manifest) -> list[Json]:
    """List the latest changes, the oldest first. A store from before these were kept has none."""
    return manifest.about.get("changes", [])


def with_change(manifest: Manifest, earlier: list[Json], action: str, **facts: object) -> Manifest:
    """Return a manifest that records its change, with an id that differs after a restore."""
    change = {
        "generation": manifest.generation,
        "id": uuid.uuid4().hex[:16],
        "action": action,
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        **facts,
    }
    return replace(manifest, about=manifest.about | {"changes": [*earlier, change][-MAX_CHANGES:]})


def change_id(manifest: Manifest, generation: int) -> str | None:
    """Return the id of the change that made a generation, if it is listed."""
    return next((change["id"] for change in changes_of(manifest) if change["generation"] == generation), None)


def link_entry(source: Path, target: Path) -> None:
    """Give a file or a folder a second name, if it exists."""
    if source.is_dir():
        shutil.copytree(source, target, copy_function=link_or_copy)
    elif source.exists():
        target.parent.mkdir(exist_ok=True)
        link_or_copy(source, target)


def keep_for_undo(store: Path, target: Path, changed: bool) -> None:
    """Keep in `target` what undoes the latest delivery that changed anything."""
    if not changed:
        link_entry(store / UNDO, target / UNDO)
    elif (store / MANIFEST).exists():
        for name in ACCOUNTS:
            link_entry(store / name, target / UNDO / name)


def before_latest(store: Path) -> Manifest | None:
    """Return the manifest from before the latest delivery, if that is still kept."""
    if not (store / UNDO / MANIFEST).exists():
        return None
    return read_listing(store / UNDO / MANIFEST)
