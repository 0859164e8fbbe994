"""Green Button (ESPI) XML."""

import calendar
import re
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpujobs.errors import InputError
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.files.xml_events import walk_xml
from gpujobs.ingestion.formats.staging import Parsed, StagingWriter
from gpujobs.ingestion.inference.file_group import Channel, FileGroup, exact_stamps
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts
from gpujobs.ingestion.parsing.vocabulary import meter_ids
from gpujobs.storage.store.reader import MAX_KWH
from gpujobs.units import SECONDS_PER_DAY

SHORT_ID = 4  # characters; a longer id of a usage point is taken to be unique beyond its customer
_ELECTRICITY = ("", "0", "1", "2")  # commodities: not stated, and metered on either side of a transformer
_ACCUMULATING = ("1", "2", "3", "9")  # bulk quantity, continuous cumulative, cumulative and summation
_UNUSABLE = ("10", "12")  # qualities: failed its checks, and a forecast
_UNITS = {"72": "wh", "38": "w"}
_REACTIVE = {"61", "63", "71", "73"}
_FLOWS = {"1": "import", "19": "export", "4": "net", "0": "import"}
_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters")


@dataclass
class _Entry:
    resource: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    # Start, length and value, or NaN.
    readings: list[tuple[float, float, float]] = field(default_factory=list)

    @property
    def address(self) -> str:
        return self.links.get("self", self.links.get("up", [""]))[0]


class _Curve(NamedTuple):
    kind: FileGroup
    meter: str
    channel: Channel
    stamps: np.ndarray
    values: np.ndarray
    daily: bool  # or longer


def _entries(source: Source) -> list[_Entry]:
    entries = [_Entry()]
    reading: dict[str, str] = {}

    def start(path: list[str], attributes: dict[str, str]) -> None:
        name = path[-1]
        if name == "entry":
            entries.append(_Entry())
        elif name == "link":
            address = attributes.get("href", "").rstrip("/")
            entries[-1].links.setdefault(attributes.get("rel", ""), []).append(address)
        elif name in _RESOURCES:
            entries[-1].resource = entries[-1].resource or name

    def end(path: list[str], text: str) -> None:
        entry = entries[-1]
        if path[-1] == "IntervalReading":
            # A reading without a period follows the one before it, or starts with its block.
            start_time = reading.get("start") or entry.fields.pop("start", "nan")
            entry.fields.pop("start", None)
            value = "" if reading.get("quality") in _UNUSABLE else reading.get("value")
            entry.readings.append(
                (float(start_time), float(reading.get("duration") or "nan"), float(value or "nan"))
            )
            reading.clear()
        elif "IntervalReading" in path:
            reading[path[-1]] = text
        else:
            entry.fields[path[-1]] = text

    walk_xml(source, "Green Button", start, end)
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
        if operator == 1:
            day = next(d for d in days if d >= day)
        else:
            day = days[min(operator - 2, len(days) - 1)]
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
    if linked:
        return linked[0]
    return candidates[0] if len(candidates) == 1 else None


def _flow(about: dict[str, str], point: _Entry) -> str:
    """Return the flow of a ReadingType. A maximum or a minimum is no interval's energy."""
    electric = (point.fields.get("kind") or "0") == "0" and about.get("commodity", "") in _ELECTRICITY
    if not electric or about.get("dataQualifier") in ("8", "9"):
        return "other"
    if about.get("uom") in _UNITS:
        return _FLOWS.get(about.get("flowDirection", "1"), "other")
    if about.get("uom") not in _REACTIVE:
        return "other"
    return "reactive"


def _meter_id(address: str, stem: str, kind: FileGroup) -> str:
    """Return a usage point's id. Where customers share a short one, it is given with the customer's."""
    found = re.search(r"(?:([^/]+)/)?UsagePoint/([^/]+)", address)
    if not found or len(found[2]) > SHORT_ID:
        return found[2] if found else stem
    customer = found[1] or ""
    owners = kind.earlier.get("owners", {})
    full = f"{customer}/{found[2]}"
    if full in owners or owners.get(found[2], customer) != customer:
        meter = full
    else:
        meter = found[2]
    kind.owners.add((meter, customer))
    return meter


