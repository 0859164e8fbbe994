"""Which column holds what, from the names in the header and the look of the first rows."""

import re
from dataclasses import dataclass, field

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.files.csv_table import WIDE
from gpujobs.ingestion.files.table import Table
from gpujobs.ingestion.inference.columns import EDGE, Columns, names_in
from gpujobs.ingestion.inference.header import PERIOD_COUNTS, slot_columns
from gpujobs.ingestion.inference.value_columns import (
    account_for_the_rest,
    find_multiplier,
    find_statuses,
    find_values,
    is_long_id,
)
from gpujobs.ingestion.parsing.encoding import NoReadings
from gpujobs.ingestion.parsing.vocabulary import flow_in, means, plain_words, unit_in
from gpujobs.ingestion.settings import UNITS, ReadSettings


@dataclass
class Layout:
    when: dict[str, int]  # columns by part: "date" (perhaps with its time), "time", "end", "period"
    labels: dict[str, int]  # "meter", "serial", "flow", "register"
    values: list[int] = field(default_factory=list)
    slots: dict[int, tuple[str, str]] = field(default_factory=dict)  # of a row a day: part and text
    column_a_meter: bool = False
    units: list[int] = field(default_factory=list)
    statuses: list[int] = field(default_factory=list)
    multiplier: int | None = None
    tags: list[int] = field(
        default_factory=list
    )  # of unknown meaning and few values: they may tell rows apart
    doubtful: set[int] = field(default_factory=set)  # values that are added as registers by their look alone
    passed_over: dict[int, str] = field(default_factory=dict)  # every other column, and why


def belonging_to(value: int, columns: list[int], values: list[int]) -> int | None:
    """Pick the unit or status column that goes with a column of values."""
    if len(columns) < 2:
        return next(iter(columns), None)
    lead = min(columns) < min(values)
    return min(columns, key=lambda c: ((c > value) == lead, abs(c - value)))


def _counts_periods(columns: Columns, column: int, date: int) -> bool:
    if (
        means(columns.free[column], "meter", "customer", "supply_point", "serial")
        or len(columns.table.header) > 20
    ):
        return False
    numbers = columns.numbers(column)[:20]
    return (
        len(numbers) == 20
        and numbers[0] in (0, 1)
        and (np.diff(numbers) == 1).all()
        and len(set(columns.cells(date)[:20])) == 1
    )


def _find_units(columns: Columns) -> list[int]:
    """Find the columns of units, by name or by cells that are all units. A lone W may be a status."""
    texts = columns.looking("text")
    found = [
        c
        for c in texts
        if (means(columns.free[c], "unit") and not means(columns.free[c], "price", "other"))
        or (
            all(
                plain_words(cell) in UNITS or (means(cell, "reactive", "no_electricity") and " " not in cell)
                for cell in columns.values(c)
            )
            and any(plain_words(cell) in (*UNITS, "m3") and len(cell) > 1 for cell in columns.values(c))
        )
    ]
    for column in found:
        del columns.free[column]
    return found


def _find_when(columns: Columns) -> dict[str, int]:
    def ordered(*looks: str) -> list[int]:
        found = columns.looking(*looks)
        clerical = columns.meaning(found, "clerical")
        ends = columns.meaning(found, "end")
        # One that varies before one that does not, a start before an end, and local time before UTC.
        return sorted(
            found,
            key=lambda c: (
                c in clerical,
                len(set(columns.cells(c))) == 1 and columns.looks[c] == "stamp",
                c in ends,
                means(columns.free[c], "utc"),
                columns.looks[c] == "date",
            ),
        )

    date = columns.take(columns.given["timestamp"], columns.given["date"], ordered("stamp", "date"))
    if date is None:
        raise NoReadings(
            f"{columns.table.source.name} has no column of dates, or no readings; its columns are "
            f"{columns.listed() or 'none'}. Name it with read.timestamp, or read.date and read.time."
        )
    when: dict[str, int | None] = {"date": date}
    if columns.looks[date] != "stamp" or columns.given["time"] or columns.given["period"]:
        counting = [
            c
            for c in columns.looking("number")
            if all(re.fullmatch(r"\d*([.,]0+)?", cell) for cell in columns.cells(c))
            and (len(set(columns.cells(c))) > 1 or columns.cells(c)[0] in ("0", "1"))
        ]
        if not columns.given["period"]:
            when["time"] = columns.take(columns.given["time"], ordered("time"))
        if when.get("time") is None:
            unitless = [
                c
                for c in counting
                if not unit_in(columns.free[c]) and not means(columns.free[c], "value", "other")
            ]
            when["period"] = columns.take(
                columns.given["period"],
                columns.meaning(unitless, "period", "when"),
                [c for c in unitless if columns.looks[date] == "date" and _counts_periods(columns, c, date)],
            )
    start = date if when.get("time") is None else when["time"]
    if start is not None and not means(columns.table.header[start], "end") and when.get("period") is None:
        alike = ordered(columns.looks[start])
        starts = columns.cells(start)
        # Whatever its name, an end is the next row's start.
        chained = [
            c
            for c in alike
            if len(starts) > 7
            and np.mean(
                [
                    a == b != this_start
                    for a, b, this_start in zip(columns.cells(c), starts[1:], starts, strict=False)
                ]
            )
            > 0.8
        ]
        when["end"] = columns.take(columns.meaning(alike, "end"), chained)
    return {part: column for part, column in when.items() if column is not None}


