"""New Zealand's EIEP3 and EIEP13A, whose DET records have fixed columns and no header."""

import re
from dataclasses import replace
from functools import partial

from gpujobs.errors import InputError
from gpujobs.ingestion.files.csv_table import TextTable
from gpujobs.ingestion.files.table import Cells
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.formats.tabular import TableReader
from gpujobs.ingestion.inference.header import date_column
from gpujobs.ingestion.inference.layout import Layout
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts
from gpujobs.ingestion.parsing.dates import parse_stamp
from gpujobs.ingestion.parsing.encoding import NoReadings

_START = re.compile(r'(?im)^\W*HDR"?([,;\t|]) *"?(ICPHH|ICPCONS|ICPSUMM|ICPMM\w*|ICPHHAB)\b')
_COLUMNS = {
    "ICPHH": "record,ICP,data stream,reading type,date,trading period,kWh,kVArh,kVAh,direction,stream type",
    "ICPCONS": "record,authorisation,ICP,response,NZDT "
    "adjustment,serial,direction,register,availability,start,end,status,kWh,kVArh",
}


def eiep_type(text: str) -> str | None:
    """Return the file type that an EIEP file's header record names, or None for any other file."""
    found = _START.search(text)
    return found[2].upper() if found else None


def _header(names: list[str], rows: Cells) -> tuple[list[str], int]:
    details = (
        i
        for i, row in enumerate(rows)
        if [cell.upper() for cell in row[:1]] == ["DET"] and date_column(row, False) is not None
    )
    return names, next(details, len(rows))


def eiep_reader(source: Source, file_type: str, memory: SavedLayouts) -> TableReader:
    """Return the reader of an EIEP file. X is energy taken from the network, and I is energy put into it."""
    if file_type not in _COLUMNS:
        raise InputError(
            f"{source.name} is an EIEP file of type {file_type}, with no half-hourly readings. Ask for "
            f"EIEP3 or EIEP13A."
        )
    table = TextTable(source, partial(_header, _COLUMNS[file_type].split(",")), memory.settings.encoding)
    if not table.head:
        raise NoReadings(f"{source.name} has no DET record with a date. Ask for the file again.")
    table.record = table.head[0][0]
    table.preamble = []
    table.header += [""] * 4  # later versions add fields
    if file_type == "ICPHH":
        layout = Layout({"date": 4, "period": 5}, {"meter": 1, "serial": 2, "flow": 9, "part": 10}, [6])
    else:  # one content code may stand for several registers, which differ in their hours of supply
        labels = {"meter": 2, "serial": 5, "flow": 6, "register": 7, "part": 8}
        layout = Layout({"date": 9, "end": 10, "zone": 4}, labels, [12])
    layout.names = {layout.values[0]: "kWh"}
    kind = memory.kind(f"EIEP {file_type}")
    if kind.has_short_names:
        del layout.labels["part"]
    given = kind.settings
    spelled = parse_stamp(table.head[0][layout.when["date"]])
    kind.settings = replace(
        given,
        imports="X+Consumption",
        exports="I+Generation",
        register="register",
        date_order=given.date_order or ("dmy" if spelled and spelled.open else None),
        timezone=given.timezone or "Pacific/Auckland",
        interval=given.interval or (30 if file_type == "ICPHH" else None),
    )
    kind.cumulative = False
    kind.notes[f"EIEP, of type {file_type}. The meter's id is the ICP."] = None
    reader = TableReader(table, layout, kind)
    reader.kind.pins = {}  # the format fixes its columns
    return reader
