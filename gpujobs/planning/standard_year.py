"""Standard load profiles on the calendar of a year."""

import numpy as np
import pandas as pd

from gpujobs.profiles import calendar
from gpujobs.storage.store.table import slot_names
from gpujobs.units import MINUTES_PER_DAY

MIN_NET_SHARE = 0.1  # of the gross energy; if export cancels more, shares of the sum mean nothing


def dates_of(year: int) -> np.ndarray:
    """List the dates of a calendar year."""
    first, stop = calendar.first_day(12 * (np.array([year, year + 1]) - 1970))
    return np.arange(first, stop)


def net_sums(year: np.ndarray) -> np.ndarray:
    """Add up each class's year [class, date, slot]. The sum is NaN if it is too near zero to divide by."""
    net = year.sum(axis=(1, 2))
    return np.where(np.abs(net) > MIN_NET_SHARE * np.abs(year).sum(axis=(1, 2)), net, np.nan)


def year_table(shares: np.ndarray, labels: list[str], dates: np.ndarray) -> pd.DataFrame:
    """Return shares [class, date, slot] as one row per class and date."""
    slots = slot_names(MINUTES_PER_DAY // shares.shape[2])
    rows = {
        "class": np.repeat(labels, len(dates)),
        "date": np.tile(dates.astype("M8[D]").astype("M8[ms]"), len(labels)),
    }
    return pd.DataFrame(rows).join(pd.DataFrame(shares.reshape(-1, len(slots)), columns=slots))
