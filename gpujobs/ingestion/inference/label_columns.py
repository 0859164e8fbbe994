"""Which columns hold a reading's meter, unit, flow, register, status and multiplier."""

import itertools
import re

from gpujobs.errors import InputError
from gpujobs.ingestion.inference.columns import Columns
from gpujobs.ingestion.inference.time_columns import When
from gpujobs.ingestion.parsing.declared import names_in
from gpujobs.ingestion.parsing.names import is_index_name
from gpujobs.ingestion.parsing.quantities import is_unit, quantity_in, unit_in
from gpujobs.ingestion.parsing.vocabulary import flow_in, is_invalid, is_register_name, means, plain_words
from gpujobs.notices import notice

FEW_LABELS = 12
FEW_REGISTERS = 4  # of one meter; more labels than that are likelier to be meters


def is_long_id(columns: Columns, column: int) -> bool:
    """Say whether a column's numbers are too long, or too steady for their length, to be readings."""
    name = columns.table.header[column]
    if (
        not all(cell.isdecimal() or not cell for cell in columns.cells(column))
        or unit_in(name)
        or means(name, "value")
    ):
        return False
    cells = columns.values(column)
    digits = min(map(len, cells), default=0)
    return digits > 12 or (digits > 6 and len(cells) <= max(1, len(columns.cells(column)) / 8))


def counts_rows(columns: Columns, column: int) -> bool:
    """Say whether a column only numbers the rows, as an index does that pandas saved after any sorting."""
    cells = columns.cells(column)[: len(columns.table.head)]
    if len(cells) < 4 or not all(map(str.isdecimal, cells)):
        return False
    unnamed = any(columns.table.header) and all(map(is_index_name, columns.table.header[: column + 1]))
    steps = [int(b) - int(a) for a, b in itertools.pairwise(cells)]
    return steps.count(1) > 0.9 * len(steps) or (unnamed and len(set(cells)) == len(cells))


def find_units(columns: Columns) -> list[int]:
    """Take the columns of units, by name or by cells that are all units. A lone W may be a status."""

    def all_units(column: int) -> bool:
        cells = columns.values(column)
        return all(map(is_unit, cells)) and any(len(cell) > 1 and cell != "M3" for cell in cells)

    texts = columns.looking("text")
    named = set(columns.meaning(texts, "unit")) - set(columns.meaning(texts, "price", "quantity", "other"))
    return columns.drop([c for c in texts if c in named or all_units(c)])


def find_multiplier(columns: Columns) -> int | None:
    """Take the column by which readings are multiplied, if there is one."""
    named = [
        c
        for c in columns.meaning(columns.looking("number"), "multiplier")
        if 0 < len(columns.values(c)) < max(FEW_LABELS, len(columns.cells(c)) / 8)
        and (not means(columns.free[c], "no_multiplier") or "ten" in plain_words(columns.free[c]))
    ]
    if len(named) > 1 and not columns.settings.multiplier:
        raise InputError(
            f"{columns.table.source.name}: {columns.listed(named)} all look like multipliers. Name one with "
            f"read.multiplier, or give the number."
        )
    columns.drop(named)
    return columns.take(columns.given["multiplier"], [] if columns.settings.multiplier else named)


def find_statuses(columns: Columns) -> list[int]:
    """Take the columns that say how far each reading can be trusted."""
    found = [
        c
        for c in columns.looking("text", "number")
        if not unit_in(columns.free[c])
        and not columns.has_fractions(c)
        and len(columns.values(c)) <= FEW_LABELS
        and (means(columns.free[c], "status") or any(map(is_invalid, columns.values(c))))
        and not (columns.looks[c] == "number" and means(columns.free[c], "value"))
    ]
    return columns.drop(found)


def _find_flow(columns: Columns) -> int | None:
    """Find the column of flows. One about the customer, such as gas heating or a solar tariff, is none."""
    texts = [c for c in columns.looking("text") if not means(columns.free[c], "about_the_customer", "status")]
    flows = {c: {flow_in(cell) for cell in columns.values(c)} for c in texts}
    named = columns.meaning(texts, "flow")
    only_flows = [
        c
        for c in texts
        if ("import" in flows[c] or (flows[c] == {"export"} and c > 0))
        and None not in flows[c]
        and not means(columns.free[c], "tariff")
    ]
    listed = {*names_in(columns.settings.imports), *names_in(columns.settings.exports)}
    given = [c for c in texts if listed & columns.values(c)]
    return columns.take(given, [c for c in named if any(flows[c])], only_flows, named)


def _named_ids(columns: Columns, meaning: str) -> list[int]:
    """List the columns whose names are those of this kind of id."""
    found = columns.meaning(columns.looking("text", "number", "date"), meaning)
    rivals = [word for word in ("value", "power", "flow", "other", "quantity", "serial") if word != meaning]
    vague = columns.meaning(found, *rivals)
    return [
        c
        for c in found
        if not unit_in(columns.free[c])
        and not columns.has_fractions(c)
        and (
            c not in vague
            or meaning == "supply_point"
            or re.search(r"\b(no|nr|id)$", plain_words(columns.free[c]))
        )
    ]


