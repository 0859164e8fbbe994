"""A normal year, which takes each day of the calendar equally from all the years that have it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.ingestion.side_tables.temperatures import Temperatures
from gpujobs.planning.response import BANDS, COOLING_POINTS, EDGES, HEATING_POINTS

YEAR_DAYS = 365.25
CALENDAR_DAYS = 365  # 29 February counts as the 28th
MIN_NORMAL_DAYS = 330


class Normal(NamedTuple):
    """By station. All but the last are NaN for a station without most of a year."""

    heating: np.ndarray  # [station, point] degree days
    cooling: np.ndarray
    bands: np.ndarray  # [station, band] shares of its days
    is_missing: np.ndarray  # [station, day of the calendar]


def _day_shares(is_missing: np.ndarray) -> np.ndarray:
    """Return the share of the year that each known day of the calendar stands for.

    A gap takes the days on both sides of it, so that it keeps its season and rests on more than one day.
    """
    known = np.flatnonzero(~is_missing)
    known = np.concatenate([known - CALENDAR_DAYS, known, known + CALENDAR_DAYS])
    missing = np.flatnonzero(is_missing)
    after = np.searchsorted(known, missing)
    days_behind = missing - known[after - 1]
    days_ahead = known[after] - missing
    stand_in = known[np.where(days_behind <= days_ahead, after - days_behind, after + days_ahead - 1)]
    return (~is_missing + np.bincount(stand_in % CALENDAR_DAYS, minlength=CALENDAR_DAYS)) / CALENDAR_DAYS


def _of_station(day: np.ndarray, celsius: np.ndarray) -> Normal:
    day = day[~np.isnan(celsius)]
    celsius = celsius[~np.isnan(celsius)]
    years = np.bincount(day, minlength=CALENDAR_DAYS)
    if np.count_nonzero(years) < MIN_NORMAL_DAYS:
        return Normal(HEATING_POINTS * np.nan, COOLING_POINTS * np.nan, np.full(BANDS, np.nan), years == 0)
    shares = _day_shares(years == 0)[day] / years[day]
    return Normal(
        heating=YEAR_DAYS * shares @ np.maximum(HEATING_POINTS - celsius[:, None], 0),
        cooling=YEAR_DAYS * shares @ np.maximum(celsius[:, None] - COOLING_POINTS, 0),
        bands=np.bincount(np.searchsorted(EDGES, celsius, "right"), shares, BANDS),
        is_missing=years == 0,
    )


def normal_year(temperatures: Temperatures) -> Normal:
    """Return the degree days of a normal year below and above each possible change point."""
    dates = pd.DatetimeIndex(temperatures.days.astype("M8[D]"))
    is_after_leap_day = dates.is_leap_year & (dates.day_of_year > 31 + 28)
    day = dates.day_of_year.to_numpy() - np.where(is_after_leap_day, 2, 1)
    stations = [_of_station(day, celsius) for celsius in temperatures.celsius]
    return Normal(*map(np.array, zip(*stations, strict=True)))
