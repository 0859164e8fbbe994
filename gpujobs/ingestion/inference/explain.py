"""A layout in words: what each column was taken for, why, and the key that would change that."""

import itertools
from collections.abc import Iterable

from gpujobs.ingestion.files.table import Table
from gpujobs.ingestion.inference.columns import column_name
from gpujobs.ingestion.inference.layout import Layout
from gpujobs.ingestion.parsing.vocabulary import means, unit_in
from gpujobs.ingestion.settings import ReadSettings

Role = tuple[str, str, str, str]  # the column, its role, the reason and the key
_WHEN = {
    "date": "date or timestamp",
    "time": "time of day",
    "end": "end of the interval",
    "period": "period number",
}
_MEANINGS = {
    "meter": ("supply_point", "meter", "customer", "serial"),
    "readings": ("value", "power", "tariff", "import", "export"),
}


def roles_of(table: Table, layout: Layout, settings: ReadSettings) -> list[Role]:
    """Return every column's role. The slots of a day, or the columns of meters, stand as one."""
    found: dict[int, tuple[str, str, str]] = {}

    def put(column: int, role: str, key: str, *meanings: str) -> None:
        named = means(table.header[column], *meanings) or (
            role == "readings" and unit_in(table.header[column])
        )
        why = (
            f"as read.{key} says"
            if key not in ("", "unit", "invalid") and getattr(settings, key)
            else "by its name"
            if named
            else "by its cells"
        )
        found[column] = role, why, key and f"read.{key}"

    for part, column in layout.when.items():
        put(
            column,
            _WHEN[part],
            {"date": "timestamp", "end": ""}.get(part, part),
            "when",
            "period",
            "start",
            "end",
        )
    for role, column in layout.labels.items():
        put(
            column,
            role,
            {"serial": "register", "flow": "exports"}.get(role, role),
            *_MEANINGS.get(role, [role]),
        )
    for role, key, columns in (("unit", "unit", layout.units), ("status", "invalid", layout.statuses)):
        for column in columns:
            put(column, role, key, role)
    if layout.multiplier is not None:
        put(layout.multiplier, "multiplier", "multiplier", "multiplier")
    many = bool(layout.slots) or layout.column_a_meter
    for column in () if many else layout.values:
        put(column, "readings", "value", *_MEANINGS["readings"])
    found |= {column: ("not used", why, "") for column, why in layout.passed_over.items()}
    roles = [(column_name(table.header, column), *found[column]) for column in sorted(found)]
    if many:
        span = (
            f"{column_name(table.header, layout.values[0])} to {column_name(table.header, layout.values[-1])}"
        )
        what = (
            ("the slots of a day", "by their names")
            if layout.slots
            else ("a meter each", "as no column holds ids")
        )
        roles.append((span, *what, "read.value"))
    return roles


def described(table: Table, layout: Layout, id_above: bool) -> list[str]:
    """Say in a few sentences what the columns were taken for, and which were not understood."""

    def named(columns: Iterable[int]) -> str:
        return ", ".join(f"“{column_name(table.header, column)}”" for column in itertools.islice(columns, 12))

    if layout.slots:
        shape = f"A row a day with {len(layout.slots)} slots"
    else:
        shape = (
            f"A column for each of {len(layout.values):,} meters"
            if layout.column_a_meter
            else f"Readings in {named(layout.values)}"
        )
    roles = [f"{role} in {named([column])}" for role, column in (layout.labels | layout.when).items()]
    roles += [
        f"{role} in {named(role_columns)}"
        for role, role_columns in (("unit", layout.units), ("status", layout.statuses))
        if role_columns
    ]
    if "meter" not in layout.labels and not layout.column_a_meter:
        roles.append("meter from the lines above" if id_above else "meter from the file's name")
    lines = [", ".join([shape, *roles]) + "."]
    if unused := [column for column, why in layout.passed_over.items() if why != "it is empty"]:
        lines.append(f"Not used: {named(sorted(unused))}.")
    if table.record:
        lines.append(f"Only the {table.record} records hold readings.")
    return lines
