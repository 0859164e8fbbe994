"""Prices by date and slot, and the quadratic cost model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TypedDict

import numpy as np
import pandas as pd

from gpujobs.compute.arrays import on_device_of
from gpujobs.compute.kernels import group_sums
from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.timezones import changed_hours
from gpujobs.ingestion.side_tables.tariff_lines import Schedule
from gpujobs.ingestion.side_tables.tariff_times import MONTH_STARTS, YEAR_DAYS, year_day
from gpujobs.profiles.calendar import DAY_TYPES, DaysOff, day_type, iso_date, weekday
from gpujobs.profiles.rows import Rows
from gpujobs.storage.columns import Profiles
from gpujobs.units import MINUTES_PER_DAY, SECONDS_PER_DAY

A_NEW_YEAR = 20089  # 2025-01-01, in days since 1970
SPIKE_DEVIATIONS = 4.0
NORMAL_MAD = 0.6744897501960817


@dataclass(frozen=True)
class Curves:
    """A value for each date and slot, NaN where there is none. Without dates, one day serves for all."""

    values: np.ndarray
    dates: np.ndarray | None = None
    unit: str = ""  # the words of its table that may name one
    weekly: bool = False  # the rows are those of a Schedule: by epoch, season and weekday
    zone: str | None = None  # whose clock changes the readings follow, if that is known
    seasons: np.ndarray = field(default_factory=MONTH_STARTS.copy)  # older models are by month
    epochs: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    holidays: str | None = None  # the region whose public holidays are priced as `rest_day`
    rest_day: int = 6

    @classmethod
    def of(cls, schedule: Schedule, days_off: DaysOff) -> "Curves":
        """Return the curves of a tariff's lines."""
        days = schedule.values.reshape(-1, schedule.values.shape[-1])
        if (days == days[0]).all():
            return cls(days[:1])
        return cls(
            days,
            weekly=True,
            seasons=schedule.seasons,
            epochs=schedule.epochs,
            holidays=days_off.holidays,
            rest_day=days_off.weekend[-1],
        )

    def changes_within(self, interval: int) -> bool:
        """Return whether the value changes within any slot of this many minutes."""
        own_interval = MINUTES_PER_DAY // self.values.shape[1]
        changes = (np.abs(np.diff(self.values, axis=1)) > 0).any(axis=0)
        minutes = (np.flatnonzero(changes) + 1) * own_interval
        return bool((minutes % interval).any())

    def at_interval(self, interval: int) -> "Curves":
        """Return the curves at another interval: shorter slots are averaged, and longer ones repeated."""
        price_interval = MINUTES_PER_DAY // self.values.shape[1]
        fine = np.repeat(self.values, price_interval // math.gcd(price_interval, interval), axis=1)
        return replace(self, values=fine.reshape(len(fine), MINUTES_PER_DAY // interval, -1).mean(axis=2))

    def typical(self) -> "Curves":
        """Return the mean day, which then serves for every date."""
        days = self.each_day()
        counts = np.isfinite(days).sum(axis=0)
        mean = np.nansum(days, axis=0, keepdims=True) / np.where(counts, counts, np.nan)
        return replace(self, values=mean, dates=None, weekly=False)

    def each_day(self) -> np.ndarray:
        """Return one row per day. A schedule is taken up to a year before and after its stated dates."""
        if not self.weekly:
            return self.values
        stated = self.epochs.tolist() or [A_NEW_YEAR]
        return self.by_date(np.arange(stated[0] - YEAR_DAYS, stated[-1] + YEAR_DAYS)).values

    def on(self, dates: np.ndarray) -> np.ndarray:
        """Return the values [date, slot]. A date that lacks any of them is NaN throughout."""
        places = self.positions(dates)
        return np.where(places[:, None] >= 0, self.values[places], np.nan)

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
            epoch = np.searchsorted(self.epochs, dates, "right")
            season = np.searchsorted(self.seasons, year_day(dates), "right") - 1
            rests = day_type(dates, DaysOff(self.holidays, (self.rest_day,))) == DAY_TYPES.index("sunday")
            places = (epoch * len(self.seasons) + season) * 7 + np.where(rests, self.rest_day, weekday(dates))
        elif self.dates is None:
            places = np.zeros(len(dates), int)
        else:
            places = np.minimum(np.searchsorted(self.dates, dates), len(self.dates) - 1)
        found = np.isfinite(self.values).all(axis=1)[places]
        if self.dates is not None:
            found &= self.dates[places] == dates
        return np.where(found, places, -1)

    @property
    def is_dated(self) -> bool:
        """Return whether the values depend on the year."""
        return self.dates is not None or (self.weekly and len(self.epochs) > 0)

    @property
    def span(self) -> str:
        """Say which dates the curves cover."""
        if len(self.epochs) and self.weekly:
            return f"dates that their lines state, with the first change on {iso_date(self.epochs[0])}"
        if self.weekly:
            return "the days of a year"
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
