"""Any mix of exports onto one spool: small files a few to a task, and large tables a stretch to a task."""

import itertools
import math
import shutil
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast

import pyarrow.compute as pc

from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import add
from gpujobs.errors import InputError
from gpujobs.ingestion.files.csv_table import TextTable, odd_quotes
from gpujobs.ingestion.files.table import FileChunk
from gpujobs.ingestion.files.unpack import Source, Unpacker, is_columnar, is_data
from gpujobs.ingestion.formats.blocks import blocks_of, has_stray_rows
from gpujobs.ingestion.formats.eiep import eiep_reader, eiep_type
from gpujobs.ingestion.formats.green_button import read_green_button
from gpujobs.ingestion.formats.mscons import is_edifact, read_mscons
from gpujobs.ingestion.formats.nem12 import is_nem12, read_nem12
from gpujobs.ingestion.formats.prime import is_prime_report, read_prime_report
from gpujobs.ingestion.formats.staging import StagingWriter
from gpujobs.ingestion.formats.tabular import TableReader, table_reader
from gpujobs.ingestion.inference.file_group import SEPARATOR, FileGroup
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts
from gpujobs.ingestion.parsing.dates import parse_stamp
from gpujobs.ingestion.parsing.encoding import NoReadings, NoRows
from gpujobs.ingestion.parsing.quantities import unit_in
from gpujobs.ingestion.parsing.vocabulary import flow_in, means
from gpujobs.storage.shuffle.scratch import total_once

CHUNK_BYTES = 48 << 20  # of text
MAX_CHUNKS = 2048  # every task that assembles days opens each run
GROUP_FILES = 100
PACKED_GAIN = 4
GLANCE_BYTES = 4 << 20
GLANCE_FILES = 20


class Spooled(NamedTuple):
    kinds: list[FileGroup]
    skipped: list[str]  # files that hold no readings
    whole: bool  # false if only the first part of the input was read


class _Large(NamedTuple):
    """A table that is left to tasks of its own."""

    name: str  # of its runs
    reader: TableReader
    chunks: list[FileChunk]


def _read_whole(reader: TableReader, spool: StagingWriter, memory: SavedLayouts, folder: Path) -> list[str]:
    """Read a small table, as blocks if it turns out to have several. Give the blocks without readings."""
    table = reader.table
    fault = None
    try:
        kind, batches = reader.parse()
        parsed = list(batches)
    except InputError as error:
        fault = error
    stacked = isinstance(table, TextTable) and not table.record and (fault or has_stray_rows(kind))
    if not stacked or not (blocks := blocks_of(cast(TextTable, table), folder)):
        if fault:
            raise fault
        reader.spool(spool, kind, parsed)
        return []
    skipped = []
    for number, block in enumerate(blocks, 1):
        with suppress(NoReadings):
            if block.head(1):
                table_reader(block, memory, number).read(spool)
                continue
        skipped.append(f"{block.name} (block {number})")
    return skipped


class _Surveyor:
    """Reads a group of files, all but the large tables among them."""

    def __init__(self, number: int, folder: Path, memory: SavedLayouts, size: int, preview: bool) -> None:
        self.number = number
        self.folder = folder
        self.memory = memory
        self.size = size
        self.preview = preview
        sheet = next(
            (keys.sheet for keys in [memory.settings, *memory.earlier_settings()] if keys.sheet), None
        )
        self.unpacker = Unpacker(folder / f"unpacked-{number}", GLANCE_BYTES if preview else math.inf, sheet)
        self.spool = StagingWriter(folder, f"{number:06}-000000")
        self.large = list[_Large]()
        self.count = 0

    def read(self, source: Source) -> None:
        text = ""
        if not is_columnar(source):
            text = source.first_text().lstrip()
        self.count = self.count + 1
        if is_prime_report(text):
            read_prime_report(source, self.spool, self.memory)
        elif text.startswith("<"):
            read_green_button(source, self.spool, self.memory)
        elif is_edifact(text):
            read_mscons(source, self.spool, self.memory)
        elif is_nem12(text):
            read_nem12(source, self.spool, self.memory, 2000 if self.preview else math.inf)
        else:
            file_type = eiep_type(text)
            self._table(
                eiep_reader(source, file_type, self.memory)
                if file_type
                else table_reader(source, self.memory)
            )

    def _table(self, reader: TableReader) -> None:
        chunks = reader.table.chunks(self.size)
        if len(chunks) == 1 and isinstance(reader.table, TextTable):
            self.unpacker.skipped += _read_whole(
                reader, self.spool, self.memory, self.unpacker.folder / f"blocks-{self.count}"
            )
        elif self.preview:  # the last rows say which end of its interval a stamp marks
            for chunk in dict.fromkeys([chunks[0], chunks[-1]]):
                kind, batches = reader.parse(chunk)
                reader.spool(self.spool, kind, itertools.islice(batches, 2))
            if len(chunks) > 1:
                self.large.append(_Large("", reader, []))
        elif len(chunks) == 1:
            reader.read(self.spool)
        else:
            self.spool.flush()
            self.large.append(_Large(f"{self.number:06}-{2 * len(self.large) + 1:06}", reader, chunks))
            self.spool.name = f"{self.number:06}-{2 * len(self.large):06}"


def _finest_sheet(sheets: list[Source], file: Path, skipped: list[str]) -> list[Source]:
    """Keep only the sheet of intervals, if the others are named as its totals by day, week or month."""
    finer = [sheet for sheet in sheets if not means(sheet.stem, "totals_by")]
    if len(sheets) < 2 or len(finer) != 1 or not means(finer[0].stem, "intervals"):
        return sheets
    skipped += [sheet.name for sheet in sheets if sheet not in finer]
    return [replace(finer[0], stem=file.stem)]


