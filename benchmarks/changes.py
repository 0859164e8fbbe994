"""Reclustering: solar panels and night charging planted into real London homes."""

from collections.abc import Iterator
from pathlib import Path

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


def _flagged(
    bench: Bench, earlier: Path, days: pd.DataFrame, start: str, **kinds: np.ndarray
) -> pd.DataFrame:
    before = str((pd.Timestamp(start) - pd.Timedelta(days=1)).date())
    bench.job("cluster", input=earlier, k=12, end=before, into="earlier")
    days.to_parquet(bench.work / "planted.parquet")
    bench.job("cluster", input=bench.work / "planted.parquet", previous=bench.work / "earlier", k=14)
    meters = pd.read_parquet(bench.work / "out/meters.parquet").dropna(subset="shift")
    kind = np.select([meters.meter_id.isin(ids) for ids in kinds.values()], list(kinds), "untouched")
    return meters.groupby(kind).changed.agg(["sum", "size"])


def _in_words(counts: list[pd.DataFrame]) -> str:
    total = pd.concat(counts).groupby(level=0).sum()
    return ", ".join(f"{kind} {n} of {size}" for kind, (n, size) in total.iterrows())


def measure(bench: Bench) -> Iterator[Row]:
    london = pd.read_parquet(path := bench.data / "london.parquet")
    rng = np.random.default_rng(0)
    counts = []
    for quarter in pd.period_range("2013Q2", "2013Q4", freq="Q"):
        days = london[london.date.between(quarter.start_time, quarter.end_time)]
        solar, charging, _ = np.split(rng.permutation(days.meter_id.unique().to_numpy()), [12, 24])
        days = _planted(_planted(days, solar, "solar", rng), charging, "charging", rng)
        counts.append(_flagged(bench, path, days, str(quarter.start_time), solar=solar, charging=charging))
    yield Row(
        "London homes flagged, with synthetic panels or charging added, three quarters",
        _in_words(counts),
    )

    use = pd.read_parquet(path := bench.data / "fontana-use.parquet").set_index(["meter_id", "date"])
    made = pd.read_parquet(bench.data / "fontana-solar.parquet").set_index(["meter_id", "date"])
    counts = []
    ids, dates = use.index.levels
    for start in dates[[91, 182, 273]]:
        solar = rng.permutation(ids.to_numpy())[:6]
        days = (use - made.mul(made.index.isin(solar, "meter_id"), axis=0)).clip(lower=0).reset_index()
        counts.append(
            _flagged(
                bench,
                path,
                days[days.date.between(start, start + pd.Timedelta(days=90))],
                str(start),
                solar=solar,
            )
        )
    yield Row("Fontana homes flagged, with their own roofs' real generation switched on", _in_words(counts))
