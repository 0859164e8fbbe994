"""Feeders' ratings, as kW."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.quantities import quantity_in
from gpujobs.ingestion.parsing.vocabulary import plain_words
from gpujobs.ingestion.side_tables.faulty_values import without_codes
from gpujobs.ingestion.side_tables.table import SideTable

RATING = re.compile(r"(?i)rating|rated|capacity")
UNIT_NAME = re.compile(r"^(?!.*(meter|customer)).*(transformer|trafo|\b(tx|unit|asset|serial|name|id|no)\b)")
TRANSFORMER = re.compile(r"transformer|trafo")
COUNT = re.compile(r"(number of |no of |n )?(transformers|units)|(transformer |unit )?(count|quantity|qty)")
KINDS = ("power", "apparent", "current")
LOWEST_BETWEEN_LINES = 300  # volts; a lower voltage may be that of one phase
LARGE_RATIO, SMALL_RATIO = 500, 0.02  # to the median rating
SMALL_KW = 3.0  # under the smallest transformers


class Supply(NamedTuple):
    """What turns kVA and amperes into kW."""

    power_factor: float
    voltage: float | None = None  # between lines, if there are three phases
    phases: int | None = None


def rating_column(table: SideTable) -> str | None:
    """Find the column that gives a feeder's rating, and not a customer's."""
    named = r"(feeder|transformer) rating( \w+)?|rating ([km]?(w|va)|a|amps?|amperes?)"
    return next((name for name in table.columns if re.fullmatch(named, plain_words(name))), None)


def _kind(table: SideTable, name: str) -> str | None:
    if stated := quantity_in(table.title(name)):
        return stated.kind
    return None


def _column(table: SideTable, feeder: str) -> str:
    numeric = [name for name in table.columns if name != feeder and table.looks_numeric(name)]
    numeric = [
        name for name in numeric if _kind(table, name) in (None, *KINDS) and name not in _of_supply(table)
    ]
    named = [name for name in numeric if RATING.search(name)]
    found = named or [name for name in numeric if _kind(table, name)] or numeric
    if not rating_column(table) and len(found) != 1:
        raise InputError(
            f"{table.source} needs a column feeder, and one named rating_kw, rating_kva or rating_amps."
        )
    return rating_column(table) or found[0]


def _of_supply(table: SideTable) -> tuple[str | None, str | None]:
    """Find the columns of voltages and of phases."""
    voltages = (name for name in table.columns if _kind(table, name) == "voltage" or "volt" in name.lower())
    return next(voltages, None), table.find("phases")


def _kva_per_ampere(table: SideTable, column: str, supply: Supply, wanted: np.ndarray) -> np.ndarray:
    voltage, phase_column = _of_supply(table)
    volts = np.full(len(table.rows), supply.voltage or np.nan)
    phases = np.full(len(table.rows), supply.phases or np.nan)
    if voltage and not supply.voltage:
        numbers, units = table.amounts(voltage, ("voltage",), by_row=False)
        volts = numbers * np.where(units == "kv", 1000, 1)
    if phase_column and not supply.phases:
        phases = table.numbers(phase_column)
    if not (volts[wanted] >= 100).all():
        raise InputError(
            f"{table.source}: the rating {column} is in amperes, and needs a voltage. Set voltage= to the "
            "volts between lines, such as 400, or add a column voltage_v or voltage_kv."
        )
    phases = np.where(np.isnan(phases) & (volts >= LOWEST_BETWEEN_LINES), 3, phases)
    if not np.isin(phases[wanted], (1, 3)).all():
        raise InputError(
            f"{table.source}: the rating {column} is in amperes, at a voltage that may be that of one phase. "
            "Set phases=1, or set phases=3 with the voltage between lines."
        )
    table.note(
        "Ratings in amperes are multiplied by the voltage and the power factor, and by √3 for three phases."
    )
    return volts * np.sqrt(phases) / 1000


def _unit_column(table: SideTable, feeder: str, rating: str, pattern: re.Pattern) -> str | None:
    """Find the column that tells a feeder's transformers apart."""
    if "feeder" in plain_words(rating):  # it is the whole feeder's rating already
        return None
    for name in table.columns:
        is_named = name not in (feeder, rating) and pattern.search(plain_words(name))
        if is_named and pd.Series(table.text(name)).groupby(table.text(feeder)).nunique().max() > 1:
            return name
    return None


