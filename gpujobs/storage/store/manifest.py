"""The list of a folder's Parquet parts, by which a job finds the dates it wants and notices damage."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpujobs.errors import InputError, UnreadableFile
from gpujobs.storage.files import Json
from gpujobs.storage.identity import KeyRange
from gpujobs.storage.output import STORE_VERSION, check_version, read_record
from gpujobs.system import replacing

MANIFEST = "manifest.json"
RETIRED = ".retired"  # replaced parts wait here for the jobs that were reading them
TAIL_BYTES = 4096


def iso_day(day: int) -> str:
    """Write a day since 1970 as a date."""
    return str(np.datetime64(day, "D"))


def spans_of(days: np.ndarray) -> tuple[tuple[int, int], ...]:
    """Return the first and the last day of each unbroken run of these days."""
    days = np.unique(days)
    runs = np.split(days, np.flatnonzero(np.diff(days) > 1) + 1)
    return tuple((int(run[0]), int(run[-1])) for run in runs if len(run))


class Part(NamedTuple):
    name: str
    rows: int
    meters: int
    size: int  # bytes
    tail: int  # the CRC-32 of its last bytes, which tells it from another file of its size
    dates: tuple[tuple[int, int], ...]  # unbroken runs, in days since 1970
    keys: KeyRange | None  # None unless its row groups are in the order of the meters' keys
    generation: int  # the append that brought its newest rows

    def holds_any(self, days: np.ndarray) -> bool:
        """Return whether the part has any of these sorted days."""
        return any(days.searchsorted(first) < days.searchsorted(last, "right") for first, last in self.dates)

    def to_json(self) -> Json:
        """Return the part's entry in the manifest."""
        dates = [[iso_day(first), iso_day(last)] for first, last in self.dates]
        return self._asdict() | {"dates": dates, "keys": self.keys and [f"{key:016x}" for key in self.keys]}

    @classmethod
    def from_json(cls, entry: Json) -> "Part":
        """Read an entry of the manifest."""
        dates = tuple(map(tuple, np.array(entry["dates"], "M8[D]").astype(int).tolist()))
        keys = entry["keys"] and KeyRange(*(int(key, 16) for key in entry["keys"]))
        return cls(**entry)._replace(dates=dates, keys=keys)


def tail_of(file: pa.NativeFile) -> int:
    """Return the checksum of a file's last bytes."""
    return zlib.crc32(file.read_at(min(TAIL_BYTES, file.size()), max(0, file.size() - TAIL_BYTES)))


def retired_path(path: Path) -> Path:
    """Say where a part goes when an append replaces it."""
    return path.parent.parent / RETIRED / f"{path.parent.name}-{path.name}.old"


@contextmanager
def opened(path: Path, part: Part | None) -> Iterator[pq.ParquetFile]:
    """Open a Parquet file.

    If it is a listed part, it is checked, and found even if it has just been replaced.
    """
    try:
        try:
            file = pa.OSFile(str(path))
        except FileNotFoundError:
            file = pa.OSFile(str(retired_path(path)))
    except FileNotFoundError:
        raise UnreadableFile(
            f"{path} has gone since the job began. Restore it, or run the job again.", path
        ) from None
    with file:
        if part and (file.size() != part.size or tail_of(file) != part.tail):
            raise InputError(f"{path} is not the part that {MANIFEST} lists. Restore it from a backup.")
        try:
            yield pq.ParquetFile(file, page_checksum_verification=True)
        except (pa.ArrowException, OSError) as error:
            if getattr(error, "errno", None):  # the machine's fault, and not the file's
                raise
            raise UnreadableFile(f"{path} is damaged ({error}). Restore or export it again.", path) from error


class Remembered(TypedDict, total=False):
    """What the writer of a folder remembers. These are keys of manifest.json, and keep their names."""

    changes: list[Json]  # the latest deliveries and removals
    trimmed_before: str  # the first date that is kept

    # Of a store.
    identity: str
    interval: int  # minutes
    flow: str
    weekend: list[str]  # the days that count as the weekend when gaps are filled
    clock: str | None  # a time zone, or "mixed"
    clock_fits: list[str]  # the zones that fit the timestamps, if none was stated
    layouts: dict[str, Json]  # how each kind of file was read
    screened: str  # what the search for impossible readings found
    undated: bool  # never saved: the rows are mean days, whose dates are made up

    # Of a folder of labels.
    model: str  # the identity of the library
    selection: list[object]  # the keys that choose meters and days
    seen: Json  # each labelled store's generation, or each file's fingerprint
    stores: dict[str, Json]  # each store's path and last change
    night: dict[str, int]  # the last expected day, and its number of meters
    poor_fit: bool
    alarms: list[str]


