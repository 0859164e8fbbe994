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
MAX_ATTRIBUTES = 3000  # a table with more is probably transposed
MAX_LEVELS = 40
MAX_UNGROUPED = 6  # a number with more distinct values is grouped into quartiles


class Term(TypedDict):
    """One feature made from an attribute: a number, or whether a text has one value."""

    name: str
    fill: NotRequired[float]
    level: NotRequired[str]


def unlisted_rows(shard: OfMeters, listed: ByMeter) -> int:
    """Count the rows whose meters are not among those listed."""
    return int(np.count_nonzero(places_among(listed.keys, hash_meter_ids(shard["meter"])) < 0))


def _read_column(table: SideTable, name: str, with_codes: bool) -> np.ndarray:
    """Read an attribute as floats, or else as text. A blank is NaN."""
    is_code = with_codes and pd.Series(table.text(name)).str.fullmatch(r"0\d+").any()
    if table.is_numeric(name) and not is_code:
        return table.numbers(name)
    texts = _one_spelling(table.categories(name))
    return np.where(texts == "", np.nan, texts)


def read_attributes(
    table: SideTable,
    names: Sequence[str] | None,
    reserved: Sequence[str | None] = (),
    with_codes: bool = False,
) -> pd.DataFrame:
    """Read the named attributes, or every usable one, into one row per meter.

    A blank is NaN among numbers, and BLANK among text. `with_codes` reads a column with leading zeros, such
    as postcodes, as text.
    """
    wanted = names
    if wanted is None:
        wanted = [name for name in table.columns if name not in (table.find("meter_id"), *reserved)]
    if len(wanted) > MAX_ATTRIBUTES:
        raise InputError(
            f"{table.source} has {len(wanted):,} attributes, and the limit is {MAX_ATTRIBUTES:,}. Give one "
            "row per meter, and name the columns to use in attributes=."
        )
    columns = {}
    for name in wanted:
        values = _read_column(table, name, with_codes)
        if values.dtype == object and len(pd.unique(values)) > MAX_LEVELS:
            message = f"{table.source}: {name} has more than {MAX_LEVELS} different values"
            if names is not None:
                raise InputError(f"{message}. Group them, or leave it out of attributes=.")
            progress.note(f"{message}, and is not used.")
        else:
            columns[name] = values
    ids = pd.Index(table.ids().to_numpy(zero_copy_only=False), name="meter_id")
    frame = _one_row_per_meter(pd.DataFrame(columns, index=ids)[ids != ""], table.source)
    texts = [name for name, values in columns.items() if values.dtype == object]
    return frame.astype(dict.fromkeys(texts, object)).fillna(dict.fromkeys(texts, BLANK))


def _one_row_per_meter(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    """Merge the rows of each meter. Raise InputError if they contradict each other."""
    if frame.columns.empty or frame.index.is_unique:
        return frame[~frame.index.duplicated()]
    by_meter = frame.groupby(level=0, sort=False)
    if (clash := by_meter.nunique().max(axis=1) > 1).any():
        raise InputError(f"{source} gives meter {clash.idxmax()} twice, with different attributes. Keep one.")
    return by_meter.first()


def _one_spelling(texts: np.ndarray) -> np.ndarray:
    """Give values that differ only in letter case the spelling of the first."""
    spellings: dict[str, str] = {}
    return np.array([spellings.setdefault(text.casefold(), text) for text in texts], object)


def discretised(frame: pd.DataFrame, ranges: dict[str, list[float]]) -> pd.DataFrame:
    """Turn attributes into ordered categories.

    A number is grouped by its given ranges, or by quartiles if it has many values.
    """
    for name, edges in ranges.items():
        is_numeric = name in frame and frame[name].dtype.kind == "f"
        if not is_numeric or sorted(set(edges)) != list(edges):
            raise InputError(
                f"ranges.{name} needs increasing edges, and a numeric attribute among {', '.join(frame)}."
            )
    columns = {name: _categories(column, ranges.get(str(name))) for name, column in frame.items()}
    return pd.DataFrame(columns, index=frame.index)


def _categories(column: pd.Series, edges: list[float] | None) -> pd.Series:
    if column.dtype.kind != "f":
        column = column.mask(column == BLANK).astype("category")
    elif edges is None and column.nunique() <= MAX_UNGROUPED:
        column = column.astype("category").cat.rename_categories(lambda value: f"{value:g}")
    else:
        edges = edges or sorted({float(f"{q:.3g}") for q in column.quantile([0.25, 0.5, 0.75])})
        between = [f"{low:g} to {high:g}" for low, high in pairwise(edges)]
        names = [f"below {edges[0]:g}", *between, f"{edges[-1]:g} and above"]
        column = pd.cut(column, [-np.inf, *edges, np.inf], right=False, labels=names)
    return column.cat.add_categories(BLANK).fillna(BLANK).cat.remove_unused_categories()


def encoding_of(frame: pd.DataFrame) -> list[Term]:
    """Return one feature per numeric attribute, with its median for blanks, and one per value of a text."""
    terms = []
    for name, column in frame.items():
        if column.dtype.kind == "f":
            terms.append(Term(name=name, fill=float(column.median())))
        else:
            terms += [Term(name=name, level=level) for level in sorted(set(column))]
    return terms


def _feature(column: pd.Series, term: Term) -> pd.Series:
    if "level" in term:
        if column.dtype.kind == "f" and term["level"] != BLANK:
            # A later table may lack the values, such as 4+, that made this attribute text.
            return column == pd.to_numeric(term["level"], errors="coerce")
        return column.astype(object).fillna(BLANK).astype(str).str.casefold() == term["level"].casefold()
    return pd.to_numeric(column, errors="coerce").fillna(term["fill"])


def encode(frame: pd.DataFrame, encoding: list[Term]) -> np.ndarray:
    """Return the features [meter, term] of these attributes."""
    columns = [_feature(frame[term["name"]], term) for term in encoding]
    return np.array(columns, float).reshape(len(encoding), len(frame)).T


def encoded_blank(encoding: list[Term]) -> np.ndarray:
    """Return the features of a meter that the table lacks."""
    return np.array([term["level"] == BLANK if "level" in term else term["fill"] for term in encoding], float)
