"""EDIFACT MSCONS, in which the German-speaking market sends load curves."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pyarrow as pa

from gpujobs.compute.shards import add
from gpujobs.errors import InputError
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.formats.staging import Parsed, StagingWriter
from gpujobs.ingestion.inference.columns import named_flow
from gpujobs.ingestion.inference.file_group import Channel, FileGroup, exact_stamps
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts
from gpujobs.ingestion.parsing.dates import day_number
from gpujobs.ingestion.parsing.encoding import NoReadings, decode
from gpujobs.ingestion.parsing.timezones import offsets_at, offsets_on_the_wall
from gpujobs.ingestion.parsing.vocabulary import flow_in, meter_ids
from gpujobs.storage.identity import text_keys
from gpujobs.storage.store.reader import MAX_KWH
from gpujobs.units import SECONDS_PER_DAY

MAX_BYTES = 1 << 30
# A quantity's status, by its qualifier. Those that say "unusable" or "missing" are gaps.
_QUALIFIERS = {
    "220": "220 true",
    "67": "67 substituted",
    "Z18": "Z18 provisional",
    "20": "20 unusable",
    "187": "187 forecast, unusable",
    "201": "201 proposal, unusable",
    "Z30": "Z30 missing",
}
_REVERSED = "unusable, as it ends before it starts"
MARKET_ZONE = "Europe/Berlin"
_UNITS = {"KWH": "kwh", "KWT": "kw", "MWH": "mwh", "MAW": "mw", "WHR": "wh", "WTT": "w"}
_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(?:\d\d)?)? ?([+-]\d\d?)?(?::?00)?")
Segment = list[list[str]]  # elements, each of components


def is_edifact(text: str) -> bool:
    """Say whether the start of a file is EDIFACT."""
    return bool(re.match(r"UNA.{6}\s*UN[BH]|UN[BH]\+", text))


def _segments(text: str) -> Iterator[Segment]:
    marks, text = (text[3:9], text[9:]) if text.startswith("UNA") else (":+.? '", text)
    component, element, _, release, _, end = list(marks)
    if end not in "\r\n":
        text = text.replace("\r", "").replace("\n", "")
    # A released mark is text. It is hidden as a private character while the others split.
    hidden = {mark: chr(0xE000 + i) for i, mark in enumerate((release, component, element, end))}
    if release != " ":
        for mark, stand_in in hidden.items():
            text = text.replace(release + mark, stand_in)
    back = str.maketrans({stand_in: mark for mark, stand_in in hidden.items()})
    for found in re.finditer(f"[^{re.escape(end)}]+", text):
        if segment := found[0].strip():
            yield [
                [component_text.translate(back) for component_text in part.split(component)]
                for part in segment.split(element)
            ]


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


@dataclass
class _Quantity:
    value: float
    unit: str
    status: str
    times: dict[str, str] = field(default_factory=dict)  # by qualifier: 163 starts, 164 ends, 672 lasts


@dataclass
class _Curve:
    meter: str
    obis: str
    times: dict[str, str]  # of the location, for quantities that have none of their own
    issued: int = 0  # the message's date and time
    quantities: list[_Quantity] = field(default_factory=list)


def _curves(source: Source) -> Iterator[_Curve]:
    curve = _Curve("", "", {})
    count = None
    number = 0
    try:
        if source.path.stat().st_size > MAX_BYTES:
            raise ValueError("the file is larger than 1 GiB")
        text = decode(source.path.read_bytes().removeprefix(codecs.BOM_UTF8), "latin-1").lstrip()
        for number, ((tag, *_), *elements) in enumerate(_segments(text), 1):  # noqa: B007
            count = 1 if tag == "UNH" else count and count + 1
            if tag in ("LOC", "LIN", "UNT") and curve.quantities:
                yield curve
                curve = _Curve(curve.meter, "", dict(curve.times), curve.issued)
            if tag == "UNH" and elements[1][0] != "MSCONS":
                raise ValueError(f"the message is {elements[1][0][:20]}, and not MSCONS")
            if tag == "UNH":
                curve = _Curve("", "", {})
            elif tag == "LOC" and elements[0][0] in ("172", "90"):
                curve = _Curve(elements[1][0] or elements[1][-1], "", {}, curve.issued)
            elif tag == "PIA" and elements[0][0] == "5":
                curve.obis = elements[1][0]
            elif tag == "QTY":
                qualifier, value, unit, *_ = [*elements[0], "", ""]
                if abs(amount := float(value.replace(",", ".") or "nan")) > MAX_KWH:
                    raise ValueError("a quantity is beyond any meter")
                curve.quantities.append(
                    _Quantity(amount, unit.upper(), _QUALIFIERS.get(qualifier, qualifier))
                )
            elif tag == "DTM" and elements[0][0] == "137":
                curve.issued = int(re.sub(r"\D.*", "", elements[0][1])[:14].ljust(14, "0"))
            elif tag == "DTM":
                (curve.quantities[-1] if curve.quantities else curve).times[elements[0][0]] = elements[0][1]
            elif tag == "UNT":
                count = None
        if count:
            raise ValueError("the file ends inside a message")
    except (ValueError, LookupError) as error:
        cause = error if isinstance(error, ValueError) else "an element is missing"
        raise InputError(
            f"{source.name}, segment {number:,}: cannot read this as MSCONS: {cause}. Ask for the file again."
        ) from error


def _stamps(curve: _Curve, zone: str) -> tuple[np.ndarray, set[int | None]]:
    """Return the quantities' stamps, and the offsets from UTC with which they are written."""
    rows = []
    written = set()
    counted = False  # from the curve's start, by its period
    for place, quantity in enumerate(curve.quantities):
        times = quantity.times
        length = int(times.get("672") or curve.times.get("672") or 0) * 60
        start_time = times.get("163") or times.get("7") or times.get("9")
        if not start_time and not (length and "163" in curve.times):
            raise ValueError("a quantity has no time")
        wall, offset = _time(start_time or curve.times["163"])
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
    for place in np.flatnonzero(lengths < 0).tolist():
        curve.quantities[place].status = _REVERSED
        lengths[place] = max(usual, 0)
    if counted and written == {None}:
        instants = starts - offsets_on_the_wall(starts[:1], zone)
        starts = instants + offsets_at(instants, zone)
    elif counted and offsets[0] and offsets[0] == offsets_at(starts[:1], zone)[0]:
        offsets = offsets_at(starts, zone)  # the start's offset holds only until the clocks change
    return exact_stamps(starts, offsets, lengths), written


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


