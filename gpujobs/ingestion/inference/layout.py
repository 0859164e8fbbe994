"""Which column holds what, from the names in the header and the look of the first rows."""

import re
from dataclasses import dataclass, field

from gpujobs.errors import InputError
from gpujobs.ingestion.inference.columns import Columns
from gpujobs.ingestion.inference.header import PERIOD_COUNTS, slot_columns
from gpujobs.ingestion.inference.vocabulary import flow_in, means, plain_words, unit_in
from gpujobs.ingestion.settings import UNITS, ReadSettings
from gpujobs.ingestion.tables import Table


class NoReadings(InputError):
    """A table that is not one of readings at all."""


@dataclass
class Layout:
    when: dict[str, int]  # columns by part: "date" (perhaps with its time), "time", "end", "period"
    labels: dict[str, int]  # "meter", "flow", "register", "unit"
    values: list[int] = field(default_factory=list)
    slots: dict[int, tuple[str, str]] = field(default_factory=dict)  # of a row a day: part and text
    column_a_meter: bool = False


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
                columns.given["period"], columns.meaning(unitless, "period", "when")
            )
    start = date if when.get("time") is None else when["time"]
    if start is not None and not means(columns.table.header[start], "end") and when.get("period") is None:
        when["end"] = columns.take(columns.meaning(ordered(columns.looks[start]), "end"))
    return {part: column for part, column in when.items() if column is not None}


def _find_flow(columns: Columns) -> int | None:
    """Not a column about the customer: gas heating, or a solar tariff, is no flow."""
    texts = [c for c in columns.looking("text") if not means(columns.free[c], "about_the_customer")]
    flows = {c: {flow_in(cell) for cell in set(columns.cells(c)) if cell} for c in texts}
    named = columns.meaning(texts, "flow")
    only_flows = [c for c in texts if "import" in flows[c] and None not in flows[c]]
    return columns.take([c for c in named if any(flows[c])], only_flows, named)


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
    )
    texts = columns.looking("text")
    units = [
        c
        for c in texts
        if all(
            plain_words(cell) in UNITS or (means(cell, "reactive") and " " not in cell)
            for cell in columns.cells(c)
            if cell
        )
        and any(map(unit_in, columns.cells(c)))
    ]
    labels = {"meter": meter, "unit": columns.take(columns.meaning(texts, "unit"), units)}
    labels["register"] = columns.take(
        columns.given["register"],
        [
            c
            for c in columns.meaning(columns.looking("text", "number"), "register")
            if not is_decimal(c) and not unit_in(columns.free[c]) and not means(columns.free[c], "value")
        ],
        plain("serial"),
    )
    labels["flow"] = _find_flow(columns)
    return {role: column for role, column in labels.items() if column is not None}


def _find_values(columns: Columns, layout: Layout) -> None:
    names = {c: columns.free[c] for c in columns.looking("number")}
    if any(columns.table.header):
        names = {
            c: name
            for c, name in names.items()
            if name
            and (
                (unit_in(name) and not means(name, "other"))
                or (not means(name, "other", "when", "period") and plain_words(name) != "id")
            )
        }
    told = [
        c
        for c, name in names.items()
        if means(name, "value", "power", "tariff") or flow_in(name) or plain_words(name) in UNITS
    ]
    alike = (
        len(told) == len(names) > 1
        and len({re.sub(r"\d+", "", name) for name in names.values()}) == 1
        and not any(means(n, "tariff") or re.search(r"\d\.\d+\.\d", n) for n in names.values())
    )
    if "meter" not in layout.labels and (not told or alike) and all(names.values()):
        layout.values = [c for c, name in names.items() if not means(name, "total")]
        layout.column_a_meter = len(layout.values) > 1 or any(name.isdigit() for name in names.values())
        if layout.values:
            return
    found = [c for c, name in names.items() if unit_in(name) or flow_in(name) == "reactive"]
    found = found if any(unit_in(names[c]) for c in found) else told or list(names)
    energy = [
        c
        for c in found
        if not UNITS.get(unit_in(names[c]) or "", (1, False))[1]
        and flow_in(names[c]) not in ("reactive", "other")
    ]
    found = [c for c in found if c in energy or flow_in(names[c]) == "reactive"] if energy else found
    for flow in ("import", "export", "net"):
        rivals = [c for c in found if (flow_in(names[c]) or "import") == flow]
        if len(rivals) > 1 and sum(
            not (means(names[c], "tariff", "total") or re.search(r"\d\.\d+\.\d", names[c])) for c in rivals
        ):
            raise InputError(
                f"{columns.table.source.name}: the readings may be {columns.listed(rivals)}. Choose "
                "with read.value=NAME, or add registers with read.value=A+B."
            )
    if not found:
        raise NoReadings(
            f"{columns.table.source.name} has no column of readings among {columns.listed()}. Name it "
            "with read.value."
        )
    layout.values = found


def find_layout(table: Table, settings: ReadSettings) -> Layout:
    """Give each column its role, or raise InputError with the key that would settle it."""
    if not table.head:
        raise NoReadings(
            f"{table.source.name} holds no readings: no row has a date and a number. Export it again."
        )
    columns = Columns(table, settings)
    numbers = columns.looking("number")
    slots = {} if columns.given["value"] else slot_columns({c: columns.free[c] for c in numbers})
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
    layout = Layout(
        {"date": when["date"]} if slots else when,
        _find_labels(columns, when["date"]),
        columns.given["value"],
        slots,
    )
    if slots:
        layout.values = list(slots)
    elif not layout.values:
        _find_values(columns, layout)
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
    return layout
