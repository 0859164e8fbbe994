"""The role of each column in a table of prices."""

import re
from collections.abc import Collection

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.quantities import quantity_in
from gpujobs.ingestion.parsing.vocabulary import means, plain_words
from gpujobs.ingestion.side_tables.bands import is_end
from gpujobs.ingestion.side_tables.table import SideTable

# The charges that are no price per imported kWh, by their parts in a tariff file.
_CHARGES = {
    "standing": r"standing|grundpreis|grundgebuhr|vastrecht|abonnement|subscription"
    r"|(fixed|daily|monthly|supply|customer|service) (charge|fee)",
    "demand": r"(demand|capacity) (charge|rate|price|fee)|leistungspreis",
    "export": r"export\w*|feed ?in|einspeis\w*|teruglever\w*|buy ?back",
    "tiers": r"tier\w*|threshold|up to|(above|over|from|to|max|min|limit|block) kwh"
    r"|kwh (from|to|max|min|limit)",
}
_LABELS = r"name|label|band|description|comment|remarks?|region|area|type|code|id|source|method|tou|plan"
_IN_A_TARIFF_FILE = "To bill it, write a tariff file for the job bills"


def charge_in(text: str) -> str | None:
    """Return the charge that a header or a cell names, if that is not the energy charge."""
    words = plain_words(text.replace("/", " per "))
    for charge, pattern in _CHARGES.items():
        if re.search(rf"\b({pattern})\b", words):
            return charge
    stated = quantity_in(text)
    if re.search(r"\bper kva?\b|\bper kw\b", words):
        return "demand"
    if re.search(r"\bper (day|month|year)\b", words) and not (stated and stated.kind == "per_energy"):
        return "standing"
    return None


def find_column(table: SideTable, meaning: str, given: str | None, key: str, is_export: bool) -> str:
    """Return the column of prices or of demand. `key` is the setting that names it."""
    if given is not None:
        return table.column(given)
    timing = ("when", "period", "start", "end", "calendar")
    numeric = [
        name
        for name in table.columns
        if table.looks_numeric(name) and (means(name, meaning) or not (means(name, *timing) or is_end(name)))
    ]
    stated = []
    if meaning == "price":
        charge = "export" if is_export else None
        numeric = [name for name in numeric if charge_in(name) == charge] or numeric
        stated = [name for name in numeric if table.states(name, "per_energy")]
    found = [name for name in numeric if means(name, meaning)] or stated or numeric
    if len(found) != 1:
        raise InputError(
            f"{table.source}: which of {', '.join(found or table.columns)} is the {meaning}? Set {key}=NAME."
        )
    if meaning == "price" and (charge := charge_in(found[0])) in ("standing", "demand", "tiers"):
        raise InputError(
            f"{table.source}: {found[0]} is a charge of the kind “{charge}”, and no price per kWh. "
            f"{_IN_A_TARIFF_FILE}. If it is one, set {key} and tables.unit."
        )
    return found[0]


def unit_of(table: SideTable, column: str) -> str:
    """Return all the words of a table that may state a column's unit."""
    words = [table.title(column), *table.units_above(column)]
    for name in filter(None, (table.find("currency"), table.unit_column)):
        if len(cells := set(table.text(name)) - {""}) > 1:
            raise InputError(
                f"{table.source}: {name} has {' and '.join(sorted(cells)[:2])}. Keep the rows of one unit. "
                "For a tariff with several kinds of charge, use the job bills."
            )
        words += cells
    return " ".join(words)


def check_one_charge(table: SideTable, price: str) -> None:
    """Refuse a table whose rows are tiers, or different kinds of charge."""
    for name in table.columns:
        cells = set(table.text(name))
        if name == price or not 1 < len(cells) < 50:
            continue
        charges = {charge_in(cell) for cell in cells}
        if len(charges) > 1 or charges == {"tiers"} or charge_in(name) == "tiers":
            raise InputError(
                f"{table.source}: the column {name} shows that the rows are tiers or different charges, and "
                f"a table holds only prices per kWh by time. {_IN_A_TARIFF_FILE}."
            )


def role_of(table: SideTable, name: str) -> str | None:
    """Return the role of a column that holds neither the prices nor their times, or None if it has none."""
    cells = set(table.text(name))
    if cells == {""}:
        return "empty"
    if name in (table.find("currency"), table.unit_column):
        return "unit"
    if charge_in(name) or means(name, "calendar"):
        return None
    is_label = re.search(rf"\b({_LABELS})\b", plain_words(name)) or means(name, "other", "status", "zone")
    if not table.looks_numeric(name):
        has_amounts = any(re.search(r"[£€$%]|\d ?(p|c|ct)\b", cell) for cell in cells)
        if is_label or means(name, "tariff", "period") or (len(cells) == 1 and not has_amounts):
            return "label"
        return None
    if means(name, "quantity") or table.states(name, "per_energy"):
        return None
    if means(name, "demand") or table.states(name, "power", "energy"):
        return "load"
    numbers_rows = len(cells) > 1 and (np.diff(table.numbers(name)) == 1).all()
    if is_label or numbers_rows:
        return "label"
    return None


def account_for_columns(table: SideTable, price: str, timing: Collection[str], known: Collection[str]) -> str:
    """Warn of each column that has no role, and return a sentence that lists the roles.

    The columns in `known` are those that the user has accounted for.
    """
    roles = {}
    for name in table.columns:
        if name == price:
            roles[name] = "price"
        elif name in timing:
            roles[name] = "time"
        elif role := role_of(table, name):
            roles[name] = role
        else:
            roles[name] = "not used"
            if name not in known:
                _warn_of(table, name, price)
    return f"The columns of {table.name}: {', '.join(f'{name} ({role})' for name, role in roles.items())}."


def _warn_of(table: SideTable, name: str, price: str) -> None:
    if charge := charge_in(name):
        table.warn(
            "charge_not_used",
            f"The column {name} is not used, because a table gives only the price per imported kWh. "
            f"{_IN_A_TARIFF_FILE}, with the part “{charge}”.",
        )
    else:
        table.warn(
            "price_column_not_used",
            f"The column {name} is not used, and only {price} is charged. If it is a part of the price, add "
            "the two up, or write a tariff file for the job bills. Otherwise remove it.",
        )
