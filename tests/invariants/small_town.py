"""A synthetic town whose true loads are known, and the files in which a user would deliver them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from helpers import saved, slots

HOURS = np.arange(24)
DATES = pd.date_range("2023-01-09", "2023-03-26", unit="ms")  # eleven whole weeks of one quarter
KINDS = ["car", "shop", "solar"]
METERED = 18
BILLED = 6
CHARGER_KW = 7.0
SOLAR_KW = 3.0
HEATING_KWH_PER_DEGREE = 0.72
RATING_KW = {"billed": 6.0, "metered": 12.0, "mixed": 50.0}
SIZES_KVA = [8, 16, 25, 50]
PRICES = np.where((HOURS >= 16) & (HOURS < 19), 45.0, 20.0)  # pence per kWh, by hour
TEMPERATURES = np.random.default_rng(1).uniform(0, 22, len(DATES)).round(1)

CUSTOMERS = pd.DataFrame(
    {
        "kind": KINDS * ((METERED + BILLED) // len(KINDS)),
        "feeder": ["metered"] * 9 + ["mixed"] * 12 + ["billed"] * 3,
        "is_billed": [False] * METERED + [True] * BILLED,
    },
    index=pd.Index([f"m{number:02}" for number in range(METERED + BILLED)], name="meter_id"),
)


def bump(hour, width):
    return np.exp(-0.5 * ((HOURS - hour) / width) ** 2)


def power_of(kind, rng):
    """Return the kW [date, hour] of one customer."""
    size = rng.uniform(0.8, 1.2)
    own = size * rng.uniform(0.9, 1.1, (len(DATES), 24))
    if kind == "car":
        is_charging = np.outer(DATES.day_of_week.isin([0, 3]), np.isin(HOURS, [18, 19, 20]))
        return own * (0.15 + 0.5 * bump(19, 1.5)) + CHARGER_KW * is_charging
    if kind == "shop":
        heating = HEATING_KWH_PER_DEGREE / 24 * np.maximum(15 - TEMPERATURES, 0)
        return own * (0.2 + 1.5 * bump(11, 2)) + heating[:, None]
    sun = bump(12, 1.5) * rng.uniform(0.9, 1, (len(DATES), 1))
    return own * (0.6 + 1.2 * bump(6, 1)) - SOLAR_KW * sun


def _all_power():
    rng = np.random.default_rng(0)
    kw = np.vstack([power_of(kind, rng) for kind in CUSTOMERS.kind])
    rows = pd.MultiIndex.from_product([CUSTOMERS.index, DATES], names=["meter_id", "date"])
    # Multiples of 4 W are whole Wh in a quarter of an hour, so no file has to round them.
    return pd.DataFrame((kw * 250).round() / 250, index=rows)


# The power is constant within each hour, so peaks are the same at every interval up to an hour.
ALL_KW = _all_power()
METERED_KW = ALL_KW.loc[CUSTOMERS.index[:METERED]]
BILLS_KWH = ALL_KW.loc[CUSTOMERS.index[METERED:]].sum(axis=1).groupby("meter_id").sum()


def one_parquet_file(table, folder):
    return saved(table, folder / "readings.parquet")


@dataclass(frozen=True)
class Delivery:
    """The town's readings and tables, in one of the forms that they may take."""

    kw: pd.DataFrame = field(default_factory=METERED_KW.copy)  # [(meter, date), hour]
    minutes: int = 30
    factor: float = 1  # on every reading, bill and rating
    days_later: int = 0
    new_names: dict = field(default_factory=dict)
    write_readings: Callable = one_parquet_file
    unit: str = "kWh"

    def kwh(self):
        """Return the readings [(meter, date), slot]."""
        by_quarter_hour = np.repeat(self.kw.to_numpy() / 4, 4, axis=1)
        by_slot = by_quarter_hour.reshape(len(self.kw), -1, self.minutes // 15).sum(axis=2)
        return pd.DataFrame(self.factor * by_slot, self.kw.index, slots(self.minutes))

    def write(self, folder):
        """Write the files, and return them as the keys of jobs."""
        shift = pd.Timedelta(days=self.days_later)
        dates = DATES + shift

        readings = self.kwh().astype("f4").reset_index()
        readings["meter_id"] = readings.meter_id.replace(self.new_names)
        readings["date"] += shift

        customers = CUSTOMERS[["kind", "feeder"]].copy()
        customers["rating_kw"] = self.factor * CUSTOMERS.feeder.map(RATING_KW)
        customers["kwh"] = self.factor * BILLS_KWH
        customers.loc[CUSTOMERS.is_billed, "start"] = f"{dates[0]:%Y-%m-%d}"
        customers.loc[CUSTOMERS.is_billed, "end"] = f"{dates[-1]:%Y-%m-%d}"
        customers["solar"] = np.where(CUSTOMERS.kind == "solar", "yes", "no")
        customers.rename(index=self.new_names).to_csv(folder / "customers.csv")

        air = pd.DataFrame({"date": dates, "temperature (C)": TEMPERATURES})
        air.to_csv(folder / "air.csv", index=False)
        (folder / "prices.csv").write_text("start,end,p/kWh\n00:00,24:00,20\n16:00,19:00,45\n", "utf-8")
        return {
            "input": self.write_readings(readings, folder),
            "read": {"unit": self.unit, "flow": "net"},
            "customers": folder / "customers.csv",
            "classes": folder / "customers.csv",
            "temperature": folder / "air.csv",
            "prices": folder / "prices.csv",
            "sizes_kva": [self.factor * size for size in SIZES_KVA],
        }

    def read(self, path):
        """Read a job's table, indexed by the town's own names and dates where it has them."""
        table = pd.read_parquet(path)
        old_names = {new: old for old, new in self.new_names.items()}
        table["meter_id"] = table.meter_id.astype(str).replace(old_names)
        if "date" not in table:
            return table.set_index("meter_id").sort_index()
        table["date"] = pd.to_datetime(table.date) - pd.Timedelta(days=self.days_later)
        table["date"] = table.date.dt.as_unit("ms")
        return table.set_index(["meter_id", "date"]).sort_index()