def _by_feeder(table: SideTable, feeder: str, rating: str, kw: np.ndarray, of_customers: bool) -> pd.Series:
    """Add up the ratings of each feeder's transformers. Rows that repeat one count once."""
    unit = _unit_column(table, feeder, rating, TRANSFORMER if of_customers else UNIT_NAME)
    rows = pd.DataFrame({"feeder": table.text(feeder), "unit": table.text(unit or feeder), "kw": kw})
    is_rated = rows["kw"].notna()
    lacks_rating = ~is_rated.groupby([rows["feeder"], rows["unit"]]).transform("any")
    if len(partly := rows["feeder"][lacks_rating & is_rated.groupby(rows["feeder"]).transform("any")]):
        table.warn("rating_of_one", f"A transformer of feeder {partly.iloc[0]} has no rating, and adds none.")
    rows = rows[is_rated]
    units = rows.drop_duplicates()
    remedy = "If the rows are transformers, name them in a column transformer."
    if (is_second := units.duplicated(["feeder", "unit"])).any():
        name = units["feeder"][is_second].iloc[0]
        raise InputError(f"{table.source} gives feeder {name} two ratings. Keep one. {remedy}")
    if len(shared := units["feeder"][units.duplicated("feeder")]):
        table.warn(
            "ratings_added",
            f"Feeders with several transformers in {unit}, such as {shared.iloc[0]}, get the sum of their "
            "ratings, as if they ran in parallel. If one is a spare, remove its row.",
        )
    if len(units) < len(rows) and not of_customers:
        name = rows["feeder"][rows.duplicated()].iloc[0]
        table.warn("rating_of_one", f"Feeder {name} has the same rating twice, which counts once. {remedy}")
    for name in table.columns:
        is_count = COUNT.fullmatch(plain_words(name)) and table.is_numeric(name)
        if is_count and (table.numbers(name) > 1).any():
            table.warn("rating_of_one", f"{rating} is not multiplied by {name}. Give each feeder's total.")
    return units.groupby("feeder")["kw"].sum().rename_axis(None).rename(None)


def _check_sizes(table: SideTable, kw: pd.Series) -> None:
    """Warn of a rating that seems to be in another unit than the rest."""
    ratio = kw / kw.median()
    if len(odd := kw[(ratio > LARGE_RATIO) | ((ratio < SMALL_RATIO) & (kw < SMALL_KW))]):
        table.warn(
            "values_in_doubt",
            f"Feeder {odd.index[0]} is rated {odd.iloc[0]:,.1f} kW, and the median is {kw.median():,.0f} kW. "
            f"Check the unit of such ratings: {len(odd):,} in all.",
        )


def read_ratings(table: SideTable, feeder: str, supply: Supply, of_customers: bool = False) -> pd.Series:
    """Read each feeder's rating as kW. `feeder` is the column of their names, and rows may be customers."""
    column = _column(table, feeder)
    numbers, units = table.amounts(column, KINDS)
    kw = without_codes(table, column, numbers)
    if (units[~np.isnan(kw)] == "").any():
        table.warn(
            "rating_unit_assumed",
            f"{column} states no unit, and is taken as kW. If it is not, rename it rating_kva or "
            "rating_amps.",
        )
    for unit in set(units) - {""}:
        rows = (units == unit) & ~np.isnan(kw)
        stated = quantity_in(f"[{unit.upper()}]")
        assert stated
        if stated.kind == "current":
            kw[rows] *= _kva_per_ampere(table, column, supply, rows)[rows]
        kw[rows] *= stated.factor * (1 if stated.kind == "power" else supply.power_factor)
    if (bad := kw <= 0).any():
        raise table.error(int(np.argmax(bad)), column, "a rating above 0")
    ratings = _by_feeder(table, feeder, column, kw, of_customers)
    _check_sizes(table, ratings)
    return ratings
