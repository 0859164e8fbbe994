"""Reclustering: solar panels and night charging planted into real London homes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.harness import Bench, Row

HOURS = np.arange(48) / 2 + 0.25


def _planted(days: pd.DataFrame, meters: np.ndarray, kind: str, rng: np.random.Generator) -> pd.DataFrame:
    """3 kW of panels on an import meter; or 3.6 kW for three hours on three nights in five."""
    kwh = days.iloc[:, 2:].to_numpy(copy=True)
    chosen = days.meter_id.isin(meters).to_numpy()[:, None]
    if kind == "solar":
        season = np.cos(2 * np.pi * (days.date.dt.day_of_year.to_numpy()[:, None] - 172) / 365)
        sun = np.maximum(1 - ((HOURS - 12.5) / (5.5 + 2 * season)) ** 2, 0) ** 2 * (0.55 + 0.3 * season)
        kwh = np.maximum(kwh - chosen * 1.5 * sun * rng.uniform(0.2, 1, chosen.shape), 0)
    else:
        kwh += chosen * 1.8 * ((HOURS > 1) & (HOURS < 4)) * (rng.random(chosen.shape) < 0.6)
    return pd.concat([days.iloc[:, :2], pd.DataFrame(kwh.astype("f4"), days.index, days.columns[2:])], axis=1)


def measure(bench: Bench) -> Iterator[Row]:
    london = pd.read_parquet(bench.data / "london.parquet")
    rng = np.random.default_rng(0)
    for start, end in (
        ("2013-04-01", "2013-06-30"),
        ("2013-07-01", "2013-09-30"),
        ("2013-10-01", "2013-12-31"),
    ):
        before = str((pd.Timestamp(start) - pd.Timedelta(days=1)).date())
        bench.job("cluster", input=bench.data / "london.parquet", k=12, end=before, into="earlier")
        days = london[london.date.between(start, end)]
        solar, charging, _ = np.split(rng.permutation(days.meter_id.unique().to_numpy()), [12, 24])
        _planted(_planted(days, solar, "solar", rng), charging, "charging", rng).to_parquet(
            bench.work / "planted.parquet"
        )
        bench.job("cluster", input=bench.work / "planted.parquet", previous=bench.work / "earlier", k=14)
        meters = pd.read_parquet(bench.work / "out/meters.parquet").dropna(subset="shift")
        kinds = np.select(
            [meters.meter_id.isin(solar), meters.meter_id.isin(charging)], ["solar", "charging"], "untouched"
        )
        counts = meters.groupby(kinds).changed.agg(["sum", "size"])
        found = ", ".join(f"{kind} {n} of {size}" for kind, (n, size) in counts.iterrows())
        yield Row(f"Homes flagged as changed, {start} to {end}", found)
