"""Meters' days laid out as unbroken series on the dates of a plan, with the weekday and the season kept."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpujobs.storage.shuffle.scratch import read_scratch_batch, write_scratch_batch

YEAR_DAYS = 365.25
MIN_COVER = 0.7
SAME_SEASON_DAYS = 17
# Costs of a stand-in day, beside its days apart in the year.
OTHER_WEEKDAY = 400
OTHER_YEAR = 3
FEW_METERS = 12


class Borrowed(NamedTuple):
    """Which of its own days each meter uses for each wanted date."""

    rows: np.ndarray  # [meter, wanted date], positions among the given days
    together: np.ndarray  # by meter, the share of dates on which it uses the day that most meters use
    in_season: np.ndarray  # by meter, the share on which its day is about as near in the year as that one
    out_of_season: np.ndarray  # by wanted date, whether that common day is from another time of the year


def borrow_days(meter: np.ndarray, date: np.ndarray, wanted: np.ndarray) -> Borrowed:
    """Give each meter its own nearest day to each wanted date. Meters are numbered from 0, with no gaps.

    Meters take the same date where they can, so that they share its weather.
    """
    dates, column, counts = np.unique(date, return_inverse=True, return_counts=True)
    row_of = np.full((meter.max() + 1, len(dates)), -1, np.int32)
    row_of[meter, column] = np.arange(len(meter))
    apart = dates - wanted[:, None]
    in_year = np.abs((apart + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2)
    costs = in_year + OTHER_WEEKDAY * (apart % 7 != 0) + OTHER_YEAR * np.abs(apart) / YEAR_DAYS
    order = np.argsort(costs + FEW_METERS * (counts < counts.max() / 4), axis=1, kind="stable")

    rows = row_of[:, order[:, 0]]
    together = (rows >= 0).mean(axis=1)
    lacking = np.nonzero(rows < 0)
    for rank in range(1, len(dates)):
        if not len(lacking[0]):
            break
        rows[lacking] = found = row_of[lacking[0], order[lacking[1], rank]]
        lacking = lacking[0][found < 0], lacking[1][found < 0]
    places = np.arange(len(wanted))
    common = in_year[places, order[:, 0]]
    in_season = (in_year[places, column[rows]] <= common + SAME_SEASON_DAYS).mean(axis=1)
    return Borrowed(rows, together, in_season, common > SAME_SEASON_DAYS)


def write_series(file: Path, kw: np.ndarray) -> None:
    """Write series [row, slot] as a scratch file, so that no task has to carry them."""
    write_scratch_batch(file.parent, file.name, pa.record_batch({"kw": kw.astype(np.float32).ravel()}))


def read_series(file: Path, slots: int) -> np.ndarray:
    """Map the series that `write_series` wrote."""
    return read_scratch_batch(file)["kw"].to_numpy().reshape(-1, slots)
