"""Green Button (ESPI) XML. Entities are never expanded: a file that declares any is refused."""

import calendar
import re
from dataclasses import dataclass, field, replace
from functools import cache
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from gpujobs.errors import InputError
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.formats.staging import Parsed, StagingWriter
from gpujobs.ingestion.inference.file_group import Channel, FileGroup, exact_stamps
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts
from gpujobs.ingestion.parsing.vocabulary import meter_ids
from gpujobs.storage.store.reader import MAX_KWH
from gpujobs.units import SECONDS_PER_DAY

MAX_BYTES = 2 << 30
MAX_DEPTH = 40
_UNITS = {"72": "wh", "38": "w"}
_REACTIVE = {"61", "63", "71", "73"}
_FLOWS = {"1": "import", "19": "export", "4": "net", "0": "import"}
_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters")


@dataclass
class _Entry:
    resource: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[tuple[int, int, float]] = field(default_factory=list)

    @property
    def address(self) -> str:
        return self.links.get("self", self.links.get("up", [""]))[0]


def _entries(source: Source) -> list[_Entry]:
    entries = [_Entry()]
    path = list[str]()
    text = list[str]()
    parser = expat.ParserCreate()

    def start(tag: str, attributes: dict[str, str]) -> None:
        path.append(name := tag.rpartition(":")[2])
        text.clear()
        if len(path) > MAX_DEPTH:
            raise ValueError(f"it nests deeper than {MAX_DEPTH} levels")
        if name == "entry":
            entries.append(_Entry())
        elif name == "link":
            entries[-1].links.setdefault(attributes.get("rel", ""), []).append(
                attributes.get("href", "").rstrip("/")
            )
        elif name in _RESOURCES:
            entries[-1].resource = entries[-1].resource or name
        elif name == "IntervalReading":
            entries[-1].fields.update(value="", start="", duration="")

    def end(tag: str) -> None:
        name = path.pop()
        fields = entries[-1].fields
        fields[name] = "".join(text).strip()
        if name == "IntervalReading":
            entries[-1].readings.append(
                (int(float(fields["start"])), int(fields["duration"]), float(fields["value"] or "nan"))
            )

    def declared(*_: object) -> None:
        raise ValueError("it declares entities, which Green Button files never do")

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = text.append
    parser.EntityDeclHandler = declared
    try:
        if source.path.stat().st_size > MAX_BYTES:
            raise ValueError("it is larger than 2 GiB")
        with source.path.open("rb") as stream:
            parser.ParseFile(stream)
    except (expat.ExpatError, ValueError, OverflowError, LookupError) as error:
        raise InputError(
            f"{source.name}, line {parser.CurrentLineNumber}: cannot read this as Green Button: "
            f"{error}. Download it again."
        ) from error
    return entries


@cache
def _rule_time(rule: int, year: int) -> int:
    """ESPI packs a clock change as month, operator, day of month, weekday, hour and seconds."""
    month = rule >> 28
    operator = rule >> 25 & 7
    day = rule >> 20 & 31
    weekday = rule >> 17 & 7
    days = [
        d
        for d in range(1, calendar.monthrange(year, month)[1] + 1)
        if calendar.weekday(year, month, d) == weekday - 1
    ]
    if operator:
        day = next(d for d in days if d >= day) if operator == 1 else days[min(operator - 2, len(days) - 1)]
    return calendar.timegm((year, month, day, rule >> 12 & 31, 0, 0)) + (rule & 4095)


def _offset(instant: int, local: dict[str, str]) -> int:
    standard = int(local["tzOffset"])
    extra = int(local.get("dstOffset") or 0)
    rules = [int(local.get(name) or "FFFFFFFF", 16) for name in ("dstStartRule", "dstEndRule")]
    if not extra or not all(1 <= rule >> 28 <= 12 for rule in rules):
        return standard
    year = 1970 + int(np.datetime64(instant + standard, "s").astype("M8[Y]").astype(int))
    first = _rule_time(rules[0], year)
    last = _rule_time(rules[1], year) - extra
    return standard + extra * ((first <= instant + standard) ^ (last <= instant + standard) ^ (last < first))


