"""Any mix of exports onto one spool, with what their stamps and registers mean."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpujobs import progress
from gpujobs.errors import InputError
from gpujobs.ingestion.formats.green_button import read_green_button
from gpujobs.ingestion.formats.nem12 import is_nem12, read_nem12
from gpujobs.ingestion.formats.tabular import read_table
from gpujobs.ingestion.inference.layout import NoReadings
from gpujobs.ingestion.inference.resolution import resolve
from gpujobs.ingestion.inference.stamps import NO_TIME, Times
from gpujobs.ingestion.settings import UNITS, ReadSettings
from gpujobs.ingestion.sources import Source, Unpacker, is_data
from gpujobs.ingestion.spool import Kind, Spool
from gpujobs.ingestion.tables import first_text
from gpujobs.storage.store import is_parquet

BUCKET_BYTES = 16 << 20  # of text: half a million readings, which stay in the cache
PACKED_GAIN = 12


class Meaning(NamedTuple):
    times: Times
    cumulative: bool


def _read(source: Source, spool: Spool, settings: ReadSettings) -> None:
    text = "" if is_parquet(source.path) else first_text(source, settings.encoding, 1 << 14).lstrip()
    reader = read_green_button if text.startswith("<") else read_nem12 if is_nem12(text) else read_table
    reader(source, spool, settings)


def _weight(file: Path) -> int:
    """Roughly its size as long CSV."""
    with file.open("rb") as stream:
        start = stream.read(1 << 12)
    dense = start[:2] in (b"\x1f\x8b", b"PK", b"PA") or start.count(b"\n") < len(start) / 150
    return file.stat().st_size * (PACKED_GAIN if dense else 1)


def read_exports(files: list[Path], folder: Path, settings: ReadSettings) -> Spool:
    """Read every file, of whatever format, onto a spool in `folder`."""
    spool = Spool(folder, min(sum(map(_weight, files)) // BUCKET_BYTES + 1, 30_000))
    unpacker = Unpacker(folder)
    for done, file in enumerate(files, 1):
        if len(files) > 1 and not is_data(file.name):
            spool.skipped.append(str(file))
            continue
        for source in unpacker.sources(file):
            try:
                _read(source, spool, settings)
            except NoReadings:
                if not source.optional:
                    raise
                spool.skipped.append(source.name)
        progress.advance(done, len(files), "files")
    spool.skipped += unpacker.skipped
    if not spool.series:
        raise InputError(f"{files[0]} holds no readings. Give an export with a date and a value in each row.")
    return spool


def _only_rises(kind: Kind, times: Times) -> bool:
    """Use goes down about as often as up. A register hardly ever does."""
    rows = np.concatenate(kind.sample)
    instants = times.instants[rows["stamp"]]
    order = np.lexsort((instants, rows["series"]))
    order = order[~np.isnan(rows["value"][order]) & (instants[order] != NO_TIME)]
    series, values, instants = rows["series"][order], rows["value"][order], instants[order]
    steps = np.diff(values)[(np.diff(series) == 0) & (np.diff(instants) > 0)]
    rises, falls = steps[steps > 0], steps[steps < 0]
    if not len(rises) or len(falls) > 0.06 * len(rises):
        return False
    towering = np.median(values) > 200 * np.median(rises)
    # A day that climbs and then drops back at midnight may be a ramp of use, and not a counter.
    return bool(towering and len(rises) >= 3) or (len(rises) >= 48 and len(falls) < 0.01 * len(rises))


def settle(spool: Spool, settings: ReadSettings) -> list[Meaning]:
    """Decide what each kind of file's stamps mean, and whether its values are a register."""
    meanings, units = [], [series.unit for series in spool.series]
    for kind in spool.kinds.values():
        times = resolve(kind.stamps, settings)
        cumulative = kind.cumulative if settings.cumulative is None else settings.cumulative
        if cumulative is None:
            cumulative = not any(UNITS[units[code]][1] for code in kind.series) and _only_rises(kind, times)
        kind.notes |= dict.fromkeys(kind.stamps.notes)
        if cumulative:
            kind.notes = {note: None for note in kind.notes if not note.startswith("Stamps mark")}
            kind.notes[
                "Values are a cumulative register, so use is their rise; read.cumulative=false says "
                "otherwise."
            ] = None
        meanings.append(Meaning(times, cumulative))
    return meanings
