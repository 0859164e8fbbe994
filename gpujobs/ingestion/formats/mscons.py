"""EDIFACT MSCONS, in which the German-speaking market sends load curves."""

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.shards import add
from gpujobs.errors import InputError
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.formats.mscons_curves import QuantityRuns, read_curves
from gpujobs.ingestion.formats.staging import Parsed, StagingWriter
from gpujobs.ingestion.inference.file_group import Channel, FileGroup, exact_stamps
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts
from gpujobs.ingestion.parsing.dates import day_number
from gpujobs.ingestion.parsing.declared import named_flow
from gpujobs.ingestion.parsing.timezones import offsets_at, offsets_on_the_wall
from gpujobs.ingestion.parsing.vocabulary import flow_in, meter_ids
from gpujobs.storage.identity import text_keys
from gpujobs.units import SECONDS_PER_DAY

BATCH_VALUES = 1 << 20
_REVERSED = "unusable, as it ends before it starts"
MARKET_ZONE = "Europe/Berlin"
_UNITS = {"KWH": "kwh", "KWT": "kw", "MWH": "mwh", "MAW": "mw", "WHR": "wh", "WTT": "w"}
_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(?:\d\d)?)? ?([+-]\d\d?)?(?::?00)?")


def is_edifact(text: str) -> bool:
    """Say whether the start of a file is EDIFACT."""
    return bool(re.match(r"UNA.{6}\s*UN[BH]|UN[BH]\+", text))


@lru_cache(maxsize=1 << 16)
def _time(text: str) -> tuple[int, int | None]:
    """Seconds since 1970 on the wall clock, and its offset from UTC if it has one."""
    if (
        not (found := _TIME.fullmatch(text))
        or (day := day_number((int(found[1]), int(found[2]), int(found[3])), None)) is None
    ):
        raise ValueError(f"{text[:30]!r} is no time")
    return day * SECONDS_PER_DAY + int(found[4] or 0) * 3600 + int(found[5] or 0) * 60, int(
        found[6]
    ) * 3600 if found[6] else None


def _straighten(starts: np.ndarray, lengths: np.ndarray, usual: int) -> None:
    """Move a boundary back onto the grid where a meter's clock was set, as in 20:00, 20:16, 20:30."""
    adjoin = starts[:-1] + lengths[:-1] == starts[1:]
    add_up = (lengths[:-1] + lengths[1:] == 2 * usual) & (lengths[:-1] > 0) & (lengths[1:] > 0)
    first = np.flatnonzero(adjoin & add_up & (starts[:-1] % max(usual, 1) == 0))
    starts[first + 1] = starts[first] + usual
    lengths[first] = lengths[first + 1] = usual


def _stamps(curves: QuantityRuns, curve: int, zone: str) -> tuple[np.ndarray, np.ndarray, set[int | None]]:
    """Return a curve's stamps, which of them end before they start, and their written offsets."""
    own_times = curves.time_texts(curves.own_times[curve])
    rows = []
    written = set()
    counted = False  # from the curve's start, by its period
    for place, row in enumerate(curves.times[curves.starts[curve] : curves.starts[curve + 1]]):
        times = curves.time_texts(row)
        length = int(times.get("672") or own_times.get("672") or 0) * 60
        start_time = times.get("163") or times.get("7") or times.get("9")
        if not start_time and not (length and "163" in own_times):
            raise ValueError("a quantity has no time")
        wall, offset = _time(start_time or own_times["163"])
        start = wall - (offset or 0) + (0 if start_time else place * length)
        if "164" in times:
            end, later = _time(times["164"])
            length = end - (later or 0) - start
        rows.append((start, offset or 0, length))
        written.add(offset)
        counted |= not start_time
    starts, offsets, lengths = np.array(rows).T
    usual = int(np.median(lengths))
    if written == {None}:  # on the wall clock, an interval across a clock change is an hour out
        changing = np.abs(lengths - usual) == 3600
        lengths[changing & (starts % SECONDS_PER_DAY < 4 * 3600)] = usual
    _straighten(starts, lengths, usual)
    is_reversed = lengths < 0
    lengths[is_reversed] = max(usual, 0)
    if counted and written == {None}:
        instants = starts - offsets_on_the_wall(starts[:1], zone)
        starts = instants + offsets_at(instants, zone)
    elif counted and offsets[0] and offsets[0] == offsets_at(starts[:1], zone)[0]:
        offsets = offsets_at(starts, zone)  # the start's offset holds only until the clocks change
    return exact_stamps(starts, offsets, lengths), is_reversed, written