@dataclass(frozen=True)
class Manifest:
    folder: Path
    tables: dict[str, list[Part]]  # by the name of their folder
    generation: int = 0
    about: Remembered = field(default_factory=lambda: Remembered())
    retired: dict[str, float] = field(default_factory=dict)  # when each file was replaced, in Unix time

    def save(self) -> None:
        """Write the manifest into its folder."""
        tables = {name: [part.to_json() for part in parts] for name, parts in self.tables.items()}
        values = {"format_version": STORE_VERSION, "generation": self.generation, **self.about}
        with replacing(self.folder / MANIFEST) as partial:
            partial.write_text(json.dumps(values | {"retired": self.retired, "tables": tables}), "utf-8")

    def around(self, days: np.ndarray) -> "Manifest":
        """Keep only the parts that hold any of these sorted days."""
        tables = {name: [p for p in parts if p.holds_any(days)] for name, parts in self.tables.items()}
        return replace(self, tables=tables)

    def days(self, table: str) -> list[int]:
        """List in order the dates on which a table has any row."""
        runs = {run for part in self.tables[table] for run in part.dates}
        return sorted({day for first, last in runs for day in range(first, last + 1)})

    def _fault(self) -> str | None:
        for table, parts in self.tables.items():
            folder = self.folder / table
            found = {}
            if folder.is_dir():
                found = {e.name: e for e in os.scandir(folder) if e.name[0] not in "._"}
            for part in parts:
                try:
                    size = found.pop(part.name).stat().st_size
                except (KeyError, FileNotFoundError):
                    dates = ""
                    if part.dates:
                        dates = f" of {iso_day(part.dates[0][0])} to {iso_day(part.dates[-1][1])}"
                    return (
                        f"{folder / part.name} is missing, with {part.rows:,} rows{dates}. Restore it from "
                        f"a backup."
                    )
                if size != part.size:
                    return (
                        f"{folder / part.name} has {size:,} bytes, and should have {part.size:,}. Restore "
                        f"it from a backup."
                    )
            if found:
                return (
                    f"{folder / min(found)} is not listed in {MANIFEST}. Move it away; ingest append=true "
                    f"adds readings."
                )
        return None


def read_listing(file: Path) -> Manifest:
    """Read a manifest without looking at its parts."""
    try:
        values = json.loads(file.read_text("utf-8"))
        version = values.pop("format_version")
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file} is damaged ({error}). Restore it from a backup.") from error
    check_version(version, file.parent, STORE_VERSION)
    try:
        tables = {name: list(map(Part.from_json, parts)) for name, parts in values.pop("tables").items()}
        return Manifest(file.parent, tables, values.pop("generation"), values, values.pop("retired"))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file} is damaged ({error!r}). Restore it from a backup.") from error


def read_manifest(folder: Path) -> Manifest | None:
    """Return a folder's manifest, if it has one. A missing, truncated or foreign part raises InputError."""
    if not (folder / MANIFEST).exists():
        return None
    manifest = read_listing(folder / MANIFEST)
    while fault := manifest._fault():
        later = read_listing(folder / MANIFEST)  # an append may have landed meanwhile
        if later.generation == manifest.generation:
            raise InputError(fault)
        manifest = later
    return manifest


def _lists_parts(file: Path) -> bool:
    try:
        with file.open("rb") as stream:
            return stream.read(17) == b'{"format_version"'
    except OSError:
        return False


def store_at(name: str) -> Path | None:
    """Return the store that a path names, itself or by its profiles folder, if the store has a manifest."""
    path = Path(name).expanduser().absolute()
    for store in (path, path.parent) if path.name == "profiles" else (path,):
        record = read_record(store) or {}
        if not record and _lists_parts(store / MANIFEST):
            raise InputError(
                f"{store} has {MANIFEST} and no valid run.json, so it is an unfinished copy. Copy or restore "
                "it again."
            )
        if record.get("job") in ("ingest", "synth") and record.get("format_version") != 1:
            check_version(record.get("format_version"), store, STORE_VERSION)
            if not (store / MANIFEST).exists():
                raise InputError(
                    f"{store / MANIFEST} is missing. Restore it, or ingest a copy of profiles/ into a new "
                    f"store."
                )
            return store
    return None
