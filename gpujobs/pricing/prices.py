"""Prices by date and slot, and the quadratic cost model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np
import pandas as pd

from gpujobs.compute.arrays import on_device_of
from gpujobs.compute.kernels import group_sums
from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.timezones import changed_hours
from gpujobs.profiles.calendar import iso_date
from gpujobs.profiles.rows import Rows
from gpujobs.storage.columns import Profiles
from gpujobs.units import MINUTES_PER_DAY, SECONDS_PER_DAY

SPIKE_DEVIATIONS = 4.0
NORMAL_MAD = 0.6744897501960817


@dataclass(frozen=True)
class Curves:
    """A value for each date and slot, NaN where there is none. Without dates, one day serves for all."""

    values: np.ndarray
    dates: np.ndarray | None = None
    unit: str = ""  # the words of its table that may name one
    weekly: bool = False  # the rows are the days of the week in each month, from a Monday in January
    zone: str | None = None  # whose clock changes the readings follow, if that is known

    def at_interval(self, interval: int) -> "Curves":
        """Return the curves at another interval: shorter slots are averaged, and longer ones repeated."""
        price_interval = MINUTES_PER_DAY // self.values.shape[1]
        fine = np.repeat(self.values, price_interval // math.gcd(price_interval, interval), axis=1)
        return replace(self, values=fine.reshape(len(fine), MINUTES_PER_DAY // interval, -1).mean(axis=2))

    def typical(self) -> "Curves":
        """Return the mean day, which then serves for every date."""
        counts = np.isfinite(self.values).sum(axis=0)
        mean = np.nansum(self.values, axis=0, keepdims=True) / np.where(counts, counts, np.nan)
        return replace(self, values=mean, dates=None, weekly=False)

    def by_date(self, dates: np.ndarray) -> "Curves":
        """Return the curves of these dates alone, each with a row of its own."""
        places = self.positions(dates)
        return replace(self, values=self.values[places[places >= 0]], dates=dates[places >= 0], weekly=False)

    def passes(self, dates: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the dates of clock changes, each with how often its slots come: 0, 1 or 2 times."""
        slots = self.values.shape[1]
        for change, back in ((-1, False), (1, True)) if self.zone and len(dates) else ():
            span = int(dates.min()) * SECONDS_PER_DAY, int(dates.max()) * SECONDS_PER_DAY
            for start in changed_hours((str(self.zone),), *span, back).tolist():
                minutes = np.ones(MINUTES_PER_DAY)
                minutes[start % SECONDS_PER_DAY // 60 :][:60] += change
                yield start // SECONDS_PER_DAY, minutes.reshape(slots, -1).mean(axis=1)

    def positions(self, dates: np.ndarray) -> np.ndarray:
        """Return each date's row of values; -1 unless all its slots have one."""
        if self.weekly:
            return dates.astype("M8[D]").astype("M8[M]").astype(int) % 12 * 7 + (dates + 3) % 7
        if self.dates is None:
            places = np.zeros(len(dates), int)
        else:
            places = np.minimum(np.searchsorted(self.dates, dates), len(self.dates) - 1)
        found = np.isfinite(self.values).all(axis=1)[places]
        return np.where(found if self.dates is None else found & (self.dates[places] == dates), places, -1)

    @property
    def span(self) -> str:
        """Say which dates the curves cover."""
        if self.weekly:
            return "the days of the week in each month"
        if self.dates is None:
            return "one day"
        return f"{iso_date(self.dates[0])} to {iso_date(self.dates[-1])}"


class CostModel(TypedDict):
    a: float
    b: float
    rows: int
    spikes: int
    r_squared: float
    r_squared_with_spikes: float
    rmse: float
    mean_demand: float
    points: tuple[np.ndarray, np.ndarray]  # some demands and their prices, to draw


def _by_date(shard: Profiles) -> dict[int, np.ndarray]:
    place, dates = pd.factorize(shard["date"])
    return dict(
        zip(
            dates.tolist(),
            group_sums(shard["kwh"], on_device_of(shard["kwh"], place), len(dates)),
            strict=True,
        )
    )


def summed_load(days: Rows) -> Curves:
    """Return the profiles' own total, in kW. It takes a scan."""
    by_date = days.sum(_by_date)
    dates = np.array(sorted(by_date))
    kwh = np.stack([by_date[date] for date in dates])
    return Curves(kwh[kwh.any(axis=1)] * 60 / days.interval, dates[kwh.any(axis=1)])


def fit_cost_model(demand: np.ndarray, price: np.ndarray) -> CostModel:
    """Fit price = a·demand + b by least squares, again without the spikes until those stay the same."""
    known = np.isfinite(demand) & np.isfinite(price)
    demand = demand[known]
    price = price[known]
    if len(demand) < 3 or not np.ptp(demand):
        raise InputError("fit= needs three or more rows with a price and differing demand.")
    residuals = price - np.median(price)
    kept = np.zeros(len(price), bool)
    for _ in range(50):
        limit = (
            SPIKE_DEVIATIONS * np.median(np.abs(residuals - np.median(residuals))) / NORMAL_MAD
            + 1e-9 * np.abs(price).max()
        )
        before = kept
        kept = np.abs(residuals - np.median(residuals)) <= limit
        kept |= not np.ptp(demand[kept])
        a, b = np.polyfit(demand[kept], price[kept], 1)
        residuals = price - a * demand - b
        if (kept == before).all():
            break
    explained = [
        1 - np.sum(residuals[rows] ** 2) / (np.sum((price[rows] - price[rows].mean()) ** 2) or np.nan)
        for rows in (kept, slice(None))
    ]
    shown = np.flatnonzero(kept)[:: int(kept.sum()) // 1200 + 1]
    return {
        "a": a,
        "b": b,
        "rows": len(price),
        "spikes": int((~kept).sum()),
        "r_squared": explained[0],
        "r_squared_with_spikes": explained[1],
        "rmse": np.sqrt(np.mean(residuals[kept] ** 2)),
        "mean_demand": demand.mean(),
        "points": (demand[shown], price[shown]),
    }
