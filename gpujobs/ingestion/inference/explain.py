"""A layout in words: what each column was taken for, and the keys that would pin it."""

import itertools
from collections.abc import Iterable, Sequence

from gpujobs.ingestion.files.table import Table
from gpujobs.ingestion.inference.layout import Layout
from gpujobs.ingestion.parsing.declared import column_name, names_in
from gpujobs.ingestion.parsing.quantities import unit_in
from gpujobs.ingestion.parsing.vocabulary import means
from gpujobs.ingestion.settings import ReadSettings

Role = tuple[str, str, str, str]  # the column, its role, the reason and the key
_TIME_WORDS = ("when", "period", "start", "end", "zone", "other")
# Each role as it is printed, its key, and the meanings of the names that hint at it.
_ROLES: dict[str, tuple[str, str, Sequence[str]]] = {
    "date": ("date or timestamp", "timestamp", _TIME_WORDS),
    "year": ("year", "date", _TIME_WORDS),
    "month": ("month", "date", _TIME_WORDS),
    "time": ("time of day", "time", _TIME_WORDS),
    "minute": ("minute", "time", _TIME_WORDS),
    "end": ("end of the interval", "", _TIME_WORDS),
    "period": ("period number", "period", _TIME_WORDS),
    "zone": ("offset from UTC", "", _TIME_WORDS),
    "meter": ("meter", "meter", ("supply_point", "meter", "customer", "serial")),
    "serial": ("serial", "register", ("serial",)),
    "part": ("part of the register's name", "", ()),
    "register": ("register", "register", ("register",)),
    "flow": ("flow", "exports", ("flow",)),
    "unit": ("unit", "unit", ("unit",)),
    "status": ("status", "invalid", ("status",)),
    "multiplier": ("multiplier", "multiplier", ("multiplier",)),
    "readings": ("readings", "value", ("value", "power", "tariff", "import", "export")),
}


def _placed(layout: Layout) -> list[tuple[str, int]]:
    """List the roles other than the readings, each with its column."""
    found = [*layout.labels.items(), *layout.when.items()]
    found += [("unit", c) for c in layout.units] + [("status", c) for c in layout.statuses]
    found += [("meter", c) for c in layout.more_ids]
    return found + ([] if layout.multiplier is None else [("multiplier", layout.multiplier)])


def roles_of(table: Table, layout: Layout, settings: ReadSettings) -> list[Role]:
    """Return every column's role. The slots of a day, or the columns of meters, stand as one."""
    header = table.header
    found = {c: (column_name(header, c), "not used", why, "") for c, why in layout.passed_over.items()}
    single = [] if layout.slots or layout.column_a_meter else layout.values
    for role, column in _placed(layout) + [("readings", c) for c in single]:
        words, key, meanings = _ROLES[role]
        named = means(header[column], *meanings) or (role == "readings" and unit_in(header[column]))
        given = key not in ("", "unit", "invalid") and getattr(settings, key)
        why = "by its name" if named else "by its cells"
        if given:
            why = f"as read.{key} says"
        found[column] = (
            column_name(header, column),
            layout.flows.get(column, words),
            why,
            key and f"read.{key}",
        )
    runs = [(slots.columns, "the slots of a day", "by their names") for slots in layout.slots]
    if layout.column_a_meter and not runs:
        runs.append((layout.values, "a meter each", "as no column holds ids"))
    for run, words, why in runs:
        span = f"{column_name(header, run[0])} to {column_name(header, run[-1])}"
        found[run[0]] = span, words, why, "read.value"
    return [found[column] for column in sorted(found)]


def described(table: Table, layout: Layout, id_above: bool) -> list[str]:
    """Say in a few sentences what the columns were taken for, and which were not used."""

    def named(columns: Iterable[int]) -> str:
        return ", ".join(f"“{column_name(table.header, column)}”" for column in itertools.islice(columns, 12))

    shape = f"Readings in {named(layout.values)}"
    if layout.slots:
        shape = f"One row per day with {len(layout.slots[0].columns)} slots"
    elif layout.column_a_meter:
        shape = f"A column for each of {len(layout.values):,} meters"
    roles = [f"{role} in {named([column])}" for role, column in _placed(layout)[:12]]
    if ("meter" not in layout.labels or layout.no_ids) and not layout.column_a_meter:
        roles.append("meter from the lines above" if id_above else "meter from the file's name")
    lines = [", ".join([shape, *roles]) + "."]
    if unused := [column for column, why in layout.passed_over.items() if why != "it is empty"]:
        lines.append(f"Not used: {named(sorted(unused))}.")
    if table.record:
        lines.append(f"Only the {table.record} records hold readings.")
    return lines


def column_keys(table: Table, layout: Layout) -> dict[str, str]:
    """Return the `read` keys that give every column the role that it has now."""
    header = table.header

    def name(column: int) -> str:
        text = header[column]
        usable = (
            text and header.count(text) == 1 and names_in(f"{text}+x") == [text, "x"] and ".." not in text
        )
        if usable and text not in ("none", "null") and text[0] not in "'\"":
            return text
        return f"column {column + 1}"

    def joined(columns: Sequence[int]) -> str:
        runs = [
            [c for _, c in run]
            for _, run in itertools.groupby(enumerate(columns), lambda item: item[1] - item[0])
        ]
        return "+".join(
            f"{name(run[0])}..{name(run[-1])}" if len(run) > 3 else "+".join(map(name, run)) for run in runs
        )

    when = layout.when
    keys = {"shape": "wide" if layout.column_a_meter else "long"}
    if layout.slots:
        keys["shape"] = "days"
    if not layout.column_a_meter:
        keys["meter"] = "+".join(name(c) for role, c in _placed(layout) if role == "meter") or "none"
    parts = {"date": ("year", "month", "date"), "time": ("time", "minute"), "period": ("period",)}
    keys |= {key: "+".join(name(when[part]) for part in own if part in when) for key, own in parts.items()}
    if not keys["time"] and not keys["period"] and not layout.slots and "month" not in when:
        keys["timestamp"] = keys.pop("date")
    if not layout.column_a_meter or any(why != "it is empty" for why in layout.passed_over.values()):
        keys["value"] = joined(layout.values)  # without it, a meter that joins later is read too
    keys["register"] = name(layout.labels["register"]) if "register" in layout.labels else ""
    keys["multiplier"] = "" if layout.multiplier is None else name(layout.multiplier)
    for flow in ("import", "export"):
        series = [c for c in layout.names if layout.flows.get(c) == flow]
        keys[f"{flow}s"] = "+".join(
            layout.names[c] if layout.slots and layout.names[c] else name(c) for c in series
        )
    return {key: value for key, value in keys.items() if value}
