"""A table that gives each meter a class, such as its tariff or its trade."""

import re

import pandas as pd

from gpujobs.errors import InputError
from gpujobs.ingestion.side_tables.table import SideTable

MAX_CLASSES = 1000
USUAL_COLUMNS = ("class", "segment", "cluster")


def _class_column(table: SideTable, by: str | None) -> str:
    if by is not None:
        return table.column(by)
    others = [name for name in table.columns if name != table.column("meter_id")]
    if not others:
        raise InputError(f"{table.source} has only ids. Add a column of classes.")
    if named := next(filter(None, map(table.find, USUAL_COLUMNS)), None):
        return named
    if len(others) > 1:
        raise InputError(f"{table.source}: which of {', '.join(others)} has the classes? Set by=COLUMN.")
    return others[0]


def _natural_order(name: str) -> list[str]:
    """Return a key that sorts "class 2" before "class 10"."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name.casefold())]


def read_classes(table: SideTable, by: str | None) -> pd.Series:
    """Return the class of each meter that has one, as ordered categories by meter id.

    Classes that differ only in letter case are one, with the first spelling.
    """
    column = _class_column(table, by)
    texts = pd.Series(table.categories(column), table.ids().to_numpy(zero_copy_only=False), dtype=object)
    texts = texts[(texts != "") & (texts.index != "")]
    if texts.empty:
        raise InputError(f"{table.source}: {column} is blank for every meter. Name another column with by=.")
    spellings: dict[str, str] = {}
    spelled = {text: spellings.setdefault(text.casefold(), text) for text in texts.unique()}
    if len(spellings) > MAX_CLASSES:
        raise InputError(
            f"{table.source}: {column} has more than {MAX_CLASSES:,} different values. Group them, or name "
            "another column with by=."
        )
    kinds = pd.CategoricalDtype(sorted(spellings.values(), key=_natural_order))
    pairs = (
        texts.map(spelled).astype(kinds).rename_axis("meter_id").reset_index(name="class").drop_duplicates()
    )
    if (repeated := pairs["meter_id"].duplicated()).any():
        meter = pairs["meter_id"][repeated].iloc[0]
        raise InputError(f"{table.source} gives meter {meter} several values of {column}. Keep one.")
    return pairs.set_index("meter_id")["class"]
