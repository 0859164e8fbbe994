"""A feeder's customer table: who is on which feeder, and the monthly energy of those without meters."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.dates import day_number, parse_stamp
from gpujobs.ingestion.parsing.quantities import unit_in
from gpujobs.ingestion.parsing.vocabulary import means, plain_words
from gpujobs.ingestion.settings import UNITS, ReadSettings
from gpujobs.ingestion.side_tables.table import SideTable, side_table_chunks, stacked
from gpujobs.storage.identity import text_keys

MAX_CUSTOMERS = 10_000_000
RATING = re.compile(r"(?i)rating|rated|capacity")


class Bills(NamedTuple):
    """Sorted by customer and month."""

    customer: np.ndarray  # a position among the customers
    month: np.ndarray  # since January 1970
    kwh: np.ndarray


@dataclass(frozen=True)
class Customers:
    feeder_of: pd.Series  # by meter_id in order, categorical
    bills: Bills
    table: SideTable  # without the bills, and so with about a row a customer


def _month(text: str) -> int | None:
    """Months since 1970, from 2024-01, 01/2024, Jan 2024 or a full date with the year first."""
    text = re.sub(r"(?i)^(kwh|energy)[ _]*|[ _]*\(?kwh\)?$", "", text.strip())
    for guess in (text, f"{text}-01", f"{text}01", f"01 {text}"):
        stamp = parse_stamp(guess, False)
        if (
            stamp
            and (not stamp.open or guess != text)
            and (day := day_number(stamp.fields, "dmy" if stamp.open else None)) is not None
        ):
            return int(np.datetime64(day, "D").astype("M8[M]").astype(int))
    return None


def _bills_in(table: SideTable) -> tuple[pd.DataFrame, list[str | None]]:
    """Read meter_id, month and kwh, from columns month and kwh or a column a month.

    Also name the columns taken.
    """
    ids = table.ids().to_numpy(zero_copy_only=False)
    wide = {name: m for name in table.columns if (m := _month(name)) is not None}
    energies = [
        name
        for name in ([] if wide or (table.has("kwh") and table.has("month")) else table.columns)
        if not RATING.search(name)
        and (unit_in(name) in ("kwh", "wh", "mwh") or means(name, "value"))
        and table.is_numeric(name)
    ]
    parts = [
        pd.DataFrame({"meter_id": pd.Series(ids, dtype=object), "month": month, "kwh": table.numbers(name)})
        for name, month in wide.items()
    ]
    if table.has("month") and not wide:
        energy = table.find("kwh") or (energies[0] if len(energies) == 1 else "kwh")
        kwh = table.numbers(energy) * UNITS[unit_in(energy) or "kwh"][0]
        rows, texts = pd.factorize(table.text("month"))
        months = pd.Series(np.array([_month(text) for text in texts], float)[rows])
        if (bad := months.isna() & ~np.isnan(kwh)).any():
            raise table.error(int(np.argmax(bad)), "month", "a month, such as 2024-01")
        parts = [pd.DataFrame({"meter_id": pd.Series(ids, dtype=object), "month": months, "kwh": kwh})]
        wide = {energy: 0, str(table.find("month")): 0}
    elif energies and not wide:
        raise InputError(
            f"{table.source} has {energies[0]} and no month. Add a column month, such as 2024-01."
        )
    bills = pd.concat(parts) if parts else pd.DataFrame({"meter_id": ids[:0], "month": 0, "kwh": 0.0})
    return bills.dropna().astype({"month": int}), list(wide)


def _feeders_in(table: SideTable) -> pd.Series:
    """Read each meter's feeder. Without a column feeder, all are on one."""
    ids = table.ids().to_numpy(zero_copy_only=False)
    names = table.categories("feeder") if table.has("feeder") else np.full(len(ids), "all", object)
    feeders = pd.Series(names, ids)[ids != ""].replace("", np.nan).groupby(level=0)
    if (several := feeders.nunique() > 1).any():
        raise InputError(f"{table.source} puts meter {several.idxmax()} on two feeders. Keep one.")
    return feeders.first().fillna("(blank)").astype("category")


def read_customers(name: str, settings: ReadSettings) -> Customers:
    """Read who is on which feeder, and their bills. Only a chunk of the bills is held as text at a time."""
    others = []
    parts = []
    for chunk in side_table_chunks(name, "customers", settings):
        bills, taken = _bills_in(chunk)
        others.append(chunk.distinct(taken))
        if len(others) > 1 and len(others[-1].rows) + sum(len(t.rows) for t in others[1:-1]) > len(
            others[0].rows
        ):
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
        parts.append((keys, bills["month"].to_numpy(np.int16), bills["kwh"].to_numpy(float)))
    table = stacked(others).distinct(())
    feeder_of = _feeders_in(table)
    keys, month, kwh = map(np.concatenate, zip(*parts, strict=True))
    del parts
    customer = pd.Index(text_keys(pa.array(feeder_of.index, pa.string()))).get_indexer(keys).astype(np.int32)
    order = np.argsort(customer.astype(np.int64) * 2**16 + month, kind="stable")
    customer = customer[order]
    month = month[order]
    kwh = kwh[order]
    again = np.append(False, (np.diff(customer) == 0) & (np.diff(month) == 0))[: len(kwh)]
    if (bad := again & (kwh != np.roll(kwh, 1))).any():
        row = int(np.argmax(bad))
        raise InputError(
            f"{table.source} has two energies for meter {feeder_of.index[customer[row]]!r} in "
            f"{np.datetime64(int(month[row]), 'M')}. Keep one."
        )
    return Customers(feeder_of, Bills(customer[~again], month[~again].astype(np.int32), kwh[~again]), table)


def rating_column(table: SideTable) -> str | None:
    """Find the column that gives a feeder's rating, and not a customer's."""
    return next(
        (
            name
            for name in table.columns
            if re.fullmatch(
                r"(feeder|transformer) rating|(feeder |transformer )?rating [km](w|va)", plain_words(name)
            )
        ),
        None,
    )


def read_ratings(table: SideTable, power_factor: float) -> pd.Series:
    """Read each feeder's rating as kW. One in kVA or MVA is multiplied by the power factor."""
    numeric = [name for name in table.columns if name != table.find("feeder") and table.is_numeric(name)]
    named = [
        name for name in numeric if RATING.search(name) or re.search(r"\b[km](va|w)\b", plain_words(name))
    ]
    if (column := rating_column(table) or next(iter(named or numeric), None)) is None or (
        not rating_column(table) and len(named or numeric) > 1
    ):
        raise InputError(f"{table.source} needs a column feeder, and one named rating_kw or rating_kva.")
    unit = re.search(r"\b([km])(va|w)\b", plain_words(column)) or ("", "k", "w")
    kw = table.numbers(column) * (1000 if unit[1] == "m" else 1) * (power_factor if unit[2] == "va" else 1)
    if (bad := kw <= 0).any():
        raise table.error(int(np.argmax(bad)), column, "a rating above 0")
    by_feeder = pd.Series(kw, table.categories("feeder")).dropna().groupby(level=0)
    if (several := by_feeder.nunique() > 1).any():
        raise InputError(f"{table.source} gives feeder {several.idxmax()} two ratings. Keep one.")
    return by_feeder.first()
