"""Each feeder's energy and peak on a day of a given temperature."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from gpujobs.compute.engines.engine import Engine
from gpujobs.errors import InputError
from gpujobs.ingestion.side_tables.temperatures import Temperatures
from gpujobs.planning.diversity import BOUND, WHAT_IF_DAYS, Diversity, day_diversity, usual_dates
from gpujobs.planning.load_files import NAMING, load_parts
from gpujobs.planning.response import REASONS, Response, fit_series
from gpujobs.planning.virtual import Metered

PRIOR_DEGREES = 0.05  # a feeder whose days vary less than this share follows the population
MONTH_DAYS = 14


def _slope(x: pd.Series, y: pd.Series, feeder: pd.Series) -> pd.Series:
    """Regress each feeder's days on the population's response, leaning towards being proportional to it."""
    m = pd.DataFrame({"x": x, "y": y, "xx": x**2, "xy": x * y}).groupby(feeder).mean()
    prior = (PRIOR_DEGREES * m.x) ** 2
    return (m.xy - m.x * m.y + prior * m.y / m.x) / (m.xx - m.x**2 + prior)


def _own_days(part: Path, response: Response, temperatures: Temperatures, celsius: float) -> pd.DataFrame:
    """Return each feeder's energy at this temperature, and the peak and its bound that its own load shows."""
    loads = pd.read_parquet(part)
    slots = loads.drop(columns=NAMING)
    present = loads["metered"] + loads["virtual"]
    days = pd.DataFrame(
        {
            "feeder": loads["feeder"],
            "celsius": temperatures.on(loads["date"].to_numpy("M8[D]").astype(np.int64)),
            "kwh": slots.sum(axis=1) / present,
            "kw": slots.max(axis=1) * slots.shape[1] / 24 / present,
            "customers": present,
            "billed": loads["virtual"] / present,
        }
    )
    by_month = days.groupby(["feeder", loads["date"].to_numpy("M8[M]")])["kwh"].agg(["mean", "size"])
    # A month of a few days would give a noisy load.
    is_full = by_month["size"] >= by_month["size"].groupby(level=0).transform("max").clip(upper=MONTH_DAYS)

    # Move each day to the wanted temperature.
    days = days.dropna()
    x = pd.Series(response.at(days["celsius"].to_numpy()), days.index)
    for name in ("kwh", "kw"):
        slope = days["feeder"].map(_slope(x, days[name], days["feeder"]))
        days[name] += slope * (response.at(celsius) - x)
    every = days.groupby("feeder")
    is_near = (days["celsius"] - celsius).abs().groupby(days["feeder"]).rank(method="first") <= WHAT_IF_DAYS
    nearest = days[is_near].groupby("feeder")
    # If the population has no response, only the nearest days can show the feeder's own.
    like = every if response.heating[0] or response.cooling[0] else nearest
    customers = every["customers"].max()
    return pd.DataFrame(
        {
            "kwh": customers * like["kwh"].mean(),
            "peak_kw": customers * nearest["kw"].mean(),
            "bound_kw": customers * nearest["kw"].max(),
            "billed_share": nearest["billed"].mean().where(nearest.size() == WHAT_IF_DAYS, 1),
            "customers": customers,
            "busiest_kwh": customers * by_month["mean"][is_full].groupby(level=0).max(),
        }
    ).dropna()


def _blended(own: pd.Series, formula: np.ndarray, billed_share: pd.Series) -> pd.Series:
    """Raise a feeder's own peak towards the formula's, as far as its load is a smooth estimate."""
    return own + (billed_share * np.maximum(formula - own, 0)).where(billed_share > 0, 0)


def what_if(
    engine: Engine,
    run: Path,
    metered: Metered,
    temperatures: Temperatures,
    celsius: float,
    period: tuple[Diversity | None, pd.Series],
    seed: int,
) -> tuple[pd.DataFrame, tuple[float, float]]:
    """Return the `what_if` columns by feeder, and the range of temperatures seen.

    `period` has the diversity of random customers over the whole period, and the feeders' own expected peaks.
    Their ratio says how much peakier a feeder's customers are.
    """
    dates = usual_dates(metered)
    seen = temperatures.on(dates)
    size = np.bincount(metered.meter, metered.energy) / np.bincount(metered.meter)
    by_date = (
        pd.DataFrame({"kwh": metered.energy, "usual": size[metered.meter]})
        .groupby(metered.date)
        .sum()
        .loc[dates]
    )
    # With a ratio it matters little who is metered.
    response = fit_series(seen, (by_date["kwh"] / by_date["usual"]).to_numpy())
    if response.reason[0]:
        raise InputError(
            f"what_if= needs the metered customers' response to temperature, and they have "
            f"{REASONS[response.reason[0]]}. Give more readings or temperatures."
        )
    found = pd.concat(
        engine.on_cpus(
            partial(_own_days, response=response, temperatures=temperatures, celsius=celsius), load_parts(run)
        )
    )
    nearest = np.argsort(np.abs(seen - celsius), kind="stable")[:WHAT_IF_DAYS]
    diversity = day_diversity(np.sort(dates[nearest]), metered, seed)
    if diversity:
        peaks = diversity.peaks(found["kwh"].to_numpy() / 24, found["customers"].to_numpy())
    else:
        peaks = np.full((len(found), BOUND + 1), np.nan)
    if period[0]:
        usual = period[0].peaks(found["busiest_kwh"].to_numpy() / 24, found["customers"].to_numpy())[:, -1]
        peaks *= (period[1][found.index].to_numpy() / np.where(usual > 0, usual, np.nan))[:, None]
    peak = _blended(found["peak_kw"], peaks[:, -1], found["billed_share"])
    bound = _blended(found["bound_kw"], peaks[:, BOUND], found["billed_share"])
    columns = {
        "what_if_kwh": found["kwh"],
        "what_if_peak_kw": peak,
        "what_if_peak_kw_90": np.maximum(bound, peak),
    }
    return pd.DataFrame(columns), (float(np.nanmin(seen)), float(np.nanmax(seen)))
