"""Feeders and weather: loads and peaks of hidden real homes, and a million synthetic customers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import gpujobs
from benchmarks.harness import Bench, Row

DATA_SETS = ("london", "london-2013", "swiss")
FEEDERS = 40
HOMES = 25


def _whole_months(days: pd.DataFrame) -> pd.DataFrame:
    """The last year's complete days, of the meters that have nearly all of them."""
    days = days.dropna()
    counts = days.groupby("date").size()
    days = days[days.date.isin(counts.index[counts > 0.7 * counts.max()][-365:])]
    return days[days.groupby("meter_id").date.transform("size") > 0.9 * days.date.nunique()]


def hidden_feeders(bench: Bench, name: str, metered_share: float = 0.0) -> pd.DataFrame:
    """Hide whole feeders, at most a third of the homes at a time, and set our figures beside the true
    ones."""
    days = _whole_months(pd.read_parquet(bench.data / f"{name}.parquet"))
    rng = np.random.default_rng(0)
    found = []
    slots = list(days.columns[2:])
    ids = days.meter_id.unique().to_numpy()
    together = min(max(len(ids) // 3 // HOMES, 1), 5)
    for _ in range(FEEDERS // together):
        hidden = rng.permutation(ids)[: together * HOMES]
        dealt = [(f"f{i // HOMES}", home, i % HOMES < metered_share * HOMES) for i, home in enumerate(hidden)]
        true = pd.DataFrame(dealt, columns=["feeder", "meter_id", "metered"]).merge(days)
        true["meter_id"] += true.feeder
        metered = pd.concat([days[~days.meter_id.isin(hidden)], true[true.metered][days.columns]])
        by_day = true.assign(
            kwh=true[slots].sum(axis=1) * true.date.dt.days_in_month, month=true.date.dt.strftime("%Y-%m")
        )
        bills = by_day.groupby(["feeder", "meter_id", "metered", "month"], as_index=False).kwh.mean()
        bills["kwh"] = bills.kwh.mask(bills.pop("metered"))
        run = gpujobs.feeder(
            gpujobs.segment(metered, compute=bench.compute), customers=bills, compute=bench.compute
        )
        actual = true.groupby(["feeder", "date"])[slots].sum()
        loads = run.loads.set_index(["feeder", "date"]).loc[actual.index, slots]
        peaks = run.peaks.set_index("feeder")
        missed, used = (
            table.sum(axis=1).groupby("feeder").sum() for table in ((loads - actual).abs(), actual)
        )
        true_kw = actual.max(axis=1).groupby("feeder").max() * len(slots) / 24
        tested = {name: errors["feeder_error"] for name, errors in run.metrics["validation"].items()}
        saved = 1 - tested[run.metrics["estimate"]] / tested["classes"]
        found.append(
            peaks.assign(error=missed / used, true_kw=true_kw, estimate=run.metrics["estimate"], saved=saved)
        )
    return pd.concat(found)


def _peaks(found: pd.DataFrame) -> str:
    ratio = found.expected_peak_kw / found.true_kw
    return (
        f"bias {ratio.mean() - 1:+.1%}, error {(ratio - 1).abs().mean():.1%}, "
        f"{(found.true_kw <= found.peak_kw_90).mean():.0%} under the bound"
    )


def _million(bench: Bench) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    months = pd.period_range("2013-01", "2013-12", freq="M").astype(str)
    number = np.repeat(np.arange(10**6), 12)
    kwh = (rng.lognormal(5.6, 0.5, 10**6)[number] * rng.uniform(0.8, 1.2, len(number))).round(1)
    bills = {
        "meter_id": number + 10**9,
        "feeder": number % 20_000,
        "month": np.tile(months, 10**6),
        "kwh": kwh,
    }
    pd.DataFrame(bills).to_parquet(bench.work / "million.parquet")
    bench.job("segment", input=bench.data / "london-2013.parquet", into="model")
    usage = bench.job("feeder", model=bench.work / "model", customers=bench.work / "million.parquet")
    yield Row(
        "`feeder`: 1M synthetic customers with 12 bills, 20,000 feeders",
        str(usage),
    )


def measure(bench: Bench) -> Iterator[Row]:
    for name in DATA_SETS:
        found = hidden_feeders(bench, name)
        ours = f"{found.error.mean():.1%} (`{found.estimate.mode()[0]}`)"
        yield Row(
            f"Load error, 40 hidden feeders of 25, {name}",
            ours,
            "",
            f"{found.saved.mean():.0%} less error than `classes` in the job's own test",
        )
    yield Row(
        "Peaks of 25 London homes, of which 60% are metered",
        _peaks(hidden_feeders(bench, "london-2013", 0.6)),
    )
    yield from _million(bench)