def _times(block: _Entry, about: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and the lengths of a block's readings, with those that it leaves out filled in."""
    starts, lengths, _ = np.array(block.readings).T
    usual = float(about.get("intervalLength") or 0) or float(block.fields.get("duration") or "nan") / len(
        starts
    )
    lengths = np.where(np.isnan(lengths), usual, lengths)
    elapsed = np.cumsum(lengths) - lengths
    stated = np.maximum.accumulate(np.where(np.isnan(starts), 0, np.arange(len(starts))))
    starts = starts[stated] + elapsed - elapsed[stated]
    if not (np.abs(starts) < 1e11).all() or not (lengths < 1e11).all():
        raise ValueError("a reading has no time")
    return starts.astype(np.int64), lengths.astype(np.int64)


def _linked(entry: _Entry, candidates: list[_Entry]) -> list[_Entry]:
    return [c for c in candidates if c.address in entry.links.get("related", [])] or candidates


def read_green_button(source: Source, spool: StagingWriter, memory: SavedLayouts) -> None:
    """Put a Green Button file's interval readings on the spool."""
    entries = _entries(source)
    kinds: dict[bool, FileGroup] = {}
    found = {name: [entry for entry in entries if entry.resource == name] for name in _RESOURCES}
    blocks = [block for block in found["IntervalBlock"] if block.readings]
    if not blocks:
        raise InputError(
            f"{source.name} is XML, and is neither Green Button with interval readings nor a concentrator's "
            "report S02. Export the readings in one of those, or as CSV."
        )
    clocks = [entry for entry in found["LocalTimeParameters"] if entry.fields.get("tzOffset")]
    curves = []
    for block in blocks:
        reading = _owner(block, found["MeterReading"]) or _Entry()
        point = _owner(reading, found["UsagePoint"]) or _Entry(links=block.links)
        if len(types := _linked(reading, found["ReadingType"])) != 1:
            raise InputError(
                f"{source.name}: the readings at {block.address} have no ReadingType of their own. "
                "Download it again."
            )
        about = types[0].fields
        cumulative = about.get("accumulationBehaviour") in _ACCUMULATING
        kind = kinds.setdefault(
            cumulative, replace(memory.kind("Green Button"), in_utc=True, cumulative=cumulative)
        )
        kind.notes["Green Button, with its own units and multipliers, in local time."] = None
        own = _linked(point, clocks)
        if len({tuple(map(clock.fields.get, ("tzOffset", "dstOffset"))) for clock in own}) != 1:
            kind.zone = memory.zone
            if not (kind.settings.timezone or kind.zone):
                raise InputError(
                    f"{source.name} has times in UTC and no one time zone for {point.address or 'them'}. Set "
                    "read.timezone, such as America/New_York."
                )
        try:
            starts, lengths = _times(block, about)
            offsets = [_offset(start, own[0].fields) if own else 0 for start in starts.tolist()]
            values = np.array(block.readings)[:, 2] * 10.0 ** int(about.get("powerOfTenMultiplier") or 0)
            if (np.abs(values) > MAX_KWH).any():
                raise ValueError("a reading is beyond any meter")
            stamps = exact_stamps(starts, offsets, lengths)
        except (ValueError, OverflowError, StopIteration, LookupError) as error:
            raise InputError(
                f"{source.name}: a reading, its multiplier or its time zone is malformed ({error}). "
                f"Download it again."
            ) from error
        channel = Channel(_flow(about, point), "", _UNITS.get(about.get("uom", ""), "wh"))
        meter = _meter_id(point.address, source.stem, kind)
        curves.append(_Curve(kind, meter, channel, stamps, values, lengths[0] >= SECONDS_PER_DAY - 3600))
    with_intervals = {curve.meter for curve in curves if not curve.daily}
    for kind, meter, channel, stamps, values, daily in curves:
        sums = daily and meter in with_intervals  # of the intervals beside them
        keys = np.array([kind.channel_key(channel._replace(flow="other") if sums else channel)], np.uint64)
        kind.stamps.append(pa.array(stamps))
        spool.add(
            kind, Parsed(meter_ids(pa.array([meter])), keys, np.zeros(len(values), np.int32), stamps, values)
        )
    for kind in kinds.values():
        spool.finish(kind, source, kind.readings)
