"""Every meter's response to temperature, and its use in a normal year, in one pass over the readings."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.arrays import row_sums, to_host
from gpujobs.compute.kernels.sums import group_sums
from gpujobs.compute.shards import Shards, add
from gpujobs.errors import InputError
from gpujobs.ingestion.side_tables.temperatures import Temperatures
from gpujobs.planning.response import (
    BANDS,
    COOLING_POINTS,
    EDGES,
    HEATING_POINTS,
    REASONS,
    TERMS,
    band_sums,
    day_terms,
    fit_response,
)
from gpujobs.profiles.rows import drop
from gpujobs.storage.columns import DayProfiles, MeterSums, OfMeters, ShardSummary, meter_keys, shard_summary
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.shuffle.by_meter import Terms, sum_and_count
from gpujobs.storage.store.table import write_part

YEAR_DAYS = 365.25
MIN_NORMAL_DAYS = 330
# Lighting and long evenings give most homes some slope. These mark a heater or a cooler: kWh a day for a
# degree, and a share of the year's energy.
ELECTRIC_HEATING = (0.75, 0.2)
ELECTRIC_COOLING = (0.5, 0.1)
KINDS = ("neither", "heats", "cools", "heats and cools", "not fitted")
ATTRIBUTES = ["base_kwh", "heating_kwh_per_degree", "cooling_kwh_per_degree", "response"]
SHOWN = 250


@dataclass(frozen=True)
class Climate:
    temperatures: Temperatures
    station_of: ByMeter | None

    def stations(self, meters: pa.Array) -> np.ndarray:
        """Return each meter's station as a position, or -1."""
        return self.station_of.find(meters, -1) if self.station_of else np.zeros(len(meters), np.int64)


class Normal(NamedTuple):
    """By station. A normal year takes each day of the calendar equally from all the years that have it."""

    heating: np.ndarray  # [station, point] degree days; NaN for a station without most of a year
    cooling: np.ndarray
    bands: np.ndarray  # [station, band] shares of its days


def normal_year(temperatures: Temperatures) -> Normal:
    """Return the degree days of a normal year below and above each possible change point."""
    dates = pd.DatetimeIndex(temperatures.days.astype("M8[D]"))
    day = np.asarray(31 * dates.month + dates.day)
    found = []
    for celsius in temperatures.celsius:
        known_days = day[~np.isnan(celsius)]
        celsius = celsius[~np.isnan(celsius)]
        covered = len(np.unique(known_days))
        shares = 1 / np.bincount(known_days)[known_days] / (covered if covered >= MIN_NORMAL_DAYS else np.nan)
        degrees = (HEATING_POINTS - celsius[:, None], celsius[:, None] - COOLING_POINTS)
        bands = np.bincount(np.searchsorted(EDGES, celsius, "right"), shares, BANDS)
        found.append(
            [
                *(
                    YEAR_DAYS * shares @ np.maximum(d, 0) if covered else d.sum(axis=0) * np.nan
                    for d in degrees
                ),
                bands,
            ]
        )
    return Normal(*map(np.array, zip(*found, strict=True)))


class _Weathered(OfMeters):
    energy: np.ndarray
    celsius: np.ndarray


def _weathered(shard: DayProfiles, climate: Climate) -> _Weathered:
    station = climate.stations(shard["meter"])
    days = _Weathered(
        {
            **meter_keys(shard),
            "energy": to_host(row_sums(shard["kwh"])),
            "celsius": climate.temperatures.on(shard["date"], station),
        }
    )
    days = drop(days, np.isnan(days["celsius"]), "no_temperature")
    return drop(days, days["energy"] == 0, "no_use")


def _terms(shard: _Weathered) -> Terms:
    terms, band = day_terms(shard["celsius"], shard["energy"])
    return [terms], band


def sums_by_band(
    days: Shards[DayProfiles], climate: Climate, scratch: Path
) -> tuple[Shards[MeterSums], ShardSummary]:
    """Return sums with a band of temperature as their period, and a summary of the days in them."""
    return sum_and_count([days.map(_weathered, climate)], scratch, shard_summary, _terms)


