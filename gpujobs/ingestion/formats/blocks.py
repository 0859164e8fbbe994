"""Files of several tables one under another, each with a title or a header of its own."""

import csv
from dataclasses import replace
from pathlib import Path

import pyarrow.compute as pc

from gpujobs.errors import InputError
from gpujobs.ingestion.files.csv_table import TextTable, shape_of
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.inference.file_group import SEPARATOR, FileGroup
from gpujobs.ingestion.inference.header import date_column, is_reading, names_columns
from gpujobs.ingestion.parsing.cells import is_blank
from gpujobs.ingestion.parsing.dates import parse_stamp, split_range
from gpujobs.ingestion.parsing.quantities import unit_in
from gpujobs.ingestion.parsing.vocabulary import flow_in, means

MAX_BLOCKS = 20_000


def has_stray_rows(kind: FileGroup) -> bool:
    """Return whether any row of a table had words, and no date, where its stamp should be."""
    if not kind.stamps:
        return False
    wordy = (stamps := kind.distinct_stamps).filter(pc.match_substring_regex(stamps, r"^\s*(\D|$)"))
    return any(not parse_stamp(split_range(text.partition(SEPARATOR)[0])[0]) for text in wordy.to_pylist())


def blocks_of(table: TextTable, folder: Path) -> list[Source]:
    """Write each block of a file as a file of its own. There are none unless it has two or more."""
    source = table.source
    data = table.source.path.read_bytes()
    lines = data[source.start :].splitlines(keepends=True)
    top = data[: source.start].splitlines(keepends=True)
    header = []
    if any(table.header):
        header = [line for line in top if line.strip(b" \t\r\n,;|-=_")][-1:]
    blocks = [(0, top)]
    between = list[tuple[bytes, list[str]]]()
    inside = False
    reading_shapes = set[bytes]()  # judging every line would take a second for each 20,000
    for number, line in enumerate(lines, len(top)):
        was_inside = inside
        inside = inside ^ (line.count(b'"') % 2 == 1)
        shape = shape_of(line)
        if not between and shape in reading_shapes:
            blocks[-1][1].append(line)
            continue
        try:
            row = next(csv.reader([line.decode(errors="replace")], delimiter=table.delimiter), [])
        except csv.Error:
            return []
        cells = [cell.strip() for cell in row]
        dated = date_column(cells, False)
        if not (was_inside or is_reading(cells) or (dated is not None and not between)):
            between.append((line, cells))
            continue
        if not was_inside:
            reading_shapes.add(shape)
        above = [raw for raw, _ in between]
        if own_header := _header_among(between, min(sum(map(bool, cells)), len(table.header))):
            header = [own_header]
            blocks.append((number - len(above), above))
        elif any(_names_a_series(" ".join(row)) for _, row in between if any(row)):
            blocks.append((number - len(above) - len(header), above + header))
        else:
            blocks[-1][1].extend(above)
        blocks[-1][1].append(line)
        between = []
        if len(blocks) > MAX_BLOCKS:
            raise InputError(f"{source.name} has more than {MAX_BLOCKS:,} blocks. Export it as one table.")
    if any(row == table.header for _, row in between):  # a last block that has no readings stays empty
        blocks.append((len(top) + len(lines) - len(between), []))
    else:
        blocks[-1][1].extend(raw for raw, _ in between)
    if len(blocks) < 2:
        return []
    return _written(blocks, source, folder)


def _written(blocks: list[tuple[int, list[bytes]]], source: Source, folder: Path) -> list[Source]:
    """Write each block, given as the number of its first line and its lines."""
    folder.mkdir(parents=True, exist_ok=True)
    found = []
    for number, (first, lines) in enumerate(blocks):
        path = folder / f"block-{number}"
        path.write_bytes(b"".join(lines))
        own_line = None
        if source.first_line is not None:
            own_line = source.first_line + first
        found.append(replace(source, path=path, first_line=own_line, start=0, original=None))
    return found


def _header_among(between: list[tuple[bytes, list[str]]], width: int) -> bytes | None:
    """Return the last line between two runs of readings that names about `width` columns, if any."""
    for line, row in reversed(between):
        if names_columns(row) and not is_blank(row[0] + row[1]) and not means(row[0], "total"):
            is_header = sum(map(bool, row)) >= width - 1 and not _is_title(row)
            return line if is_header else None
    return None


def _names_a_series(title: str) -> bool:
    if means(title, "total"):
        return False
    return bool(flow_in(title) or unit_in(title) or means(title, "meter", "supply_point"))


def _is_title(row: list[str]) -> bool:
    """Such as "Meter;DE0123", which has two cells as a header may."""
    return means(row[0], "meter", "supply_point", "flow", "unit") and not any(
        means(cell, "when", "period") for cell in row
    )
