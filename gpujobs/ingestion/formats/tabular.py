"""Readings from a table of any shape: long, a row a day, or a column a meter.

Only a batch's distinct texts are looked at, and ids only by Arrow, so any spelling is read at its speed.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.errors import InputError
from gpujobs.ingestion.files.csv_table import WIDE
from gpujobs.ingestion.files.table import CUT_SHORT, FLAT, Batch, FileChunk, Table
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.formats.opening import open_declared, open_remembered
from gpujobs.ingestion.formats.presets import hinting, preset_hint
from gpujobs.ingestion.formats.selection import selected
from gpujobs.ingestion.formats.staging import Parsed, StagingWriter
from gpujobs.ingestion.inference.channels import Labeller
from gpujobs.ingestion.inference.columns import COLUMN_KEYS
from gpujobs.ingestion.inference.explain import column_keys, described, roles_of
from gpujobs.ingestion.inference.file_group import SEPARATOR, FileGroup, key_of
from gpujobs.ingestion.inference.layout import Layout, find_layout
from gpujobs.ingestion.inference.numbers import NumberReader
from gpujobs.ingestion.inference.preamble import Preamble
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts, layout_of
from gpujobs.ingestion.inference.stated_clock import stamp_hint, state_clock
from gpujobs.ingestion.parsing.declared import column_name, named_flow, where_columns
from gpujobs.ingestion.parsing.encoding import NoReadings
from gpujobs.ingestion.parsing.quantities import units_of_meters
from gpujobs.ingestion.parsing.vocabulary import first_mangled, meter_ids, plain_words
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.storage.identity import text_keys
from gpujobs.storage.text import bytes_of, visible

FEW_ROWS = 24
MAX_MARKS = 500  # in a batch; a column with more values describes the meter, and not the reading
_PLAIN_ENDING = r"(?i:[ _]*[(\[][kmg]?wh?[)\]]|[ _]+(?:[kmg]?wh|kw|pload))$"  # a unit after a meter's name
_ANY_ENDING = _PLAIN_ENDING + r"|(?i:[ _]+m?w)$"
BLOCK = "block"  # as if it were a column


def belonging_to(value: int, columns: list[int], values: list[int]) -> int | None:
    """Pick the unit or status column that goes with a column of values."""
    if len(columns) < 2:
        return next(iter(columns), None)
    lead = min(columns) < min(values)
    return min(columns, key=lambda c: ((c > value) == lead, abs(c - value)))


def _joined(texts: Sequence[pa.Array]) -> pa.Array:
    plain = [
        pc.replace_substring(column, SEPARATOR, " ") if (bytes_of(column) == 31).any() else column
        for column in texts
    ]
    if len(plain) > 1:
        return pc.binary_join_element_wise(*plain, SEPARATOR)
    return plain[0]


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
        status = ""
        if layout.statuses:
            status = column_name(table.header, layout.statuses[0])
        self.kind = replace(
            kind,
            parts=(*layout.when, *{slots.part for slots in layout.slots[:1]}),
            slots=tuple(layout.slots[0].labels if layout.slots else ()),
            hint=stamp_hint(table, layout),
            notices=kind.notices | dict.fromkeys(layout.notices),
            pins=column_keys(table, layout),
            status_columns=(status, *names) if (status or names) and not layout.column_a_meter else (),
            flow_column=None if flow is None else column_name(table.header, flow),
            delimiter=table.delimiter,
            roles=roles_of(table, layout, settings),
            notes=kind.notes | dict.fromkeys(described(table, layout, self.own_id != table.source.stem)),
        )
        state_clock(self.kind, table, layout)
        if table.ends_inside_a_row():
            self.kind.warn("file_cut_short", f"{Path(table.source.name).name} {CUT_SHORT}")
        if (column := layout.multiplier) is not None and not settings.multiplier:
            name = table.header[column]
            sentence = (
                f"Readings are multiplied by “{name}”. Confirm it with read.multiplier='{name}'; if they "
                "already were, set read.multiplier=1."
            )
            if {row[column] for row in table.head} <= {"1", "1.0"}:
                self.kind.notes[sentence] = None
            else:
                self.kind.warn("multiplier_assumed", sentence)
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
            units = self.layout.cell_units
            columns = [
                numbers.read(batch[c], header[c] or "the value", units.get(c, "")) for c in self.layout.values
            ]
            if len(columns) == 1:
                values = columns[0][:, None]
            else:
                values = np.stack(columns).T
        if (column := self.layout.multiplier) is None:
            if not given:
                return values
            return values * float(given.replace(",", "."))
        factors = NumberReader(self.table, numbers.decimal).read(batch[column], header[column])
        if re.search(r"\bten\b|exponent|scaler", plain_words(header[column])):
            factors = 10.0 ** np.clip(factors, -12, 12)
        if (bad := ~(factors > 0) & (np.nan_to_num(values) != 0).any(axis=1)).any():
            found = "blank"
            if not np.isnan(factors[bad][0]):
                found = f"{factors[bad][0]:g}"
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

    def _series(self, batch: Batch, rows: int, column: int, name: str, labeller: Labeller) -> Parsed:
        """Return the series of one column of values, as yet without readings."""
        roles = dict(self.layout.labels)
        if (unit := belonging_to(column, self.layout.units, self.layout.values)) is not None:
            roles["unit"] = unit
        series, found = self.table.distinct(
            [batch[c] for c in (*roles.values(), *self.layout.more_ids)], rows
        )
        texts = dict(zip(roles, found, strict=False))
        count = len(found[0]) if found else 1
        serials = visible(texts["serial"]) if "serial" in texts else None
        if "part" in texts and serials is not None:
            serials = pc.binary_join_element_wise(serials, visible(texts["part"]), " ")
        if "register" in texts:  # a register's own number says nothing of its flow, and there is one a meter
            numbered = pc.match_substring_regex(texts["register"], r"\d{5}")
            register_ids = pc.if_else(numbered, visible(texts["register"]), "")
            if serials is None:
                serials = register_ids
            else:
                serials = pc.binary_join_element_wise(serials, register_ids, "")
            texts["register"] = pc.if_else(numbered, "", texts["register"])
        blank = pa.repeat("", count)
        which, labels = self.table.distinct(
            [texts.get(role, blank) for role in ("register", "flow", "unit")], count
        )
        channels = [
            labeller.channel(column, name, *cells)
            for cells in zip(*(visible(c).to_pylist() for c in labels), strict=True)
        ]
        keys = np.array([labeller.kind.channel_key(channel) for channel in channels], np.uint64)
        meters = self._ids(texts["meter"] if "meter" in texts else pa.repeat(self.own_id, count))
        if self.layout.more_ids:
            parts = map(self._ids, found[len(roles) :])
            meters = pc.utf8_trim_whitespace(pc.binary_join_element_wise(meters, *parts, " "))
        elif self.layout.no_ids:
            meters = pc.if_else(pc.equal(meters, ""), self.own_id, meters)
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
        block = []
        if self.block is not None:
            block = [pa.repeat(str(self.block), len(texts[0]))]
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
        # By series: a column's values, or those of a day's slots.
        if layout.slots:
            by_series = values.reshape(rows, len(layout.slots), -1)
        else:
            by_series = values
        if "period" in kind.parts:
            for slot, column in enumerate((~np.isnan(by_series)).any(axis=1).reshape(rows, -1).T):
                kind.with_values.update(
                    (key, slot) for key in keys[np.bincount(which, column, len(keys)) > 0].tolist()
                )
        stamps = keys[which]
        if layout.column_a_meter:
            yield self._of_meters(batch, stamps, values, labeller)
            return
        firsts = [slots.columns[0] for slots in layout.slots] or layout.values
        for place, column in enumerate(firsts):
            name = layout.names.get(column, self.table.header[column])
            yield self._series(batch, rows, column, name, labeller)._replace(
                stamps=stamps,
                values=by_series[:, place],
                statuses=self._statuses(batch, column, by_series[:, place], kind),
            )

    @cached_property
    def _meter_names(self) -> tuple[pa.Array, np.ndarray]:
        """Split the names of a table with a column for each meter into ids and units."""
        names = pa.array(self.table.header).take(self.layout.values)
        numbers = pc.binary_join_element_wise("column", pc.add(self.layout.values, 1).cast(pa.string()), " ")
        names = pc.if_else(pc.equal(names, ""), numbers, names)
        all_end = pc.match_substring_regex(names, _ANY_ENDING).true_count == len(names)
        ending = _ANY_ENDING if all_end else _PLAIN_ENDING  # else "Block W" is a name
        units = pc.struct_field(pc.extract_regex(names, f"(?P<unit>{ending})"), 0).fill_null("")
        units = units.to_numpy(zero_copy_only=False)
        stated = units_of_meters(names[:WIDE].to_pylist())
        units[:WIDE] = [plain or own for own, plain in zip(stated, units, strict=False)]
        if len(set(stated)) == 1:
            units[units == ""] = stated[0]
        for place, column in enumerate(
            self.layout.values[:WIDE] if self.preamble.rows or self.layout.cell_units else ()
        ):
            units[place] = (
                units[place] or self.layout.cell_units.get(column) or self.preamble.unit_above(column)
            )
        return self._ids(pc.replace_substring_regex(names, ending, "")), units.astype(str)

    def _of_meters(self, batch: Batch, stamps: np.ndarray, values: np.ndarray, labeller: Labeller) -> Parsed:
        """Return the series of a table with a column for each meter. Labels beside the stamps go for all."""
        ids, units = self._meter_names
        distinct, first, which = np.unique(units, return_index=True, return_inverse=True)
        labelled = [
            self._series(batch, len(stamps), self.layout.values[place], unit, labeller)
            for unit, place in zip(distinct.tolist(), first.tolist(), strict=True)
        ]
        count = len(labelled[0].channels)
        return Parsed(
            ids.take(np.repeat(np.arange(len(ids)), count)),
            np.array([own.channels for own in labelled])[which].ravel(),
            (np.arange(len(ids), dtype=np.int32)[:, None] * count + labelled[0].series).ravel(),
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
        where = where_columns(kind.settings, self.table.header, self.table.source.name)
        others += [*layout.more_ids, *where]

        def batches() -> Iterator[tuple[int, list[Parsed]]]:
            for batch in self.table.batches(sorted(set(others)), layout.values, chunk):
                rows = len(batch[others[0]])
                batch = selected(self.table, batch, where)
                kind.unselected += rows - len(batch[others[0]])
                with hinting(kind.preset):
                    parsed = list(self._parsed(batch, kind, numbers)) if len(batch[others[0]]) else []
                yield rows, parsed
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
    if block is None:
        table = open_remembered(source, memory)
    else:
        table = open_declared(source, replace(memory.settings, skip_rows=None))
    kind = memory.kind(layout_of(table))
    settings = kind.settings
    chosen = any(getattr(settings, key) for key in (*COLUMN_KEYS, "shape"))
    if len(table.head) < FEW_ROWS and not chosen and kind.earlier.get("header") == key_of(repr(table.header)):
        settings = replace(settings, **kind.earlier["pins"])  # a few corrections prove nothing about columns
    kind.preset = "" if kind.settings.shape else preset_hint(table)
    with hinting(kind.preset):
        layout = find_layout(table, settings)
    layout.flows |= {
        c: "export" for c, name in layout.names.items() if named_flow(name, settings) == "export"
    }
    kind.header = key_of(repr(table.header))
    return TableReader(table, layout, kind, block)