def _table(ids: pa.Array, sums: np.ndarray, climate: Climate, normal: Normal) -> pd.DataFrame:
    fit = fit_response(sums)
    station = climate.stations(ids)
    heat = (
        fit.heating
        * normal.heating[station, np.searchsorted(HEATING_POINTS, np.nan_to_num(fit.heating_below))]
    )
    cool = (
        fit.cooling
        * normal.cooling[station, np.searchsorted(COOLING_POINTS, np.nan_to_num(fit.cooling_above))]
    )
    year = YEAR_DAYS * fit.base + heat + cool
    heats, cools = (
        (slope >= least) & ~(part < share * year)
        for slope, part, (least, share) in (
            (fit.heating, heat, ELECTRIC_HEATING),
            (fit.cooling, cool, ELECTRIC_COOLING),
        )
    )
    seen = sums[:, ::TERMS] > 0
    return pd.DataFrame(
        {
            "meter_id": ids.to_pandas(),
            "base_kwh": fit.base,
            "heating_kwh_per_degree": fit.heating,
            "heating_below": fit.heating_below,
            "cooling_kwh_per_degree": fit.cooling,
            "cooling_above": fit.cooling_above,
            "normal_year_kwh": year,
            "normal_heating_kwh": heat,
            "normal_cooling_kwh": cool,
            "extrapolates": (fit.reason == 0) & ((normal.bands[station] * ~seen).sum(axis=1) > 0.2),
            "response": pd.Categorical.from_codes(np.where(fit.reason, 4, heats + 2 * cools), KINDS).astype(
                "str"
            ),
            "days": fit.days,
            "r_squared": fit.r_squared,
            "cv_rmse": fit.cv_rmse,
            "reason": pd.Categorical.from_codes(fit.reason, REASONS).astype("str"),
        }
    )


@dataclass(frozen=True)
class Population:
    """What the report shows of all meters. Adding two joins them."""

    bands: np.ndarray  # [kind, band and term] sums
    counts: dict[str, float]
    strongest: pd.DataFrame

    def __add__(self, other: "Population") -> "Population":
        strongest = pd.concat([self.strongest, other.strongest]).nlargest(SHOWN, "slope")
        return Population(self.bands + other.bands, add(self.counts, other.counts), strongest)


def write_responses(shard: MeterSums, climate: Climate, normal: Normal, folder: Path) -> Population:
    """Fit a shard's meters, write their part of response.parquet, and sum them up."""
    ids = shard["meter"].dictionary
    sums = band_sums(shard["meter"].indices.to_numpy(), shard["sums"], shard["date"], len(ids))
    table = _table(ids, sums, climate, normal)
    write_part(
        folder, shard["about"]["part"], {str(name): pa.array(column) for name, column in table.items()}
    )
    kind = pd.Index(KINDS).get_indexer(table["response"])
    summed = ["normal_year_kwh", "normal_heating_kwh", "normal_cooling_kwh", "r_squared", "extrapolates"]
    counts = {**table["response"].value_counts(), **table["reason"].value_counts(), **table[summed].sum()}
    slopes = table[["heating_kwh_per_degree", "cooling_kwh_per_degree"]].max(axis=1)
    strongest = table.assign(slope=slopes)[slopes > 0].nlargest(SHOWN, "slope")
    return Population(group_sums(sums, kind, len(KINDS)), counts, strongest)


def response_attributes(run: str) -> pd.DataFrame:
    """Read the responses in a run of `weather` as attributes, with one row per meter."""
    path = Path(run).expanduser()
    path = path / "response.parquet" if (path / "response.parquet").exists() else path
    try:
        return (
            pd.read_parquet(path, columns=["meter_id", *ATTRIBUTES])
            .set_index("meter_id")
            .astype({"response": object})
        )
    except (OSError, ValueError):
        raise InputError(
            f"response={run} holds no response.parquet. Give the output folder of weather."
        ) from None