def _owner(entry: _Entry, candidates: list[_Entry]) -> _Entry | None:
    """Return the entry that links to this one or to its collection, or under whose address it lies."""
    addresses = {entry.address, *entry.links.get("up", [])}
    linked = [
        c
        for c in candidates
        if addresses & set(c.links.get("related", [])) or entry.address.startswith(c.address + "/")
    ]
    return linked[0] if linked else candidates[0] if len(candidates) == 1 else None


def read_green_button(source: Source, spool: StagingWriter, memory: SavedLayouts) -> None:
    """Put a Green Button file's interval readings on the spool."""
    entries = _entries(source)
    settings = memory.kind("Green Button").settings
    kinds: dict[bool, FileGroup] = {}
    found = {name: [entry for entry in entries if entry.resource == name] for name in _RESOURCES}
    if not any(block.readings for block in found["IntervalBlock"]):
        raise InputError(
            f"{source.name} is XML without Green Button interval readings. Export the usage again."
        )
    local = next(
        (entry.fields for entry in found["LocalTimeParameters"] if entry.fields.get("tzOffset")), None
    )
    if local is None and settings.timezone is None:
        raise InputError(
            f"{source.name} has times in UTC and no time zone. Set read.timezone, such as America/New_York."
        )
    for block in (block for block in found["IntervalBlock"] if block.readings):
        reading = _owner(block, found["MeterReading"]) or _Entry()
        types = [t for t in found["ReadingType"] if t.address in reading.links.get("related", [])] or found[
            "ReadingType"
        ]
        if len(types) != 1:
            raise InputError(
                f"{source.name}: the readings at {block.address} have no ReadingType of their own. "
                "Download it again."
            )
        about = types[0].fields
        point = _owner(reading, found["UsagePoint"])
        cumulative = about.get("accumulationBehaviour") in ("1", "3")
        kind = kinds.setdefault(
            cumulative, replace(memory.kind("Green Button"), in_utc=True, cumulative=cumulative)
        )
        kind.notes["Green Button, with its own units and multipliers, in local time."] = None
        flow = (
            _FLOWS.get(about.get("flowDirection", "1"), "other")
            if about.get("uom") in _UNITS
            else "reactive"
            if about.get("uom") in _REACTIVE
            else "other"
        )
        if block.readings[0][1] >= SECONDS_PER_DAY - 3600 and any(
            r[1] < SECONDS_PER_DAY - 3600 for b in found["IntervalBlock"] for r in b.readings[:1]
        ):
            flow = "other"  # daily or monthly sums of the intervals beside them
        named = re.search(r"UsagePoint/([^/]+)", (point or block).address)
        meter = meter_ids(pa.array([named[1] if named else source.stem]))
        channel = kind.channel_key(Channel(flow, "", _UNITS.get(about.get("uom", ""), "wh")))
        try:
            starts, lengths, _ = zip(*block.readings, strict=True)
            stamps = exact_stamps(
                starts, [_offset(start, local) if local else 0 for start in starts], lengths
            )
            values = np.array([value for _, _, value in block.readings]) * 10.0 ** int(
                about.get("powerOfTenMultiplier") or 0
            )
            if (np.abs(values) > MAX_KWH).any():
                raise ValueError("a reading is beyond any meter")
        except (ValueError, OverflowError, StopIteration, LookupError) as error:
            raise InputError(
                f"{source.name}: a reading, its multiplier or its time zone is malformed ({error}). "
                f"Download it again."
            ) from error
        kind.stamps.append(pa.array(stamps))
        spool.add(
            kind,
            Parsed(meter, np.array([channel], np.uint64), np.zeros(len(values), np.int32), stamps, values),
        )
    for kind in kinds.values():
        spool.finish(kind, source, kind.readings)