def _channel(obis: str, unit: str, kind: FileGroup) -> Channel:
    settings = kind.settings
    flow = flow_in(obis) or ("other" if obis else "import")
    if unit and unit not in _UNITS:
        flow = "reactive" if unit in ("K3", "KVR") else "other"
    implied = "kw" if re.search(r"\d\.5\.\d", obis) else "kwh"
    first_channel = kind.has_short_names or re.match(r"1-[01]:", obis)
    register = obis.rpartition(":")[2] if first_channel else obis
    given = named_flow(obis, settings) or named_flow(register, settings)
    flow = given or ("other" if flow == "import" and settings.imports else flow)
    return Channel(flow, register, settings.unit or _UNITS.get(unit, implied), not (first_channel or given))


def _kind(memory: SavedLayouts, written: set[int | None]) -> FileGroup:
    kind = replace(memory.kind("MSCONS"), in_utc=None not in written, status_columns=("QTY",))
    kind.notes[
        "EDIFACT MSCONS. Substituted values are kept; missing, unusable, proposed and forecast ones are gaps."
    ] = None
    if written == {0} and not kind.settings.timezone:
        kind.zone = memory.zone or MARKET_ZONE
        kind.notes[f"Times in UTC are converted to {kind.zone}; read.timezone says otherwise."] = None
    return kind


def _stage(
    spool: StagingWriter,
    kind: FileGroup,
    curves: QuantityRuns,
    chosen: np.ndarray,
    stamps: np.ndarray,
    is_reversed: np.ndarray,
) -> None:
    """Stage some curves that all have these stamps."""
    rows = (curves.starts[chosen, None] + np.arange(len(stamps))).ravel()
    which, texts = pd.factorize(curves.unit_and_status[rows])
    units, statuses = zip(*(curves.texts[text].split("\n") for text in texts), strict=True)
    unit, unit_names = pd.factorize(np.array(units, object))
    status, status_names = pd.factorize(np.array([*statuses, _REVERSED], object))
    status = np.where(np.tile(is_reversed, len(chosen)), status[-1], status[which])
    values = curves.values[rows]

    # A series is a curve's quantities in one unit.
    series, pairs = pd.factorize(np.repeat(chosen, len(stamps)) * len(unit_names) + unit[which])
    curve, unit = np.divmod(pairs, len(unit_names))
    channel, pairs = pd.factorize(curves.obis[curve].astype(np.int64) * len(unit_names) + unit)
    channels = [
        kind.channel_key(_channel(curves.texts[obis], unit_names[place], kind))
        for obis, place in zip(*np.divmod(pairs, len(unit_names)), strict=True)
    ]
    counts = np.column_stack([np.bincount(status), np.bincount(status, np.abs(values) > 0)])
    kind.statuses = add(
        kind.statuses, {name: n for name, n in zip(status_names, counts, strict=False) if n[0]}
    )
    kind.issued.update(np.unique(curves.issued[chosen]).tolist())
    parsed = Parsed(
        meter_ids(pa.array([curves.texts[meter] for meter in curves.meter[curve].tolist()], pa.string())),
        np.array(channels, np.uint64)[channel],
        series,
        np.tile(stamps, len(chosen)),
        values,
        statuses=text_keys(pa.array(status_names, pa.string()))[status],
        issued=curves.issued[curve],
    )
    spool.add(kind, parsed)


def read_mscons(source: Source, spool: StagingWriter, memory: SavedLayouts) -> None:
    """Put an MSCONS file's load curves on the spool."""
    curves = read_curves(source)
    kinds: dict[str, FileGroup] = {}
    zone = memory.kind("MSCONS").settings.timezone or MARKET_ZONE
    timetables = curves.timetables()
    known: dict[int, tuple[np.ndarray, np.ndarray, FileGroup]] = {}
    # Only neighbours are staged together, since of two versions of a reading the later may count.
    for run in np.split(np.arange(len(timetables)), np.flatnonzero(np.diff(timetables)) + 1):
        if (timetable := int(timetables[run[0]])) not in known:
            try:
                stamps, is_reversed, written = _stamps(curves, run[0], zone)
            except (ValueError, OverflowError) as error:
                meter = curves.texts[curves.meter[run[0]]]
                raise InputError(
                    f"{source.name}, location {meter}: {error}. Ask for the file again."
                ) from error
            kind = _kind(memory, written)
            kind = kinds.setdefault(kind.name, kind)
            kind.stamps.append(pa.array(stamps))
            if is_reversed.any():
                kind.warn(
                    "backward_intervals", "Some intervals end before they start. They are left out, as gaps."
                )
            known[timetable] = stamps, is_reversed, kind
        stamps, is_reversed, kind = known[timetable]
        for chosen in np.array_split(run, min(len(run) * len(stamps) // BATCH_VALUES + 1, len(run))):
            _stage(spool, kind, curves, chosen, stamps, is_reversed)
    for kind in kinds.values():
        spool.finish(kind, source, kind.readings)
