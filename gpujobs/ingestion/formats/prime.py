"""Report S02 of PRIME concentrators (STG-DC): each meter's energy by the hour, stamped at the hour's end."""

import re
from functools import lru_cache

import numpy as np
import pyarrow as pa

from gpujobs.errors import InputError
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.files.xml_events import walk_xml
from gpujobs.ingestion.formats.staging import Parsed, StagingWriter
from gpujobs.ingestion.inference.file_group import Channel, exact_stamps
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts
from gpujobs.ingestion.parsing.dates import day_number
from gpujobs.ingestion.parsing.vocabulary import meter_ids
from gpujobs.storage.store.reader import MAX_KWH
from gpujobs.units import SECONDS_PER_DAY

HOUR = 3600
INVALID = 0x80  # the bit of the quality byte Bc
_FLOWS = {"AI": "import", "AE": "export"}
# Winter and summer time in Spain. Elsewhere the days come out the same, as only the difference counts.
_OFFSETS = {"W": HOUR, "S": 2 * HOUR}


def is_prime_report(text: str) -> bool:
    """Return whether the start of a file is a concentrator's report of hourly readings."""
    return text.startswith("<") and bool(re.search(r"<Report\b[^>]*IdRpt=[\"']S02[\"']", text))


@lru_cache(maxsize=1 << 14)
def _end(text: str) -> tuple[int, int]:
    """Return a stamp's instant and its offset from UTC."""
    found = re.fullmatch(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)\d*([SW])", text)
    if not found or (day := day_number((int(found[1]), int(found[2]), int(found[3])), None)) is None:
        raise ValueError(f"{text[:30]!r} is no time")
    offset = _OFFSETS[found[6]]
    return day * SECONDS_PER_DAY + int(found[4]) * HOUR + int(found[5]) * 60 - offset, offset


def read_prime_report(source: Source, spool: StagingWriter, memory: SavedLayouts) -> None:
    """Put the import and export of a report on the spool."""
    meters: list[tuple[str, float]] = []  # each one's id, and the Wh in one of its units
    rows = []

    def start(path: list[str], fields: dict[str, str]) -> None:
        if path[-1] == "Cnt":
            meters.append((fields["Id"], float(fields.get("Magn", 1))))
        elif path[-1] == "S02" and "Fh" in fields:
            usable = not int(fields.get("Bc") or "0", 16) & INVALID
            wh = [float(fields.get(name) or "nan") * meters[-1][1] if usable else np.nan for name in _FLOWS]
            if any(abs(value) > MAX_KWH for value in wh):
                raise ValueError("a reading is beyond any meter")
            rows.append((len(meters) - 1, *_end(fields["Fh"]), *wh))

    walk_xml(source, "a concentrator's report", start)
    if not rows:
        raise InputError(f"{source.name} is a report S02 without readings. Ask for the report again.")
    table = np.array(rows)
    series, ends, offsets = table[:, :3].astype(np.int64).T

    # An hour that ends on a clock change is stamped by the new clock, and began on the old.
    follows = (np.diff(series, prepend=-1) == 0) & (np.diff(ends, prepend=0) == HOUR)
    stamps = exact_stamps(ends - HOUR, np.where(follows, np.roll(offsets, 1), offsets), HOUR)
    kind = memory.kind("PRIME S02")
    kind.cumulative = False
    kind.notes["A concentrator's report S02, in local time. Readings that are marked invalid are gaps."] = (
        None
    )
    kind.stamps.append(pa.array(stamps))
    ids = meter_ids(pa.array([meter for meter, _ in meters]))
    for flow, values in zip(_FLOWS.values(), table[:, 3:].T, strict=True):
        channels = np.full(len(ids), kind.channel_key(Channel(flow, "", "wh")), np.uint64)
        spool.add(kind, Parsed(ids, channels, series, stamps, values))
    spool.finish(kind, source, len(rows))
