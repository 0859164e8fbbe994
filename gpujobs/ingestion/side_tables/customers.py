"""A feeder's customer table: who is on which feeder, and the bills of those without meters."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.vocabulary import means, plain_words
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.bills import Bills, bills_in, settled
from gpujobs.ingestion.side_tables.opening import side_table_chunks, stacked
from gpujobs.ingestion.side_tables.table import SideTable
from gpujobs.storage.identity import text_keys

MAX_CUSTOMERS = 10_000_000


@dataclass(frozen=True)
class Customers:
    feeder_of: pd.Series  # by meter_id in order, categorical
    bills: Bills
    table: SideTable  # without the bills, and so with about one row per customer
    feeder_column: str | None = None


def feeder_column(table: SideTable, given: str | None = None, known: Collection[str] = ()) -> str | None:
    """Find the column of feeders: by the key, by its name, or by the `known` names in it."""
    if given is not None:
        return table.column(given)
    others = [name for name in table.columns if name != table.find("meter_id")]
    bare = {
        name: re.sub(r"\b(id|name|no|nr|number|code|lv|mv)\b", "", plain_words(name)).split()
        for name in others
    }
    named = [name for name, words in bare.items() if words and all(means(word, "feeder") for word in words)]
    matching = [
        name for name in named or others if len(known) and pd.Index(table.text(name)).isin(known).mean() > 0.5
    ]
    found = [name for name in named if "feeder" in bare[name]][:1] or matching or named
    if len(found) > 1:
        raise InputError(
            f"{table.source}: which of {', '.join(found)} names the feeder? Set feeder_column=NAME."
        )
    return next(iter(found), None)


def _feeders_in(table: SideTable, column: str | None) -> pd.Series:
    """Read each meter's feeder. Without a column of them, all are on one."""
    ids = table.ids().to_numpy(zero_copy_only=False)
    if column is None and len(table.columns) > 1:
        table.warn(
            "one_feeder_assumed",
            "No column is named feeder, so all customers are on one. If a column names it, set "
            "feeder_column=NAME.",
        )
    if column:
        names = table.text(column)
    else:
        names = np.full(len(ids), "all", object)
    feeders = pd.Series(names, ids)[ids != ""].replace("", np.nan).groupby(level=0)
    if (several := feeders.nunique() > 1).any():
        raise InputError(f"{table.source} puts meter {several.idxmax()} on two feeders. Keep one.")
    return feeders.first().fillna("(blank)").astype("category")


def read_customers(
    name: str,
    settings: ReadSettings,
    feeder: str | None = None,
    rated: Collection[str] = (),
    bill_end: str | None = None,
) -> Customers:
    """Read who is on which feeder, and their bills. Only a chunk of the bills is held as text at a time.

    `rated` has the feeders' names from a table of ratings, by which their column is known.
    """
    others = []
    parts = []
    for chunk in side_table_chunks(name, "customers", settings):
        bills, taken = bills_in(chunk)
        others.append(chunk.distinct(taken))
        if sum(len(later.rows) for later in others[1:]) > len(others[0].rows):
            others = [stacked(others).distinct(())]
        if len(others[0].rows) > MAX_CUSTOMERS:
            raise InputError(
                f"{chunk.source} has more than {MAX_CUSTOMERS:,} customers. Run a region at a time."
            )
        if (bills["meter_id"] == "").any():
            raise InputError(
                f"{chunk.source} has an energy with no id beside it. Add the id, or remove the row."
            )
        keys = text_keys(pa.array(bills["meter_id"], pa.string()))
        parts.append(
            (
                keys,
                bills["first"].to_numpy(np.int32),
                bills["last"].to_numpy(np.float32),
                bills["kwh"].to_numpy(float),
            )
        )
    table = stacked(others).distinct(())
    column = feeder_column(table, feeder, rated)
    feeder_of = _feeders_in(table, column)
    keys, *columns = map(np.concatenate, zip(*parts, strict=True))
    del parts
    customer = pd.Index(text_keys(pa.array(feeder_of.index, pa.string()))).get_indexer(keys).astype(np.int32)
    return Customers(
        feeder_of, settled(Bills(customer, *columns), feeder_of.index, table, bill_end), table, column
    )
