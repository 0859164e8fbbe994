"""Opening a table of readings with the keys that are given, or that a store remembers."""

from contextlib import suppress
from functools import partial

from gpujobs.errors import InputError
from gpujobs.ingestion.files.csv_table import open_any_table
from gpujobs.ingestion.files.table import Cells, Table
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.inference.header import find_header
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts, layout_of
from gpujobs.ingestion.parsing.cells import is_number
from gpujobs.ingestion.parsing.declared import declared_stamp
from gpujobs.ingestion.settings import ReadSettings

OPENING_KEYS = ("skip_rows", "encoding", "separator", "day_one", "year", "date_format")
STAMP_COLUMNS = 6  # the first columns, in which declared timestamps are looked for


def _find_header(settings: ReadSettings, rows: Cells) -> tuple[list[str], int]:
    """Find the header, which needs the timestamps to be recognised in their declared form."""
    if not settings.day_one:
        declared = partial(declared_stamp, settings=settings)
        return find_header([[*map(declared, row[:STAMP_COLUMNS]), *row[STAMP_COLUMNS:]] for row in rows])
    first = next((i for i, row in enumerate(rows) if _has_code(row, settings)), len(rows))
    if first and len(rows[first - 1]) > 1:
        return rows[first - 1], first
    return [], first


def _has_code(row: list[str], settings: ReadSettings) -> bool:
    """Say whether a row has a code of a day and a slot, and is no header of numbered meters."""
    column = str(settings.timestamp)
    if column.isdecimal():
        return any(map(str.isdecimal, row[int(column) - 1 : int(column)]))
    return column not in row and sum(map(is_number, row)) > 1


def open_declared(source: Source, settings: ReadSettings) -> Table:
    """Open a table with these keys."""
    finder = partial(_find_header, settings)
    return open_any_table(source, finder, settings.encoding, settings.skip_rows or 0, settings.separator)


def open_remembered(source: Source, memory: SavedLayouts) -> Table:
    """Open a table with the keys of an earlier file if that gives a known layout, or else with the job's."""
    for settings in memory.earlier_settings():
        if any(getattr(settings, key) != getattr(memory.settings, key) for key in OPENING_KEYS):
            with suppress(InputError):
                table = open_declared(source, settings)
                if layout_of(table) in memory.layouts:
                    return table
    return open_declared(source, memory.settings)
