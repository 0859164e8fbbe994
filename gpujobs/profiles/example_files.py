"""The tutorial's files: a synthetic store as a utility's export, and the tables that go with it."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpujobs.storage.files import write_csv

BILLED = 30  # customers without a smart meter
DRIVERS = 20
SESSIONS_PER_YEAR = 3000
PENCE_BY_HOUR = [9] * 7 + [15] * 9 + [32] * 4 + [15] * 4


def _bills(first_day: pd.Timestamp) -> pd.DataFrame:
    numbers = np.arange(BILLED)
    return pd.DataFrame(
        {
            "meter_id": [f"B{number}" for number in numbers],
            "feeder": np.resize(["north", "south"], BILLED),
            "month": f"{first_day:%Y-%m}",
            "kwh": 300 + 10 * numbers,
            "rating_kva": 25,
        }
    )


def _temperatures(dates: pd.DatetimeIndex) -> pd.DataFrame:
    """Return daily means in degrees Celsius, which are lowest in the middle of January."""
    celsius = 11 - 10 * np.cos((dates.day_of_year - 16) / 58.1)
    return pd.DataFrame({"date": dates, "temperature": celsius})


def _sessions(dates: pd.DatetimeIndex, seed: int) -> pd.DataFrame:
    """Return charging sessions, which start at about 18:00."""
    rng = np.random.default_rng(seed)
    count = SESSIONS_PER_YEAR * len(dates) // 365
    hours = 24 * rng.integers(len(dates), size=count) + rng.normal(18, 2, count)
    starts = (dates[0] + pd.to_timedelta(hours, "h")).floor("min")
    drivers = rng.integers(DRIVERS, size=count)
    return pd.DataFrame({"driver": drivers, "start": starts, "kwh": rng.gamma(4, 3, count).round(1)})


def write_example_files(store: Path, seed: int) -> None:
    """Write the files into the store's folder. The last day is in night.csv, and the rest in history.csv."""
    days = pd.read_parquet(store / "profiles")
    dates = pd.date_range(days["date"].min(), days["date"].max())
    is_last = days["date"] == days["date"].max()
    for name, part in (("history", days[~is_last]), ("night", days[is_last])):
        part = part.assign(date=part["date"].dt.strftime("%d.%m.%Y"))
        readings = part.melt(["meter_id", "date"], var_name="Time", value_name="Usage (kWh)")
        readings.to_csv(store / f"{name}.csv", sep=";", decimal=",", index=False)
    write_csv(store / "bills.csv", _bills(dates[0]))
    write_csv(store / "prices.csv", pd.DataFrame({"hour": range(24), "price (p/kWh)": PENCE_BY_HOUR}))
    write_csv(store / "weather.csv", _temperatures(dates))
    write_csv(store / "sessions.csv", _sessions(dates, seed))
