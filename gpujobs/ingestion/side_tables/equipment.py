"""Tables of registered equipment, and of meters to leave out."""

import re

import numpy as np
import pandas as pd

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.vocabulary import plain_words
from gpujobs.ingestion.side_tables.table import SideTable
from gpujobs.storage.lookup import Excluded

NAMES = {
    "car": re.compile(r"\b(cars?|evs?|evse|charg\w+|vehicles?|wallbox)\b"),
    "solar": re.compile(r"\b(solar|pv|photovolt\w+|panels?)\b"),
}
YES = ("yes", "y", "true", "x", "ja", "oui", "si", "registered")
NO = ("", "no", "n", "false", "none", "nein", "non")
EVER = 2**30  # days


def _marked(table: SideTable, column: str) -> np.ndarray:
    """Read a column of yes and no, of sizes, or of the dates of installation."""
    if table.looks_dated(column):
        return table.categories(column) != ""
    if table.looks_numeric(column):
        return table.numbers(column) > 0
    words = pd.Series(table.categories(column)).str.casefold()
    if (bad := ~words.isin([*YES, *NO])).any():
        raise table.error(int(bad.argmax()), column, "yes, no or a size")
    return words.isin(YES).to_numpy()


def read_registered(table: SideTable) -> dict[str, np.ndarray]:
    """Return the ids that have each kind of equipment, for the kinds that the table speaks of.

    It has a column for each kind, or one column that names the kind in each row.
    """
    ids = table.ids().to_numpy(zero_copy_only=False)
    others = [name for name in table.columns if name != table.find("meter_id")]
    found = {}
    for kind, pattern in NAMES.items():
        if columns := [name for name in others if pattern.search(plain_words(name))]:
            found[kind] = ids[_marked(table, min(columns, key=len))]
    for name in others if not found else ():
        texts = table.text(name)
        words = {text: plain_words(text) for text in pd.unique(texts)[:200]}
        kinds = {
            kind: [text for text in words if pattern.search(words[text])] for kind, pattern in NAMES.items()
        }
        if found := {kind: ids[np.isin(texts, names)] for kind, names in kinds.items() if names}:
            if unknown := sorted(set(words) - {"", *kinds["car"], *kinds["solar"]}):
                table.warn(
                    "other_equipment", f"Rows of other equipment, such as {unknown[0]!r}, are not used."
                )
            break
    if not found:
        raise InputError(
            f"{table.source} does not say what each meter has. Add columns car and solar with yes or no, or "
            "a column equipment with car or solar."
        )
    return {kind: np.unique(own.astype(str)) for kind, own in found.items()}


def read_excluded(table: SideTable) -> Excluded:
    """Read meters, each with the first and last day to leave out. A blank or missing date has no limit."""
    ends = []
    for names, default in ((("first", "start"), -EVER), (("last", "end"), EVER)):
        days = np.full(len(table.rows), default)
        if name := next(filter(table.has, names), None):
            given = table.categories(name) != ""
            days[given] = table.days(name, given)
        ends.append(days)
    if (bad := ends[1] < ends[0]).any():
        raise InputError(
            f"{table.source}: data row {table.rows[bad][0] + 1:,} ends before it starts. Correct it."
        )
    return Excluded.of(table.ids(), *ends)
