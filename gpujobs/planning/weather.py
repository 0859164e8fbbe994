"""Every meter's response to temperature, and its use in a normal year, in one pass over the readings."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.arrays import row_sums, to_host
from gpujobs.compute.kernels.sums import group_sums
from gpujobs.compute.shards import Shards, add
from gpujobs.errors import InputError
from gpujobs.ingestion.side_tables.temperatures import Temperatures
from gpujobs.planning.normal_year import YEAR_DAYS, Normal
from gpujobs.planning.offsets import CELLS, QUARTERS, CalendarResponse, cell_of, fit_with_calendar
from gpujobs.planning.response import (
    BANDS,
    COOLING_POINTS,
    HEATING_POINTS,
    REASONS,
    TERMS,
    Response,
    day_terms,
)
from gpujobs.planning.sunshine import SUN_TERMS, sun_terms, without_sunshine
from gpujobs.profiles.calendar import DaysOff
from gpujobs.storage.columns import (
    DayProfiles,
    MeterSums,
    OfMeters,
    ShardSummary,
    drop,
    meter_keys,
    shard_summary,
)
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.shuffle.by_meter import Terms, sum_and_count
from gpujobs.storage.store.table import write_part

# Lighting and long evenings give most homes some slope. These mark a strong one: kWh per day per degree, and
# a share of the energy.
STRONG_HEATING = (0.75, 0.3)
STRONG_COOLING = (0.5, 0.1)
MIN_EXPLAINED = 0.4  # of the variance, by temperature
SUN_SLOPE = 0.1  # kWh per day per degree, from which the part of the sun is pointed out
CURVE_CELSIUS = np.arange(-30.0, 46.0)
KINDS = ("neither", "heats", "cools", "heats and cools", "not fitted")
ATTRIBUTES = ["base_kwh", "heating_kwh_per_degree", "cooling_kwh_per_degree", "response"]
SHOWN = 250


@dataclass(frozen=True)
class Climate:
    temperatures: Temperatures
    station_of: ByMeter | None

    def stations(self, meters: pa.Array) -> np.ndarray:
        """Return each meter's station as a position, or -1."""
        if self.station_of:
            return self.station_of.find(meters, -1)
        return np.zeros(len(meters), np.int64)


class _Weathered(OfMeters):
    energy: np.ndarray
    sun: np.ndarray
    celsius: np.ndarray


def _weathered(shard: DayProfiles, climate: Climate) -> _Weathered:
    station = climate.stations(shard["meter"])
    kwh = to_host(shard["kwh"])
    days = _Weathered(
        {
            **meter_keys(shard),
            "energy": row_sums(kwh),
            "sun": sun_terms(kwh),
            "celsius": climate.temperatures.on(shard["date"], station),
        }
    )
    days = drop(days, np.isnan(days["celsius"]), "no_temperature")
    return drop(days, days["energy"] == 0, "no_use")


def _terms(shard: _Weathered, days_off: DaysOff) -> Terms:
    terms, band = day_terms(shard["celsius"], shard["energy"])
    return [terms, shard["sun"]], cell_of(band, shard["date"], days_off)


def sums_by_cell(
    days: Shards[DayProfiles], climate: Climate, days_off: DaysOff, scratch: Path
) -> tuple[Shards[MeterSums], ShardSummary]:
    """Return sums with a cell of `offsets` as their period, and a summary of the days in them."""
    return sum_and_count([days.map(_weathered, climate)], scratch, shard_summary, _terms, days_off)