def _find_flow(columns: Columns) -> int | None:
    """Find the column of flows. One about the customer, such as gas heating or a solar tariff, is none."""
    texts = [c for c in columns.looking("text") if not means(columns.free[c], "about_the_customer", "status")]
    flows = {c: {flow_in(cell) for cell in set(columns.cells(c)) if cell} for c in texts}
    named = columns.meaning(texts, "flow")
    only_flows = [
        c
        for c in texts
        if flows[c] & {"import", "export"} and None not in flows[c] and not means(columns.free[c], "tariff")
    ]
    listed = {*names_in(columns.settings.imports), *names_in(columns.settings.exports)}
    given = [c for c in texts if listed & columns.values(c)]
    return columns.take(given, [c for c in named if any(flows[c])], only_flows, named)


def _find_labels(columns: Columns, date: int) -> dict[str, int]:
    def plain(*meanings: str) -> list[int]:
        found = columns.meaning(columns.looking("text", "number", "date"), *meanings)
        vague = columns.meaning(
            found, "value", "power", "flow", "other", "serial" if meanings != ("serial",) else "other"
        )
        return [
            c
            for c in found
            if not unit_in(columns.free[c])
            and not is_decimal(c)
            and (
                c not in vague
                or means(columns.free[c], "supply_point")
                or re.search(r"\b(no|nr|id)$", plain_words(columns.free[c]))
            )
        ]

    def is_decimal(c: int) -> bool:
        return columns.looks[c] == "number" and any(
            re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", cell) for cell in columns.cells(c)
        )

    def counts_rows(c: int) -> bool:
        cells = columns.cells(c)
        in_sequence = (
            len(cells) > 3
            and all(map(str.isdecimal, cells))
            and int(cells[-1]) - int(cells[0]) == len(cells) - 1
        )
        return (
            in_sequence and plain_words(columns.free[c]) in ("", "id") and len(set(columns.cells(date))) > 1
        )

    def repeating(found: list[int]) -> list[int]:
        return [
            c
            for c in found
            if not counts_rows(c)
            and (
                c < date
                or columns.looks[c] == "text"
                or (len(found) == 1 and len(columns.looking("number")) < 4)
            )
        ]

    unnamed = [c for c in columns.looking("text", "number") if c < date and not any(columns.table.header)]
    meter = columns.take(
        columns.given["meter"],
        plain("supply_point"),
        *(repeating(plain(m)) for m in ("meter", "customer", "serial")),
        repeating(unnamed),
        [c for c in columns.looking("number") if c < date and is_long_id(columns, c) and not counts_rows(c)],
    )
    labels = {"meter": meter}
    labels["register"] = columns.take(
        columns.given["register"],
        [
            c
            for c in columns.meaning(columns.looking("text", "number"), "register")
            if not is_decimal(c) and not unit_in(columns.free[c]) and not means(columns.free[c], "value")
        ],
    )
    if meter is not None:  # a serial number changes no more often than its meter, unlike a row's
        steady = [c for c in plain("serial") if len(columns.values(c)) <= 2 * len(columns.values(meter)) + 2]
        labels["serial"] = columns.take(steady)
    labels["flow"] = _find_flow(columns)
    return {role: column for role, column in labels.items() if column is not None}


def find_layout(table: Table, settings: ReadSettings) -> Layout:
    """Give each column its role, or raise InputError with the key that would settle it."""
    if not table.head:
        raise NoReadings(
            f"{table.source.name} holds no readings: no row has a date and a number. Export it again."
        )
    columns = Columns(table, settings)
    if table.record:
        columns.free.pop(0, None)
    numbers = columns.looking("number")
    slots = (
        {}
        if columns.given["value"] or columns.middle
        else slot_columns({c: columns.free[c] for c in numbers})
    )
    if any(
        columns.looks[c] in ("stamp", "time") and not means(name, "clerical")
        for c, name in columns.free.items()
    ):
        slots = {}
    elif not any(table.header) and (
        count := next((n for n in PERIOD_COUNTS if len(numbers) in (n, n + 1)), 0)
    ):
        slots = {c: ("period", str(i)) for i, c in enumerate(numbers[-count:], 1)}
    for column in slots:
        del columns.free[column]
    when = _find_when(columns)
    units = _find_units(columns)
    layout = Layout(
        {"date": when["date"]} if slots else when,
        _find_labels(columns, when["date"]),
        columns.given["value"],
        slots,
    )
    layout.units = units
    layout.multiplier = find_multiplier(columns)
    layout.statuses = find_statuses(columns)
    if slots:
        layout.values = list(slots)
    elif not layout.values:
        layout.values, layout.column_a_meter, layout.doubtful, layout.passed_over = find_values(
            columns, "meter" in layout.labels
        )
    for column in [*layout.values[:WIDE], *layout.values[-EDGE:], *layout.passed_over]:
        columns.free.pop(column, None)
    unexplained = [c for c in columns.looking("text") if len(set(columns.cells(c))) > 1 and c < when["date"]]
    if (
        "meter" not in layout.labels
        and not layout.column_a_meter
        and any(not means(columns.free[c], "other", "when", "tariff") for c in unexplained)
    ):
        raise InputError(
            f"{table.source.name}: no column is named as the meter's id. If it is "
            f"{columns.listed(unexplained)}, set read.meter."
        )
    layout.tags, others = account_for_the_rest(columns)
    layout.tags *= not layout.column_a_meter
    layout.passed_over |= others
    return layout
