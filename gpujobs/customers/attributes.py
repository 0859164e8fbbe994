"""Customers' attributes, from a table to numbers that shards can look up by meter."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from gpujobs import progress
from gpujobs.errors import InputError
from gpujobs.ingestion.side_tables.table import SideTable
from gpujobs.storage.columns import OfMeters
from gpujobs.storage.identity import hash_meter_ids
from gpujobs.storage.lookup import ByMeter, places_among

BLANK = "(blank)"
MAX_LEVELS = 40


class Term(TypedDict):
    """One feature made from an attribute: a number, or whether a text has one value."""

    name: str
    fill: NotRequired[float]
    level: NotRequired[str]


def unlisted_rows(shard: OfMeters, listed: ByMeter) -> int:
    """Count the rows whose meters are not among those listed."""
    return int(np.count_nonzero(places_among(listed.keys, hash_meter_ids(shard["meter"])) < 0))


def read_attributes(
    table: SideTable, names: Sequence[str] | None, reserved: Sequence[str | None] = ()
) -> pd.DataFrame:
    """Read the named attributes, or every usable one, into one row per meter.

    Numbers are floats with NaN for blanks, and text has BLANK.
    """
    ids = table.ids().to_numpy(zero_copy_only=False)
    columns = {}
    for name in (
        [c for c in table.columns if c not in (table.find("meter_id"), *reserved)] if names is None else names
    ):
        if table.is_numeric(name):
            values = table.numbers(name)
        else:
            values = _one_spelling(table.categories(name))
        if values.dtype == object and len(set(values)) > MAX_LEVELS:
            message = f"{table.source}: {name} has more than {MAX_LEVELS} different values"
            if names is not None:
                raise InputError(f"{message}. Group them, or leave it out of attributes=.")
            progress.note(f"{message}, and is not used.")
        else:
            columns[name] = values
    frame = pd.DataFrame(columns, index=pd.Index(ids, name="meter_id")).replace("", np.nan)[ids != ""]
    if (
        frame.index.has_duplicates
        and len(columns)
        and (clash := frame.groupby(level=0).nunique().max(axis=1) > 1).any()
    ):
        raise InputError(
            f"{table.source} gives meter {clash.idxmax()} twice, with different attributes. Keep one."
        )
    if not len(columns):
        return frame[~frame.index.duplicated()]

    def with_blanks(column: pd.Series) -> pd.Series:
        if table.is_numeric(str(column.name)):
            return column
        return column.astype(object).fillna(BLANK)

    return frame.groupby(level=0, sort=False).first().apply(with_blanks)


def _one_spelling(texts: np.ndarray) -> np.ndarray:
    """Values that differ only in letter case take the first one's."""
    spellings: dict[str, str] = {}
    return np.array([spellings.setdefault(text.casefold(), text) for text in texts], object)


def discretised(frame: pd.DataFrame, ranges: dict[str, list[float]]) -> pd.DataFrame:
    """Turn attributes into ordered categories.

    A number goes by its given ranges, or by quartiles if it has many values.
    """
    for name in ranges:
        if (
            name not in frame
            or frame[name].dtype.kind != "f"
            or sorted(set(ranges[name])) != list(ranges[name])
        ):
            raise InputError(
                f"ranges.{name} needs rising edges, and a numeric attribute among {', '.join(frame)}."
            )
    columns = {}
    for name, column in frame.items():
        if column.dtype.kind == "f" and (name in ranges or column.nunique() > 6):
            edges = ranges.get(str(name)) or sorted(
                {float(f"{q:.3g}") for q in column.quantile([0.25, 0.5, 0.75])}
            )
            names = [
                f"below {edges[0]:g}",
                *(f"{a:g} to {b:g}" for a, b in pairwise(edges)),
                f"{edges[-1]:g} and above",
            ]
            column = pd.cut(column, [-np.inf, *edges, np.inf], right=False, labels=names)
        elif column.dtype.kind == "f":
            column = column.astype("category").cat.rename_categories(lambda value: f"{value:g}")
        else:
            column = column.mask(column == BLANK).astype("category")
        columns[name] = column.cat.add_categories(BLANK).fillna(BLANK).cat.remove_unused_categories()
    return pd.DataFrame(columns, index=frame.index)


def encoding_of(frame: pd.DataFrame) -> list[Term]:
    """Return a feature for each number, with its median for blanks, and one for each value of a text."""
    return [
        term
        for name, column in frame.items()
        for term in (
            [Term(name=name, fill=float(column.median()))]
            if column.dtype.kind == "f"
            else [Term(name=name, level=level) for level in sorted(set(column))]
        )
    ]


def encode(frame: pd.DataFrame, encoding: list[Term]) -> np.ndarray:
    """Return the features [meter, term] of these attributes."""
    columns = [
        frame[term["name"]].fillna(BLANK).astype(str).str.casefold() == term["level"].casefold()
        if "level" in term
        else pd.to_numeric(frame[term["name"]], errors="coerce").fillna(term["fill"])
        for term in encoding
    ]
    return np.array(columns, float).reshape(len(encoding), len(frame)).T


def encoded_blank(encoding: list[Term]) -> np.ndarray:
    """Return the features of a meter that the table lacks."""
    return np.array([term["level"] == BLANK if "level" in term else term["fill"] for term in encoding], float)