def _meter_by_name(columns: Columns, date: int) -> int | None:
    numbers = [c for c in columns.looking("number") if not means(columns.free[c], "other", "calendar")]

    def plausible(found: list[int]) -> list[int]:
        lone = len(found) == 1 and len(numbers) < 4
        placed = [c for c in found if c < date or columns.looks[c] == "text" or lone]
        several_dates = len(columns.values(date)) > 1
        return [
            c
            for c in placed
            if not (several_dates and plain_words(columns.free[c]) in ("", "id") and counts_rows(columns, c))
        ]

    leading = [c for c in columns.looking("text", "number") if c < date and not columns.has_fractions(c)]
    return columns.take(
        columns.given["meter"],
        _named_ids(columns, "supply_point"),
        *(plausible(_named_ids(columns, meaning)) for meaning in ("meter", "customer", "serial")),
        [] if any(columns.table.header) else plausible(leading),
        [c for c in leading if is_long_id(columns, c) and not counts_rows(columns, c)],
    )


def _meter_by_cells(columns: Columns, when: When, labels: list[int]) -> int | None:
    """Find the column that alone tells rows of one time apart, or else a leading text that comes in runs."""
    keys = [columns.cells(c) for c in [*when.values(), *labels]]
    rows = len(keys[0])
    repeats = rows - len(set(zip(*keys, strict=True)))
    found = []
    for c in columns.looking("text", "number")[:FEW_LABELS]:
        name = columns.free[c]
        if columns.has_fractions(c) or unit_in(name) or means(name, "when", "tariff", "status", "value"):
            continue
        if not name and any(columns.table.header) and counts_rows(columns, c):
            continue
        cells = columns.cells(c)
        ids = columns.values(c)
        text = columns.looks[c] == "text"
        codes = all(re.search(r"\d", cell) and len(cell) > 3 for cell in ids)
        changes = sum(a != b for a, b in itertools.pairwise(cells))
        in_runs = len(ids) > 1 and changes < min(rows / 8, 2 * len(ids))
        separates = repeats > rows / 10 and rows - len(set(zip(*keys, cells, strict=True))) <= repeats / 20
        if c < when["date"] and not means(name, "other") and (separates or (text and in_runs)):
            found.append((not separates or not (codes or len(ids) > FEW_REGISTERS), c))
        elif separates and ((text and codes) or (len(ids) > FEW_REGISTERS and (text or in_runs))):
            found.append((not (text and codes), c))
    if not found:
        return None
    doubtful, column = min(found)
    if doubtful:
        name = columns.name(column)
        columns.assumed.append(
            notice(
                "meter_column_assumed",
                f"“{name}” is taken as the meter's id. Confirm it with read.meter='{name}'. If it tells "
                f"registers apart, set read.meter=none read.register='{name}'.",
            )
        )
    return columns.take([column])


def doubt_the_file_name(columns: Columns, labels: dict[str, int], column_a_meter: bool) -> None:
    """Note that a first column of unknown meaning may hold the id that is taken from the file's name."""
    unexplained = 0 in columns.looking("text") and not means(
        columns.free[0], "when", "other", "tariff", "flow"
    )
    if unexplained and "meter" not in labels and not column_a_meter and not columns.settings.meter:
        columns.assumed.append(
            notice(
                "meter_from_file_name",
                "The meter's id is not taken from a column. Confirm it with read.meter=none, or set "
                f"read.meter='{columns.name(0)}'.",
            )
        )


def find_labels(columns: Columns, when: When) -> dict[str, int]:
    """Take the columns of the meter, its serial number, its register and its flow."""
    wanted = columns.settings.meter != "none" and columns.settings.shape != "wide"
    meter = _meter_by_name(columns, when["date"]) if wanted else None
    plain = [
        c
        for c in columns.looking("text", "number")
        if not columns.has_fractions(c) and not unit_in(columns.free[c])
    ]
    named = [c for c in columns.meaning(plain, "register") if not means(columns.free[c], "value")]
    coded = [
        c
        for c in columns.looking("text")
        if 1 < len(cells := columns.values(c)) <= FEW_LABELS
        and all(re.search(r"\d\.\d+\.\d", cell) and flow_in(cell) for cell in cells)
        and any(map(is_register_name, cells))
    ]
    labels = {"meter": meter, "register": columns.take(columns.given["register"], named, coded)}
    if meter is not None:  # a serial number changes no more often than its meter, unlike a row's
        most = 2 * len(columns.values(meter)) + 2
        labels["serial"] = columns.take(
            [c for c in _named_ids(columns, "serial") if len(columns.values(c)) <= most]
        )
    labels["flow"] = _find_flow(columns)
    if meter is None and wanted:
        labels["meter"] = _meter_by_cells(columns, when, [c for c in labels.values() if c is not None])
    return {role: column for role, column in labels.items() if column is not None}


def find_tags(columns: Columns) -> list[int]:
    """List the free columns of few labels and unknown meaning, which may tell rows apart."""
    known = ("other", "quantity", "when", "period", "clerical", "unit", "power")
    known_ids = ("about_the_customer", "customer", "meter")
    tags = []
    for c in columns.looking("text", "number"):
        name = columns.free[c]
        cells = columns.values(c)
        if means(name, *known, *known_ids) and not means(name, "tariff"):
            continue
        if (
            not columns.settings.multiplier
            and len(cells) == 1
            and re.fullmatch(r"0[.,]0*1|10{2,6}|1[eE]-?\d", min(cells))
            and not quantity_in(name)
        ):
            raise InputError(
                f"{columns.table.source.name}: {columns.name(c)} is always {min(cells)}, as a multiplier is. "
                f"If it is one, set read.multiplier='{columns.name(c)}'; if not, set read.multiplier=1."
            )
        if 0 < len(cells) <= FEW_LABELS and not columns.has_fractions(c):
            tags.append(c)
    return tags[:4]