def _survey(
    group: tuple[int, list[Path]], folder: Path, memory: SavedLayouts, size: int, several: bool, preview: bool
) -> tuple[dict[str, FileGroup], list[str], list[_Large]]:
    surveyor = _Surveyor(group[0], folder, memory, size, preview)
    skipped = surveyor.unpacker.skipped
    for file in group[1]:
        if several and not is_data(file.name):
            skipped.append(str(file))
            continue
        sources: Iterable[Source] = itertools.islice(
            surveyor.unpacker.sources(file), GLANCE_FILES if preview else None
        )
        if file.suffix.lower() == ".xlsx":
            sources = _finest_sheet(list(sources), file, skipped)
        for source in sources:
            try:
                surveyor.read(source)
            except NoReadings as error:
                # JSON among other files often only describes them, and Spark leaves parts without rows.
                is_one_of_many = several or source.name != str(file)
                is_spare = source.name.lower().endswith(".json") or isinstance(error, NoRows)
                if not (source.optional or (is_one_of_many and is_spare)):
                    raise
                skipped.append(source.name)
    surveyor.spool.flush()
    return surveyor.spool.kinds, skipped, surveyor.large


def _read_chunk(
    item: tuple[str, int, FileChunk], folder: Path, readers: list[TableReader]
) -> dict[str, FileGroup]:
    name, reader, chunk = item
    spool = StagingWriter(folder, name)
    readers[reader].read(spool, chunk)
    spool.flush()
    for kind in spool.kinds.values():
        wordy = kind.stamps and kind.distinct_stamps.filter(
            pc.match_substring_regex(kind.distinct_stamps, r"^\s*\pL{3}")
        )
        if wordy:
            for text in [stamp.partition(SEPARATOR)[0] for stamp in wordy[:100].to_pylist()]:
                table = readers[reader].table
                if (
                    text not in table.header
                    and not parse_stamp(text)
                    and not means(text, "total")
                    and (flow_in(text) or unit_in(text) or means(text, "meter", "supply_point"))
                ):
                    raise InputError(
                        f"{table.place(text)}: “{text[:40]}” starts another block, in a file too large to be "
                        f"read as blocks. Save each block as a file."
                    )
    return spool.kinds


def _quotes(item: tuple[Path, FileChunk]) -> list[bool]:
    return [odd_quotes(item)]


def _with_quotes(engine: Engine, folder: Path, large: list[_Large]) -> list[_Large]:
    """Tell each chunk whether it starts inside quotes, where a line break ends no row."""
    texts = [export for export in large if isinstance(export.reader.table, TextTable)]
    items = [(export.reader.table.source.path, chunk) for export in texts for chunk in export.chunks]
    odd = iter(total_once(engine, folder / "quotes", items, _quotes) if items else ())
    for export in texts:
        before = False
        for place, chunk in enumerate(export.chunks):
            export.chunks[place] = chunk._replace(quoted=(before, before := before ^ next(odd)))
    return large


def _groups(files: list[Path], size: int) -> list[list[Path]]:
    groups = list[list[Path]]()
    weight = 0
    for file in files:
        file_weight = file.stat().st_size * (
            1 if file.suffix.lower() in (".csv", ".txt", ".tsv") else PACKED_GAIN
        )
        if (
            not groups
            or weight + file_weight > size
            or len(groups[-1]) >= max(GROUP_FILES, len(files) // MAX_CHUNKS)
        ):
            groups.append([])
            weight = 0
        groups[-1].append(file)
        weight += file_weight
    return groups


def read_exports(
    engine: Engine, files: list[Path], folder: Path, memory: SavedLayouts, preview: bool = False
) -> Spooled:
    """Read every file, of whatever format, onto a spool in `folder`.

    A `preview` reads only the ends of a few.
    """
    if preview:
        chosen = files[: GLANCE_FILES - 1] + files[GLANCE_FILES - 1 :][-1:]
        size = GLANCE_BYTES
    else:
        chosen = files
        size = max(CHUNK_BYTES, sum(file.stat().st_size for file in files) // MAX_CHUNKS)
    groups = list(enumerate(_groups(chosen, size)))
    kinds, skipped, large = total_once(
        engine, folder / "surveyed", groups, _survey, folder, memory, size, len(files) > 1, preview
    )
    owners = {pair for kind in kinds.values() for pair in kind.owners}
    counts = Counter(meter for meter, _ in owners)
    if shared := {f"{customer}/{meter}": customer for meter, customer in owners if counts[meter] > 1}:
        # Several customers number their usage points alike, which no single task could see.
        shutil.rmtree(folder)
        return read_exports(engine, files, folder, memory.knowing("Green Button", shared), preview)
    if large and not preview:
        items = [
            (f"{export.name}-{place:06}", number, chunk)
            for number, export in enumerate(_with_quotes(engine, folder, large))
            for place, chunk in enumerate(export.chunks)
        ]
        kinds = add(
            kinds,
            total_once(
                engine, folder / "read", items, _read_chunk, folder, [export.reader for export in large]
            ),
        )
    if not (found := [kind for kind in kinds.values() if kind.readings]):
        if any(kind.unselected for kind in kinds.values()):
            wanted = " and ".join(f"read.where.{key}={value}" for key, value in memory.settings.where.items())
            raise InputError(
                f"No row of {files[0]} has {wanted or 'what read.where asks for'}. Change the values."
            )
        raise InputError(f"{files[0]} holds no readings. Give an export with a date and a value in each row.")
    cut = any(source.cut for kind in found for source in kind.sources.values())
    return Spooled(found, skipped, not (cut or len(chosen) < len(files) or (preview and large)))
