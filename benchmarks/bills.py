"""Retail bills against NREL's SAM and against `segment`, and designed bands on real costs."""

import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.harness import Bench, Row
from benchmarks.sam_peer import YEAR, random_tariff, sam_bill

METERS = (10_000, 50_000)
SAM_METERS = 50
PRICE_CAP = 300  # AUD/MWh, above which a price is a spike


def _speed(bench: Bench) -> Iterator[Row]:
    ours, theirs = random_tariff(np.random.default_rng(0))
    tariff = bench.work / "tariff.yaml"
    tariff.write_text(yaml.safe_dump(ours), "utf-8")
    year = bench.work / "year"
    for meters in METERS:
        keys = {"meters": meters, "days": 365, "interval": 60, "start": f"{YEAR}-01-01"}
        bench.job("synth", into="year", input=bench.data / "london.parquet", **keys)
        plain = bench.job("segment", input=year)
        usage = bench.job("bills", input=year, tariff=tariff)
        what = f"`bills`, every kind of charge, {meters:,} synthetic meters × 365 days × 24"
        used = [f"{run.cpu_seconds:.1f} CPU s, {run.peak_gb:.2f} GB" for run in (usage, plain)]
        ratio = usage.cpu_seconds / plain.cpu_seconds
        yield Row(what, used[0], f"`segment`: {used[1]}", f"{ratio:.2f}× the time")

    bills = pd.read_parquet(bench.work / "out/bills.parquet").set_index("meter_id").bill[:SAM_METERS]
    days = pd.read_parquet(year / "profiles", filters=[("meter_id", "in", list(bills.index))])
    kw = days.set_index(["meter_id", "date"]).sort_index().astype(float)
    loads = [kw.loc[meter].to_numpy().ravel() for meter in bills.index]
    start = time.process_time()
    expected = [sam_bill(load, theirs)["bill"] for load in loads]
    seconds = time.process_time() - start
    each = usage.cpu_seconds / METERS[-1]
    yield Row(
        "The same, per meter",
        f"{1000 * each:.2f} ms",
        f"SAM, from memory: {1000 * seconds / SAM_METERS:.1f} ms",
        f"{seconds / SAM_METERS / each:.0f}× the speed, differs by {np.abs(bills / expected - 1).max():.0e}",
    )
    shutil.rmtree(year)


def _nsw_prices(bench: Bench, cap: float) -> Path:
    """Move New South Wales's prices to the same weekdays of 2013."""
    market = pd.read_csv(bench.data / "nsw-demand-and-price.csv", parse_dates=["SETTLEMENTDATE"])
    start = market.SETTLEMENTDATE - pd.Timedelta(weeks=626, minutes=5)
    path = bench.work / "nsw.csv"
    pd.DataFrame({"start": start, "AUD/MWh": market.RRP.clip(upper=cap)}).to_csv(path, index=False)
    return path


def _design(bench: Bench, name: str, costs: Path) -> Row:
    bench.job("bills", input=bench.data / "london-2013.parquet", design=3, costs=costs)
    hidden, later = (bench.result()["design"][trial] for trial in ("hidden_customers", "later_days"))
    return Row(
        f"3 bands for {name}",
        f"{hidden['removed']:.0%}, {later['removed']:.0%}",
        f"{hidden['removed_by_slot_rates']:.0%}, {later['removed_by_slot_rates']:.0%}",
        f"revenue gap {hidden['revenue_gap']:+z.1%}, {later['revenue_gap']:+z.1%}",
        table="design",
    )


def measure(bench: Bench) -> Iterator[Row]:
    bench.work.mkdir(parents=True, exist_ok=True)
    yield _design(bench, "London's dynamic prices", bench.data / "london-prices-2013.csv")
    yield _design(bench, f"New South Wales's prices, capped at {PRICE_CAP}", _nsw_prices(bench, PRICE_CAP))
    yield _design(bench, "the same, with spikes", _nsw_prices(bench, np.inf))
    yield from _speed(bench)
