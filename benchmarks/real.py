"""Real readings, and real roofs and cars to add to them. Anything so added is semi-synthetic."""

from pathlib import Path

import numpy as np
import pandas as pd

CHARGER_KW = (3.6, 7.2)


def whole_days(file: Path) -> tuple[pd.Index, pd.DatetimeIndex, np.ndarray]:
    """Meters, dates and kWh [meter, date, slot] of those with nearly all days. Gaps take the week before."""
    days = pd.read_parquet(file).dropna()
    return from_frame(days.assign(date=pd.to_datetime(days.date)))


def from_frame(days: pd.DataFrame) -> tuple[pd.Index, pd.DatetimeIndex, np.ndarray]:
    dates = pd.date_range(days.date.min(), days.date.max(), unit="ms")
    days = days[days.groupby("meter_id").date.transform("size") > 0.9 * len(dates)].reset_index(drop=True)
    rows = days.reset_index().pivot(index="date", columns="meter_id", values="index").reindex(dates)
    rows = rows.fillna(rows.shift(7)).ffill().bfill().astype(int)
    return rows.columns, dates, days.iloc[:, 2:].to_numpy(np.float32)[rows.to_numpy().T]


def as_table(ids: pd.Index, dates: pd.DatetimeIndex, kwh: np.ndarray) -> pd.DataFrame:
    slots = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, 1440, 1440 // kwh.shape[2])]
    table = pd.DataFrame(kwh.reshape(-1, len(slots)).astype(np.float32), columns=slots)
    table.insert(0, "meter_id", np.repeat(ids, len(dates)))
    table.insert(1, "date", np.tile(dates, len(ids)))
    return table


def roofs(data: Path, dates: pd.DatetimeIndex, slots: int) -> np.ndarray:
    """Fontana's generation [roof, date, slot] on the same days of the year."""
    _, own, kwh = whole_days(data / "fontana-solar.parquet")
    nearest = np.abs(dates.day_of_year.to_numpy()[:, None] - own.day_of_year.to_numpy()).argmin(axis=1)
    return np.repeat(kwh[:, nearest], slots // 24, axis=2) / (slots // 24)


def drivers(data: Path, least_days: int = 100) -> list[pd.DataFrame]:
    """The sessions of each driver who has charged for this long."""
    sessions = pd.read_csv(data / "car-charging.csv", parse_dates=["start", "end"])
    return [
        own for _, own in sessions.groupby("driver") if (own.start.max() - own.start.min()).days >= least_days
    ]


def car(sessions: pd.DataFrame, kw: float, dates: pd.DatetimeIndex, slots: int) -> np.ndarray:
    """One driver's kWh [date, slot], charging from plug-in. Its whole weeks repeat, on their own weekdays."""
    origin = sessions.start.min().normalize()
    days = (sessions.start.max() - origin).days // 7 * 7
    minutes = np.zeros((days + 60) * 1440)
    for session in sessions.itertuples():
        first = int((session.start - origin).total_seconds() // 60)
        minutes[first : first + round(session.kwh / kw * 60)] += kw / 60
    by_day = minutes[: days * 1440].reshape(days, slots, -1).sum(axis=2)
    return by_day[(dates - origin).days % days].astype(np.float32)
