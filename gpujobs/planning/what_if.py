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


def _energies(part: Path, response: Response, temperatures: Temperatures, celsius: float) -> pd.DataFrame:
    """Return each feeder's daily energy at this temperature.

    A feeder's daily energy is regressed on the population's response, leaning towards being proportional to
    it.
    """
    loads = pd.read_parquet(part)
    day_celsius = temperatures.on(loads["date"].to_numpy("M8[D]").astype(np.int64))
    present = loads["metered"] + loads["virtual"]
    kwh = loads.drop(columns=NAMING).sum(axis=1) / present
    days = pd.DataFrame({"x": response.at(day_celsius), "y": kwh, "customers": present})[
        ~np.isnan(day_celsius)
    ]
    by_feeder = days.assign(xx=days.x**2, xy=days.x * days.y).groupby(loads["feeder"])
    m = by_feeder.mean()
    prior = (PRIOR_DEGREES * m.x) ** 2
    slope = (m.xy - m.x * m.y + prior * m.y / m.x) / (m.xx - m.x**2 + prior)
    customers = by_feeder["customers"].max()
    by_month = kwh.groupby([loads["feeder"], loads["date"].to_numpy("M8[M]")]).mean()
    return pd.DataFrame(
        {
            "kwh": customers * (m.y + slope * (response.at(celsius) - m.x)),
            "customers": customers,
            "busiest_kwh": customers * by_month.groupby(level=0).max(),
        }
    ).dropna()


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
            partial(_energies, response=response, temperatures=temperatures, celsius=celsius), load_parts(run)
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
    columns = {
        "what_if_kwh": found["kwh"],
        "what_if_peak_kw": peaks[:, -1],
        "what_if_peak_kw_90": np.maximum(peaks[:, BOUND], peaks[:, -1]),
    }
    return pd.DataFrame(columns), (float(np.nanmin(seen)), float(np.nanmax(seen)))
