"""Prices by date and slot: from a table, from one day's curve, or from the quadratic cost model."""

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from gpujobs.compute.arrays import on_device_of
from gpujobs.compute.kernels import group_sums
from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.dates import parse_clock, parse_stamp, split_range
from gpujobs.ingestion.parsing.vocabulary import flow_in, means
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.table import SideTable, read_side_table
from gpujobs.ingestion.side_tables.time_series import one_series
from gpujobs.profiles.calendar import iso_date
from gpujobs.profiles.rows import Rows
from gpujobs.storage.columns import Profiles
from gpujobs.storage.files import find_files
from gpujobs.units import MINUTES_PER_DAY, SECONDS_PER_DAY

SPIKE_DEVIATIONS = 4.0
NORMAL_MAD = 0.6744897501960817


@dataclass(frozen=True)
class Curves:
    """A value for each date and slot, NaN where there is none. Without dates, one day serves for all."""

    values: np.ndarray
    dates: np.ndarray | None = None
    unit: str = ""  # the words of its table that may name one

    def at_interval(self, interval: int) -> "Curves":
        """Return the curves at another interval: shorter slots are averaged, and longer ones repeated."""
        price_interval = MINUTES_PER_DAY // self.values.shape[1]
        fine = np.repeat(self.values, price_interval // math.gcd(price_interval, interval), axis=1)
        return replace(self, values=fine.reshape(len(fine), MINUTES_PER_DAY // interval, -1).mean(axis=2))

    def typical(self) -> "Curves":
        """Return the mean day, which then serves for every date."""
        counts = np.isfinite(self.values).sum(axis=0)
        return Curves(
            np.nansum(self.values, axis=0, keepdims=True) / np.where(counts, counts, np.nan), None, self.unit
        )

    def positions(self, dates: np.ndarray) -> np.ndarray:
        """Return each date's row of values; -1 unless all its slots have one."""
        places = (
            np.zeros(len(dates), int)
            if self.dates is None
            else np.minimum(np.searchsorted(self.dates, dates), len(self.dates) - 1)
        )
        found = np.isfinite(self.values).all(axis=1)[places]
        return np.where(found if self.dates is None else found & (self.dates[places] == dates), places, -1)

    @property
    def span(self) -> str:
        """Say which dates the curves cover."""
        return "one day" if self.dates is None else f"{iso_date(self.dates[0])} to {iso_date(self.dates[-1])}"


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


def _column(table: SideTable, meaning: str, given: str | None) -> str:
    if given is not None:
        table.text(given)
        return str(table.find(given))
    numeric = [
        name
        for name in table.columns
        if table.is_numeric(name) and (means(name, meaning) or not means(name, "when", "period"))
    ]
    found = [name for name in numeric if means(name, meaning)] or numeric
    if len(found) != 1:
        raise InputError(
            f"{table.source}: which of {', '.join(found or table.columns)} is the {meaning}? Set "
            f"tables.{meaning}=NAME."
        )
    return found[0]


def _one_day(table: SideTable, column: str, stamp: str | None) -> Curves:
    values = table.numbers(column)
    order = np.arange(len(table.text(column)))
    times = next(
        (
            name
            for name in table.columns
            if name != column
            and (means(name, "when", "period") or parse_clock(split_range(table.text(name)[0])[0]))
        ),
        None,
    )
    if times and table.is_numeric(times):
        order = table.numbers(times)
    elif times:
        clocks = [parse_clock(split_range(text)[0], True) for text in table.text(times)]
        order = np.array([clock.seconds if clock else np.nan for clock in clocks])
        order = (
            (order - 1) % SECONDS_PER_DAY
            if stamp == "end" or (not stamp and order[-1] == 0 and order[0] > 0 and order[1] > order[0])
            else order
        )
    steps = np.diff(np.sort(order))
    whole = not times or table.is_numeric(times) or np.all(steps * len(values) == SECONDS_PER_DAY)
    if (
        MINUTES_PER_DAY % len(values)
        or np.isnan(values).any()
        or not (whole and np.all(steps == steps[:1]) and steps.all())
    ):
        raise InputError(
            f"{table.source} has no dates, so it must be one whole day: evenly spaced rows, each with "
            f"a {column}."
        )
    return Curves(values[np.argsort(order)][None])


def read_curves(
    name: str, key: str, meaning: str, column: str | None, stamp: str | None, read: ReadSettings
) -> Curves:
    """Read a column of a table of prices or demand, through the reader of exports."""
    price_read = ReadSettings(
        timezone=read.timezone,
        date_order=read.date_order,
        decimal=read.decimal,
        encoding=read.encoding,
        stamp=stamp,
    )
    table = read_side_table(name, key, price_read, ("when", "period", meaning))
    column = _column(table, meaning, column)
    said = [set(table.text(name)) for name in ("currency", "unit", "units") if table.has(name)]
    unit = " ".join([column, *(cells.pop() for cells in said if len(cells) == 1)])
    if not any(
        parse_stamp(split_range(cells[0])[0], means(header, "when"))
        for header, cells in table.columns.items()
        if header != column
    ):
        return replace(_one_day(table, column, price_read.stamp), unit=unit)
    # Read as a power, whose mean over a slot is what a price needs.
    price_read = replace(
        price_read,
        value=column,
        unit="kw",
        cumulative=False,
        multiplier="1",
        invalid="none",
        flow="export" if flow_in(column) == "export" else "import",
    )
    with tempfile.TemporaryDirectory() as folder:
        try:
            days, any_found = one_series(find_files(name, key), Path(folder), price_read)
        except InputError as error:
            raise InputError(str(error).replace("read.stamp", "tables.stamp")) from error
    if days is None:
        raise InputError(
            f"{table.source} must have one {column} for each time, and has "
            f"{'several' if any_found else 'none'}. "
            "Keep one region or tariff."
        )
    return Curves(days.kwh * days.kwh.shape[1] / 24, days.date if len(days.date) > 1 else None, unit)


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
