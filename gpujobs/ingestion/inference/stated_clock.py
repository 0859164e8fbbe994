"""What a table's names, types and opening lines state about its stamps."""

import re

from gpujobs.ingestion.files.table import INT96, Table
from gpujobs.ingestion.inference.file_group import FileGroup
from gpujobs.ingestion.inference.layout import Layout
from gpujobs.ingestion.inference.preamble import Preamble
from gpujobs.ingestion.parsing.dates import parse_offset
from gpujobs.ingestion.parsing.timezones import zone_in
from gpujobs.ingestion.parsing.vocabulary import means, plain_words


def _stamp_names(table: Table, layout: Layout) -> str:
    return " ".join(table.header[c] for part, c in layout.when.items() if part not in ("end", "zone"))


def stamp_hint(table: Table, layout: Layout) -> str | None:
    """Return which end of the interval a stamp is said to mark, or "rise" if a counter suggests the end."""
    if layout.slots:
        about = " ".join([table.header[layout.values[0]], *map(" ".join, table.preamble)])
        from_midnight = layout.slots[0].labels[0].strip("0:") == ""
        ending = re.search(r"\bending\b|interval end", plain_words(about))
        if ending and not means(about, "start") and not from_midnight:
            return "end"
        return None
    named = (end for end in ("start", "end") if means(_stamp_names(table, layout), end))
    return next(named, "rise" if layout.rises_end else None)


def state_clock(kind: FileGroup, table: Table, layout: Layout) -> None:
    """Record the offset or the zone that the keys or the table state for the stamps."""
    typed = table.zones.get(layout.when["date"], "")
    has_zone = bool(kind.settings.timezone or kind.store_zone)
    named = parse_offset(_stamp_names(table, layout))
    preamble = Preamble.of(table)
    above = preamble.offset
    kind.zone = zone_in(_stamp_names(table, layout)) or preamble.zone
    if "/" in typed and not typed.startswith("Etc/U"):
        kind.zone = typed
    if kind.settings.utc:
        kind.offset = 0
    elif kind.settings.clock:
        kind.zone = typed if kind.zone == typed else None
    elif named is not None and (has_zone or not layout.slots):
        kind.offset = named
    elif above or (above == 0 and has_zone):
        kind.offset = above
    elif typed == INT96 and has_zone:
        kind.offset = 0
        kind.warn(
            "int96_as_utc",
            "Stamps of the type INT96 are taken as UTC, as Spark writes them. Confirm it with read.utc=true.",
        )
    elif typed == INT96 or 0 in (named, above):
        kind.warn(
            "days_in_utc",
            "The stamps seem to be in UTC, and the days are left on that clock. For local days, set "
            "read.timezone.",
        )
