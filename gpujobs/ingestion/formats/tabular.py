"""Readings from a table of any shape: long, a row a day, or a column a meter.

Only a batch's distinct texts are looked at one by one, so any spelling is read at the speed of Arrow.
"""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.errors import InputError
from gpujobs.ingestion.inference.header import find_header
from gpujobs.ingestion.inference.layout import Layout, find_layout
from gpujobs.ingestion.inference.numbers import NumberReader, is_blank
from gpujobs.ingestion.inference.stamps import Stamps
from gpujobs.ingestion.inference.vocabulary import flow_in, is_mangled, means, meter_id, plain_words, unit_in
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.sources import Source
from gpujobs.ingestion.spool import Kind, Spool
from gpujobs.ingestion.tables import Table, open_any_table


def distinct_rows(table: Table, columns: Sequence[pa.Array], rows: int) -> tuple[np.ndarray, list[tuple]]:
    """Give each row's position among the distinct rows of these columns, and their texts in order of
    appearance.
    """
    codes = np.zeros(rows, np.int32)
    keys: list[tuple] = [()]
    for column in columns:
        plain = (
            column.dictionary_decode()
            if isinstance(column, pa.DictionaryArray) and column.null_count
            else column
        )
        encoded = plain if isinstance(plain, pa.DictionaryArray) else plain.dictionary_encode("encode")
        texts, own = table.texts(encoded.dictionary), encoded.indices.to_numpy()
        if len(keys) == 1:
            codes, keys = own, [(*keys[0], text) for text in texts]
        else:
            pairs = pa.array(codes.astype(np.int64) * len(texts) + own).dictionary_encode()
            codes = pairs.indices.to_numpy()
            keys = [(*keys[p // len(texts)], texts[p % len(texts)]) for p in pairs.dictionary.to_pylist()]
    return codes, keys


def _describe(table: Table, layout: Layout) -> str:
    def named(column: int) -> str:
        return table.header[column] or f"column {column + 1}"

    shape = (
        f"A row a day with {len(layout.slots)} slots"
        if layout.slots
        else f"A column for each of {len(layout.values)} meters"
    )
    if not layout.slots and not layout.column_a_meter:
        shape = f"Readings in “{'”, “'.join(map(named, layout.values))}”"
    roles = [f"{role} in “{named(column)}”" for role, column in (layout.labels | layout.when).items()]
    return (
        ", ".join(
            [
                shape,
                *roles,
                *["meter from the file's name"]
                * ("meter" not in layout.labels and not layout.column_a_meter),
            ]
        )
        + "."
    )


class _Labeller:
    """From a row's labels and a value's column to its series."""

    def __init__(
        self, table: Table, layout: Layout, kind: Kind, spool: Spool, settings: ReadSettings, own_id: str
    ):
        self.table = table
        self.layout = layout
        self.kind = kind
        self.spool = spool
        self.settings = settings
        self.own_id = own_id
        self.known: dict[tuple, int] = {}
        stated = [" ".join(row) for row in table.preamble if row and row != table.header[: len(row)]]
        self.stated_unit = unit_in(
            *(
                line
                for line in stated
                if means(line, "unit") or re.search(r"(?i)[(\[]\s*[km]?wh?\s*[)\]]|\bin [km]?wh?\b", line)
            )
        )

    def code(self, key: tuple, column: int) -> int:
        if (code := self.known.get((key, column))) is None:
            code = self.known[key, column] = self._series(
                dict(zip(self.layout.labels, key, strict=True)), self.table.header[column]
            )
        return code

    def _series(self, labels: dict[str, str], name: str) -> int:
        meter = meter_id(labels.get("meter", self.own_id))
        register = labels.get("register", "").strip()
        flow_label = labels.get("flow", "").strip()
        unit_label = labels.get("unit", "").strip()
        if is_mangled(meter):
            raise InputError(
                f"{self.table.place(meter)}: a spreadsheet has rounded the id to {meter}. Export the "
                "ids as text."
            )
        flows = [flow_in(unit_label), flow_in(flow_label), flow_in(register, True)]
        if self.layout.column_a_meter:
            meter = meter_id(re.sub(r"(?i)[ _]*[(\[]?\b[km]?wh?[)\]]?$|_[km]?wh?$", "", name))
        elif not self.layout.slots:
            flows.append(flow_in(name))
            register = f"{register} {name}".strip() if len(self.layout.values) > 1 else register
        flow = next((f for f in ("reactive", "other", "net", "export") if f in flows), "import")
        unit = self.settings.unit or unit_in(unit_label, flow_label, register, name) or self.stated_unit
        if unit_label and not unit_in(unit_label) and not self.settings.unit and not is_blank(unit_label):
            flow = "reactive" if flow == "reactive" else "other"
        elif unit is None and means(f"{name} {flow_label}", "power") and flow not in ("reactive", "other"):
            raise InputError(
                f"{self.table.source.name}: “{name}” is a power in no stated unit. Set read.unit=kW or "
                "read.unit=W."
            )
        if flow in ("import", "export", "net") and meter:
            self.kind.notes[
                f"Values are in {unit.replace('w', 'W').replace('m', 'M')}."
                if unit
                else "Values are taken as kWh; read.unit says otherwise."
            ] = None
        # Labels such as "controlled load" and "general consumption" are separate registers of one flow.
        apart = (
            flow_label
            if flow_in(flow_label) or means(flow_label, "tariff") or flow_label in ("GC", "CL")
            else ""
        )
        return self.spool.code(
            self.kind, "" if is_blank(meter) else meter, flow, f"{register} {apart}".strip(), unit or "kwh"
        )


class _StampCoder:
    """From rows to their stamps' codes. One column of stamps, the usual case, repeats from batch to batch."""

    def __init__(self, table: Table, layout: Layout, stamps: Stamps) -> None:
        self.table, self.layout, self.stamps = table, layout, stamps
        self.seen, self.codes = pa.array([], pa.binary()), np.empty(0, np.int32)

    def of(self, batch: dict[int, pa.Array], rows: int) -> np.ndarray:
        """[row, slot]"""
        first, *others = columns = [batch[c] for c in self.layout.when.values()]
        if (
            others
            or self.layout.slots
            or first.type != pa.dictionary(pa.int32(), pa.binary())
            or first.null_count
        ):
            timed, keys = distinct_rows(self.table, columns, rows)
            extras: list[tuple] = [(text,) for _, text in self.layout.slots.values()] or [()]
            codes = [self.stamps.code(key + extra) for key in keys for extra in extras]
            return np.array(codes, np.int32).reshape(len(keys), len(extras))[timed]
        places = pc.index_in(first.dictionary, self.seen).fill_null(-1).to_numpy().copy()
        fresh = first.dictionary.filter(places < 0)
        places[places < 0] = len(self.seen) + np.arange(len(fresh))
        self.seen = pa.concat_arrays([self.seen, fresh])
        self.codes = np.append(
            self.codes, np.array([self.stamps.code((text,)) for text in self.table.texts(fresh)], np.int32)
        )
        return self.codes[places][first.indices.to_numpy(), None]


def _stamps(table: Table, layout: Layout, in_utc: bool) -> Stamps:
    parts = (*layout.when, *{part for part, _ in layout.slots.values()})
    name = " ".join(table.header[c] for part, c in layout.when.items() if part != "end")
    about = (
        " ".join([table.header[layout.values[0]], *map(" ".join, table.preamble)]) if layout.slots else name
    )
    ending = (
        re.search(r"\bending\b|interval end", plain_words(about)) if layout.slots else means(about, "end")
    )
    hint = (
        "end"
        if ending and not means(about, "start")
        else "start"
        if means(about, "start") and not layout.slots
        else None
    )
    if layout.slots and next(iter(layout.slots.values()))[1].strip("0:") == "":
        hint = None
    return Stamps(parts, [], hint, in_utc or (means(name, "utc") and not layout.slots))


def read_table(source: Source, spool: Spool, settings: ReadSettings) -> None:
    """Work out a table's layout, and put its readings on the spool."""
    table = open_any_table(source, find_header, settings.encoding)
    layout = find_layout(table, settings)
    numbers = NumberReader(table, settings.decimal)
    stamps = _stamps(table, layout, settings.utc)
    signature = (
        stamps.parts,
        stamps.hint,
        stamps.in_utc,
        table.delimiter,
        tuple(table.header[c] for c in layout.when.values()),
    )
    kind = spool.kind(
        (*signature, layout.column_a_meter or tuple(table.header[c] for c in layout.values)), stamps
    )
    labeller, rows = _Labeller(table, layout, kind, spool, settings, source.stem), 0
    numbers.settle(
        [row[c] for row in table.head[:100] for c in layout.values[:50] if re.match(r"0?[.,]", row[c])]
    )
    table.plain_numbers = frozenset(layout.values if numbers.decimal == "point" else ())
    coder = _StampCoder(table, layout, kind.stamps)
    for batch in table.batches(sorted({*layout.when.values(), *layout.labels.values(), *layout.values})):
        count = len(batch[layout.values[0]])
        values = np.column_stack(
            [numbers.read(batch[c], table.header[c] or "the value") for c in layout.values]
        )
        labelled, keys = distinct_rows(table, [batch[c] for c in layout.labels.values()], count)
        columns = layout.values[:1] if layout.slots else layout.values
        series = np.array([[labeller.code(key, c) for c in columns] for key in keys], np.int32)[labelled]
        codes = coder.of(batch, count)
        if "period" in stamps.parts:
            kind.stamps.with_values.update(
                np.flatnonzero(np.bincount(np.broadcast_to(codes, values.shape)[~np.isnan(values)])).tolist()
            )
        spool.add(kind, series, codes, values)
        rows += count
    kind.stamps.tables.append(table)
    table.head = []  # thousands of files may be remembered
    kind.files.append({"file": source.name, "rows": rows})
    kind.notes[_describe(table, layout)] = None
    if numbers.decimal == "comma":
        kind.notes["Numbers have a decimal comma."] = None
    if table.encoding and not settings.encoding:
        kind.notes["Text is not UTF-8, and is read as cp1252; read.encoding says otherwise."] = None