def _table(
    ids: pa.Array, whole: CalendarResponse, bands: np.ndarray, climate: Climate, normal: Normal
) -> pd.DataFrame:
    """Return response.parquet. `bands` holds the meters' sums [meter, band, term]."""
    fit = whole.curve
    station = climate.stations(ids)
    heating_days = normal.heating[station, np.searchsorted(HEATING_POINTS, np.nan_to_num(fit.heating_below))]
    cooling_days = normal.cooling[station, np.searchsorted(COOLING_POINTS, np.nan_to_num(fit.cooling_above))]
    heating, least_kwh = without_sunshine(fit, bands, bands[..., TERMS:])
    heat = heating * heating_days
    cool = fit.cooling * cooling_days
    year = YEAR_DAYS * fit.base + fit.heating * heating_days + cool
    # Without a normal year, the shares are those of the meter's own days.
    days, degrees, _, kwh = bands.T[:4]
    celsius = degrees / np.maximum(days, 1)
    own_heat = heating * (days * np.fmax(fit.heating_below - celsius, 0)).sum(axis=0)
    own_cool = fit.cooling * (days * np.fmax(celsius - fit.cooling_above, 0)).sum(axis=0)
    own_use = np.maximum(kwh.sum(axis=0), least_kwh * days.sum(axis=0))
    use = np.maximum(year, YEAR_DAYS * least_kwh)
    heats, cools = (
        (slope >= least)
        & np.where(np.isnan(year), own >= share * own_use, part >= share * use)
        & (fit.r_squared >= MIN_EXPLAINED)
        for slope, part, own, (least, share) in (
            (heating, heat, own_heat, STRONG_HEATING),
            (fit.cooling, cool, own_cool, STRONG_COOLING),
        )
    )
    seen = days.T > 0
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
            "r_squared": whole.r_squared,
            "cv_rmse": whole.cv_rmse,
            "reason": pd.Categorical.from_codes(fit.reason, REASONS).astype("str"),
            "workday_kwh": whole.by_kind[:, 0],
            "day_off_kwh": whole.by_kind[:, 1],
            **{f"{name}_kwh": whole.by_quarter[:, place] for place, name in enumerate(QUARTERS)},
            "follows_sun": heating < fit.heating - SUN_SLOPE,
        }
    )


@dataclass(frozen=True)
class Population:
    """What the report shows of all meters. Adding two joins them."""

    curves: np.ndarray  # [kind, CURVE_CELSIUS] sums of the fitted kWh
    seen: np.ndarray  # the same shape: how many of those meters have had such a temperature
    counts: dict[str, float]
    strongest: pd.DataFrame

    def __add__(self, other: "Population") -> "Population":
        strongest = pd.concat([self.strongest, other.strongest]).nlargest(SHOWN, "strength")
        return Population(
            self.curves + other.curves, self.seen + other.seen, add(self.counts, other.counts), strongest
        )


def _curves(fit: Response, bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each meter's kWh at CURVE_CELSIUS, and whether it has had such days.

    A curve stays level beyond the meter's own temperatures, so that a mean has the same meters everywhere.
    """
    celsius = bands[..., 1] / np.where(bands[..., 0] > 0, bands[..., 0], np.nan)
    nearest = np.clip(CURVE_CELSIUS[:, None], np.nanmin(celsius, axis=1), np.nanmax(celsius, axis=1))
    return np.nan_to_num(fit.at(nearest).T), (nearest == CURVE_CELSIUS[:, None]).T


def write_responses(shard: MeterSums, climate: Climate, normal: Normal, folder: Path) -> Population:
    """Fit a shard's meters, write their part of response.parquet, and sum them up."""
    ids = shard["meter"].dictionary
    cell = shard["meter"].indices.to_numpy() * CELLS + shard["date"]
    sums = group_sums(shard["sums"], cell, len(ids) * CELLS).reshape(len(ids), CELLS, TERMS + SUN_TERMS)
    fit = fit_with_calendar(sums[..., :TERMS])
    bands = sums.reshape(len(ids), BANDS, -1, TERMS + SUN_TERMS).sum(axis=2)
    table = _table(ids, fit, bands, climate, normal)
    write_part(
        folder, shard["about"]["part"], {str(name): pa.array(column) for name, column in table.items()}
    )
    kind = pd.Index(KINDS).get_indexer(table["response"])
    summed = ["normal_year_kwh", "normal_heating_kwh", "normal_cooling_kwh", "extrapolates", "follows_sun"]
    counts = {**table["response"].value_counts(), **table["reason"].value_counts(), **table[summed].sum()}
    slopes = table[["heating_kwh_per_degree", "cooling_kwh_per_degree"]].max(axis=1)
    # Strong responses come first, and a slope counts against the meter's size, or the largest would lead.
    days, _, _, kwh = bands.sum(axis=1).T[:4]
    relative = slopes / (slopes + np.abs(kwh) / days)
    strength = relative + (table["response"] != "neither")
    is_listed = (slopes > 0) & ~(table["follows_sun"] & (table["response"] == "neither"))
    strongest = table.assign(strength=strength)[is_listed].nlargest(SHOWN, "strength")
    curves, seen = (group_sums(values, kind, len(KINDS)) for values in _curves(fit.curve, bands))
    return Population(curves, seen, counts, strongest)


def response_attributes(run: str) -> pd.DataFrame:
    """Read the responses in a run of `weather` as attributes, with one row per meter."""
    path = Path(run).expanduser()
    if (path / "response.parquet").exists():
        path = path / "response.parquet"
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
