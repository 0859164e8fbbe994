"""Readings from a table of any shape: long, a row a day, or a column a meter.

Only a batch's distinct texts are looked at, and ids only by Arrow, so any spelling is read at its speed.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.errors import InputError
from gpujobs.ingestion.files.csv_table import WIDE, open_any_table
from gpujobs.ingestion.files.table import FLAT, Batch, FileChunk, Table
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.formats.staging import Parsed, StagingWriter
from gpujobs.ingestion.inference.channels import Labeller
from gpujobs.ingestion.inference.columns import column_name
from gpujobs.ingestion.inference.explain import described, roles_of
from gpujobs.ingestion.inference.file_group import SEPARATOR, FileGroup
from gpujobs.ingestion.inference.header import find_header
from gpujobs.ingestion.inference.layout import Layout, belonging_to, find_layout
from gpujobs.ingestion.inference.numbers import NumberReader
from gpujobs.ingestion.inference.preamble import Preamble
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts, layout_of
from gpujobs.ingestion.parsing.encoding import NoReadings
from gpujobs.ingestion.parsing.vocabulary import first_mangled, means, meter_ids, plain_words
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.storage.identity import text_keys
from gpujobs.storage.text import bytes_of, visible

MAX_MARKS = 500  # in a batch; a column with more values describes the meter, and not the reading
BLOCK = "block"  # as if it were a column


def _hint(table: Table, layout: Layout) -> str | None:
    """Return which end of the interval the names say that a stamp marks."""
    if layout.slots:
        about = " ".join([table.header[layout.values[0]], *map(" ".join, table.preamble)])
        from_midnight = next(iter(layout.slots.values()))[1].strip("0:") == ""
        ending = re.search(r"\bending\b|interval end", plain_words(about))
        return "end" if ending and not means(about, "start") and not from_midnight else None
    about = " ".join(table.header[c] for part, c in layout.when.items() if part != "end")
    return "start" if means(about, "start") else "end" if means(about, "end") else None


def _joined(texts: Sequence[pa.Array]) -> pa.Array:
    plain = [
        pc.replace_substring(column, SEPARATOR, " ") if (bytes_of(column) == 31).any() else column
        for column in texts
    ]
    return pc.binary_join_element_wise(*plain, SEPARATOR) if len(plain) > 1 else plain[0]


class TableReader:
    """A table whose layout is known. Any task can read any stretch of it."""

    def __init__(self, table: Table, layout: Layout, kind: FileGroup, block: int | None = None) -> None:
        self.table = table
        self.layout = layout
        self.block = block
        settings = kind.settings
        self.preamble = Preamble.of(table)
        self._check_preamble(settings)
        self.own_id = self.preamble.meter(block is not None) or table.source.stem
        flow = layout.labels.get("flow")
        self.tags = layout.tags if flow is None else [*layout.tags, flow]
        names = [column_name(table.header, c) for c in self.tags] + ([BLOCK] if block is not None else [])
        status = column_name(table.header, layout.statuses[0]) if layout.statuses else ""
        about = " ".join(table.header[c] for part, c in layout.when.items() if part != "end")
        self.kind = replace(
            kind,
            parts=(*layout.when, *{part for part, _ in layout.slots.values()}),
            slots=tuple(text for _, text in layout.slots.values()),
            hint=_hint(table, layout),
            in_utc=settings.utc or (means(about, "utc") and not layout.slots),
            status_columns=(status, *names) if (status or names) and not layout.column_a_meter else (),
            flow_column=None if flow is None else column_name(table.header, flow),
            delimiter=table.delimiter,
            roles=roles_of(table, layout, settings),
            notes=kind.notes | dict.fromkeys(described(table, layout, self.own_id != table.source.stem)),
        )
        if layout.multiplier is not None:
            name = table.header[layout.multiplier]
            sure = settings.multiplier or {row[layout.multiplier] for row in table.head} <= {"1", "1.0"}
            (self.kind.notes if sure else self.kind.warnings)[
                f"Readings are multiplied by “{name}”. If they already were, set read.multiplier=1."
            ] = None
        same_marks = kind.earlier.get("delimiter") == table.delimiter
        self.numbers = NumberReader(
            table, settings.decimal, kind.earlier.get("decimal") if same_marks else None
        )
        cells = [row[c] for row in table.head[:100] for c in layout.values[:50] if c not in table.floats]
        self.numbers.settle([cell for cell in cells if re.match(r"-?0?[.,]|-?\d+[.,](\d\d?|\d{4,})$", cell)])
        table.plain_numbers = frozenset(layout.values if self.numbers.decimal == "point" else ())
        table.head = []
        table.preamble = []  # the reader travels to every task

    def _check_preamble(self, settings: ReadSettings) -> None:
        name = self.table.source.name
        if (words := self.preamble.foreign) and not settings.unit:
            raise NoReadings(
                f"{name} says “{words[:60]}” above its table, which is not electricity. If it is, set "
                f"read.unit."
            )
        if (found := self.preamble.multiplier) and not settings.multiplier and self.layout.multiplier is None:
            raise InputError(
                f"{name} says “{found[0]}” is {found[1]}. Set read.multiplier={found[1].replace(',', '.')} "
                f"to apply it, or "
                "read.multiplier=1 if the readings already have it."
            )

    def _values(self, batch: Batch, rows: int, numbers: NumberReader) -> np.ndarray:
        """Return the values by row and column, after any multiplier."""
        header = self.table.header
        given = self.kind.settings.multiplier
        if FLAT in batch:
            names = {header[c] for c in self.layout.values[:WIDE]}
            values = numbers.read(
                batch[FLAT], names.pop() if len(names) == 1 else "a column of readings"
            ).reshape(rows, -1)
        else:
            columns = [numbers.read(batch[c], header[c] or "the value") for c in self.layout.values]
            values = columns[0][:, None] if len(columns) == 1 else np.stack(columns).T
        if (column := self.layout.multiplier) is None:
            return values * float(given.replace(",", ".")) if given else values
        factors = NumberReader(self.table, numbers.decimal).read(batch[column], header[column])
        if re.search(r"\bten\b|exponent|scaler", plain_words(header[column])):
            factors = 10.0 ** np.clip(factors, -12, 12)
        if (bad := ~(factors > 0) & (np.nan_to_num(values) != 0).any(axis=1)).any():
            found = "blank" if np.isnan(factors[bad][0]) else f"{factors[bad][0]:g}"
            raise InputError(
                f"{self.table.source.name}: the multiplier “{header[column]}” is {found} beside "
                f"a reading. Correct it, or set read.multiplier to a number."
            )
        return values * np.nan_to_num(factors, nan=1)[:, None]

    def _ids(self, texts: pa.Array) -> pa.Array:
        ids = meter_ids(texts)
        if (row := first_mangled(ids)) is not None:
            text = ids[row].as_py()
            raise InputError(
                f"{self.table.place(text)}: a spreadsheet has rounded the id to {text}. Export the ids as "
                f"text."
            )
        return ids

    def _series(self, batch: Batch, rows: int, column: int, labeller: Labeller) -> Parsed:
        """Return the series of one column of values, as yet without readings."""
        roles = dict(self.layout.labels)
        if (unit := belonging_to(column, self.layout.units, self.layout.values)) is not None:
            roles["unit"] = unit
        series, found = self.table.distinct([batch[c] for c in roles.values()], rows)
        texts = dict(zip(roles, found, strict=True))
        count = len(found[0]) if found else 1
        serials = visible(texts["serial"]) if "serial" in texts else None
        if "register" in texts:  # a register's own number says nothing of its flow, and there is one a meter
            numbered = pc.match_substring_regex(texts["register"], r"\d{5}")
            register_ids = pc.if_else(numbered, visible(texts["register"]), "")
            serials = (
                register_ids if serials is None else pc.binary_join_element_wise(serials, register_ids, "")
            )
            texts["register"] = pc.if_else(numbered, "", texts["register"])
        blank = pa.repeat("", count)
        which, labels = self.table.distinct(
            [texts.get(role, blank) for role in ("register", "flow", "unit")], count
        )
        channels = [
            labeller.channel(column, *cells)
            for cells in zip(*(visible(c).to_pylist() for c in labels), strict=True)
        ]
        keys = np.array([labeller.kind.channel_key(channel) for channel in channels], np.uint64)
        meters = self._ids(texts["meter"] if "meter" in texts else pa.repeat(self.own_id, count))
        return Parsed(meters, keys[which], series, np.empty(0), np.empty(0), serials)

    def _statuses(self, batch: Batch, column: int, values: np.ndarray, kind: FileGroup) -> np.ndarray | None:
        if not kind.status_columns:
            return None
        rows = len(values)
        status = belonging_to(column, self.layout.statuses, self.layout.values)
        blank = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), pa.array([b""]))
        columns = [blank if status is None else batch[status], *(batch[c] for c in self.tags)]
        columns = [
            c if len(self.table.distinct([c], rows)[1][0]) <= MAX_MARKS // 10 else blank for c in columns
        ]
        which, texts = self.table.distinct(columns, rows)
        if len(texts[0]) > MAX_MARKS:
            which, texts = self.table.distinct([columns[0], *[blank] * len(self.tags)], rows)
        block = [] if self.block is None else [pa.repeat(str(self.block), len(texts[0]))]
        statuses = _joined([*map(visible, texts), *block])
        sizes = np.abs(values.reshape(rows, -1))
        counts = np.column_stack(
            [np.bincount(which, found.sum(axis=1), len(statuses)) for found in (sizes >= 0, sizes > 0)]
        )
        for status, count in zip(statuses.to_pylist(), counts, strict=True):
            kind.statuses[status] = kind.statuses.get(status, 0) + count
        return text_keys(statuses)[which]

    def _parsed(self, batch: Batch, kind: FileGroup, numbers: NumberReader) -> Iterator[Parsed]:
        layout = self.layout
        rows = len(batch[self.layout.when["date"]])
        values = self._values(batch, rows, numbers)
        labeller = Labeller(self.table, layout, kind, self.preamble, self.block is not None)
        which, texts = self.table.distinct([batch[c] for c in layout.when.values()], rows)
        distinct = _joined(texts)
        if "meter" in layout.labels and len(distinct) < 3000 and not layout.slots:
            # Stamps that open a meter's rows go first: a midnight that comes last is taken as 24:00.
            meters = self.table.distinct([batch[layout.labels["meter"]][:3000]], min(rows, 3000))[0]
            kind.stamps.append(distinct.take(which[np.flatnonzero(np.diff(meters, prepend=-1))]))
        kind.stamps.append(distinct)
        keys = text_keys(distinct)
        if len(kind.stamps) > 16:
            kind.stamps = [kind.distinct_stamps]
        if "period" in kind.parts:
            known = ~np.isnan(values) if layout.slots else ~np.isnan(values).all(axis=1, keepdims=True)
            for slot, column in enumerate(known.T):
                kind.with_values.update(
                    (key, slot) for key in keys[np.bincount(which, column, len(keys)) > 0].tolist()
                )
        stamps = keys[which]
        if layout.column_a_meter:
            yield self._of_meters(
                stamps, values, self._series(batch, rows, layout.values[0], labeller), labeller
            )
            return
        for place, column in enumerate(layout.values[:1] if layout.slots else layout.values):
            column_values = values if layout.slots else values[:, place]
            yield self._series(batch, rows, column, labeller)._replace(
                stamps=stamps,
                values=column_values,
                statuses=self._statuses(batch, column, column_values, kind),
            )

    def _of_meters(
        self, stamps: np.ndarray, values: np.ndarray, labelled: Parsed, labeller: Labeller
    ) -> Parsed:
        """Return the series of a table with one column per meter.

        Labels beside the stamps go for every meter, and a column's name may end in a unit.
        """
        names = pa.array(self.table.header).take(self.layout.values)
        count = len(labelled.channels)
        ending = r"(?i)[ _]*[(\[]?\b([km]?wh?)[)\]]?$|_([km]?wh?)$"
        channels = np.tile(labelled.channels, (len(names), 1))
        endings = pc.replace_substring_regex(
            names, rf"^.*?(?:{ending})|^.*$", r"\1\2", max_replacements=1
        ).dictionary_encode()
        for place, first in enumerate(
            np.unique(endings.indices, return_index=True)[1].tolist()
            if count == 1 and len(endings.dictionary) > 1
            else []
        ):
            channel = labeller.channel(self.layout.values[first], "", "", "")
            channels[endings.indices.to_numpy() == place] = labeller.kind.channel_key(channel)
        ids = self._ids(pc.replace_substring_regex(names, ending, ""))
        series = (np.arange(len(ids), dtype=np.int32)[:, None] * count + labelled.series).ravel()
        return Parsed(
            ids.take(np.repeat(np.arange(len(ids)), count)),
            channels.ravel(),
            series,
            np.tile(stamps, len(ids)),
            values.T.ravel(),
        )

    def parse(self, chunk: FileChunk | None = None) -> tuple[FileGroup, Iterator[tuple[int, list[Parsed]]]]:
        """Return the file group, and each batch's count of rows with its readings.

        The group fills as the batches are taken.
        """
        layout = self.layout
        kind = deepcopy(self.kind)
        numbers = copy(self.numbers)
        others = [*layout.when.values(), *layout.labels.values(), *layout.units, *layout.statuses, *self.tags]
        others += [] if layout.multiplier is None else [layout.multiplier]

        def batches() -> Iterator[tuple[int, list[Parsed]]]:
            for batch in self.table.batches(sorted(set(others)), layout.values, chunk):
                yield len(batch[others[0]]), list(self._parsed(batch, kind, numbers))
            if numbers.decimal:
                kind.decimals.add((self.table.source.name, numbers.decimal))
            if self.table.encoding and not kind.settings.encoding:
                kind.notes["Text is not UTF-8, and is read as cp1252; read.encoding says otherwise."] = None

        return kind, batches()

    def read(self, spool: StagingWriter, chunk: FileChunk | None = None) -> None:
        """Put the readings of a stretch, or of the whole table, on the spool."""
        self.spool(spool, *self.parse(chunk))

    def spool(
        self, spool: StagingWriter, kind: FileGroup, batches: Iterable[tuple[int, list[Parsed]]]
    ) -> None:
        """Put what `parse` gave on the spool."""
        total = 0
        for rows, parsed in batches:
            total += rows
            for batch_rows in parsed:
                spool.add(kind, batch_rows)
        spool.finish(kind, self.table.source, total)


def table_reader(source: Source, memory: SavedLayouts, block: int | None = None) -> TableReader:
    """Find a table's header and its layout."""
    for skip, encoding in memory.openings if block is None else ():
        with suppress(InputError):
            table = open_any_table(source, find_header, encoding, skip)
            if layout_of(table) in memory.layouts:
                break
    else:
        skip = (memory.settings.skip_rows or 0) if block is None else 0
        table = open_any_table(source, find_header, memory.settings.encoding, skip)
    kind = memory.kind(layout_of(table))
    return TableReader(table, find_layout(table, kind.settings), kind, block)