def read_mscons(source: Source, spool: StagingWriter, memory: SavedLayouts) -> None:
    """Put an MSCONS file's load curves on the spool."""
    kinds: dict[str, FileGroup] = {}
    zone = memory.kind("MSCONS").settings.timezone or MARKET_ZONE
    for curve in _curves(source):
        try:
            stamps, written = _stamps(curve, zone)
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{source.name}, location {curve.meter}: {error}. Ask for the file again."
            ) from error
        kind = _kind(memory, written)
        kind = kinds.setdefault(kind.name, kind)
        units, series = np.unique([quantity.unit for quantity in curve.quantities], return_inverse=True)
        channels = [kind.channel_key(_channel(curve.obis, unit, kind)) for unit in units.tolist()]
        values = np.array([quantity.value for quantity in curve.quantities])
        statuses, which = np.unique([quantity.status for quantity in curve.quantities], return_inverse=True)
        counts = np.column_stack([np.bincount(which), np.bincount(which, np.abs(values) > 0)])
        kind.statuses = add(kind.statuses, dict(zip(statuses.tolist(), counts, strict=True)))
        if _REVERSED in statuses:
            kind.warn("Some intervals end before they start. They are left out, as gaps.")
        kind.stamps.append(pa.array(stamps))
        kind.issued.add(curve.issued)
        meters = meter_ids(pa.repeat(curve.meter, len(units)))
        rows = Parsed(meters, np.array(channels, np.uint64), series, stamps, values)
        issued = np.full(len(units), curve.issued, np.int64)
        spool.add(kind, rows._replace(statuses=text_keys(pa.array(statuses.tolist()))[which], issued=issued))
    if not kinds:
        raise NoReadings(f"{source.name} is MSCONS without quantities. Ask for the load curves.")
    for kind in kinds.values():
        spool.finish(kind, source, kind.readings)
