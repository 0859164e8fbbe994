"""Values in tables of temperatures, prices, bills and ratings that stand for none, or are in doubt."""

import numpy as np
import pandas as pd

from gpujobs.ingestion.side_tables.table import SideTable
from gpujobs.ingestion.side_tables.time_series import Series
from gpujobs.storage.store.manifest import iso_day

NINES = [10.0**digits - last for digits in range(3, 13) for last in (1, 0.1, 0.01)]
CODES = np.array([*NINES, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1]).round(2)
CODE_RATIO = 10  # times the largest other value; a market's real floor of -999.99 is nearer

ZERO_GAP = 8.0  # °C from a zero to every other reading of its day and the days beside it
ZERO_SHARE = 0.2  # of a station's zeros; if so many stand apart, the others need a near reading
ZERO_NEAR = 2.0  # °C
STUCK_CHANCE = 1e-7  # of a run of equal days, at the rate at which the station repeats a day
MIN_REPEAT_RATE = 0.01
JUMP_CELSIUS = 12.0
JUMP_RATIO = 5  # times the 90th percentile of the station's changes from day to day

FREE_DAYS = 3  # in a row; a tariff may have free weekends
LEVEL_DAYS = 14  # a market's real crisis is shorter, or comes more slowly
LEVEL_RATIO = 50


def looks_like_code(values: np.ndarray) -> np.ndarray:
    """Mark the values that systems write for none, such as -999 or 65535."""
    return np.isin(np.abs(values).round(2), CODES)


def is_code(values: np.ndarray) -> np.ndarray:
    """Mark the values that look like a code, and lie far beyond all the others."""
    suspect = looks_like_code(values)
    largest = np.fmax.reduce(np.abs(values[~suspect]), initial=0)
    return suspect & (np.abs(values) > CODE_RATIO * largest) & (largest > 0)


def _run_lengths(values: np.ndarray) -> np.ndarray:
    """Return the length of each run of equal values. NaN equals nothing."""
    return np.diff(np.flatnonzero(np.r_[True, values[1:] != values[:-1], True]))


def false_zeros(celsius: np.ndarray, is_zero: np.ndarray, cells: np.ndarray, span: int) -> np.ndarray:
    """Mark the zeros that stand for no temperature. `cells` numbers each reading's station and day."""
    if not is_zero.any():
        return is_zero
    distance = pd.Series(np.abs(celsius[~is_zero] - celsius[is_zero][0])).groupby(cells[~is_zero]).min()
    of_day = distance.reindex(range(cells.max() + 1))
    stations = of_day.groupby(of_day.index // span)
    nearest = pd.concat([of_day, stations.ffill().shift(), stations.bfill().shift(-1)], axis=1).min(axis=1)
    stands_apart = pd.Series(nearest.to_numpy()[cells[is_zero]] > ZERO_GAP)
    is_suspect = stands_apart.groupby(cells[is_zero] // span).transform("mean") > ZERO_SHARE
    is_false = is_zero.copy()
    is_false[is_zero] = is_suspect & (of_day.fillna(nearest).to_numpy()[cells[is_zero]] > ZERO_NEAR)
    return is_false


def _is_stuck(means: np.ndarray) -> np.ndarray:
    lengths = _run_lengths(means.round(6))
    known_runs = len(lengths) - np.isnan(means).sum()
    rate = max((lengths > 1).sum() / max(known_runs, 1), MIN_REPEAT_RATE)
    return np.repeat(rate ** (lengths - 1.0) < STUCK_CHANCE, lengths)


def without_stuck_days(table: SideTable, means: np.ndarray, first: int) -> np.ndarray:
    """Blank the runs of equal temperatures [station, day], and warn of them and of jumps."""
    is_stuck = np.array([_is_stuck(station) for station in means])
    if is_stuck.any():
        table.warn(
            "values_left_out",
            f"Days that repeat one temperature, as a stuck sensor does, are left out: {is_stuck.sum():,}, "
            f"from {iso_day(first + int(is_stuck.any(axis=0).argmax()))}.",
        )
    means = np.where(is_stuck, np.nan, means)
    steps = pd.DataFrame(means.T).diff().abs()
    jumps = steps.where(steps > np.fmax(JUMP_RATIO * steps.quantile(0.9), JUMP_CELSIUS)).max(axis=1).dropna()
    if len(jumps):
        table.warn(
            "values_in_doubt",
            f"The day's mean temperature jumps by {jumps.iloc[0]:.0f} °C on {iso_day(first + jumps.index[0])}"
            ", and is used as it stands. If that is a fault or another unit, correct it or leave it blank.",
        )
    return means


def without_codes(table: SideTable, column: str, values: np.ndarray) -> np.ndarray:
    """Blank a column's codes for none, with a warning."""
    if (found := is_code(values)).any():
        table.warn(
            "values_left_out",
            f"Values of {column} that look like a code for none, such as {values[found][0].round(2):.12g}, "
            f"are taken as blank: {found.sum():,}.",
        )
    return np.where(found, np.nan, values)


def check_levels(table: SideTable, column: str, series: Series) -> None:
    """Warn of days of zeros in a series of prices or demand, and of a lasting leap in its level."""
    level = pd.DataFrame(np.abs(series.values)).mean(axis=1)
    lengths = _run_lengths(level.to_numpy())
    is_free = (level == 0) & (np.repeat(lengths, lengths) >= FREE_DAYS)
    if is_free.any() and (level > 0).any():
        table.warn(
            "values_in_doubt",
            f"{column} is zero all day on {is_free.sum():,} dates from "
            f"{iso_day(int(series.dates[is_free.argmax()]))}. If those values are missing, leave them blank.",
        )
    level = level[level > 0]
    before = level.rolling(LEVEL_DAYS).median()
    leaps = np.log(before.shift(-LEVEL_DAYS) / before).abs() > np.log(LEVEL_RATIO)
    if leaps.any():
        row = np.log(level.shift(-1) / level).abs()[leaps].idxmax()
        table.warn(
            "values_in_doubt",
            f"The level of {column} changes over {LEVEL_RATIO} times after "
            f"{iso_day(int(series.dates[row]))}. If its unit changes there, convert it.",
        )
