"""The jobs that start from a model, as processes, on 3.3M × 24 and on a tenth of that."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.deliveries import LAST_DAY, store
from benchmarks.harness import SIZES, Bench, Row, Usage


def _attributes(bench: Bench, rows: int) -> Path:
    """Each synthetic meter has the attributes of the London home that it was resampled from."""
    table = pd.read_csv(bench.store(rows) / "customers.csv")
    homes = pd.read_csv(bench.data / "london-customers.csv").rename(columns={"meter_id": "source_meter"})
    path = bench.work / "attributes.csv"
    table.merge(homes, how="left").drop(columns="source_meter").to_csv(path, index=False)
    return path


def _feeders(bench: Bench, rows: int) -> Path:
    """Feeders of 50 customers, a quarter of whom have a bill."""
    table = pd.read_csv(_attributes(bench, rows))
    path = bench.work / "feeders.csv"
    billed = table[::4].assign(month="2013-03", kwh=300)
    pd.concat([table, billed]).assign(feeder=lambda t: t.index // 50).to_csv(path, index=False)
    return path


def _many_attributes(bench: Bench) -> Row:
    """Random answers of yes or no, so that no two meters share their attributes."""
    ids = pd.read_csv(bench.store(SIZES[0]) / "customers.csv")["meter_id"]
    bench.job("cluster", input=bench.store(SIZES[0]), k=8, into="model-8")
    usages = []
    for count in (10, 100):
        answers = np.random.default_rng(0).choice(["yes", "no"], (len(ids), count))
        pd.DataFrame(answers, ids).add_prefix("q").to_csv(bench.work / "survey.csv")
        usages.append(
            bench.job("archetypes", model=bench.work / "model-8", customers=bench.work / "survey.csv")
        )
    few, many = usages
    result = f"{many.seconds / few.seconds:.1f}× the time"
    return Row(
        "`archetypes` with 100 attributes, k=8, 330,000 × 24", str(many), f"10 attributes: {few}", result
    )


def _with_cars(bench: Bench, days: int) -> Usage:
    """100 feeders of 50 customers, each with one bill for all the days of the model."""
    bench.job("segment", input=store(bench, 2000, days), into="model-cars")
    number = np.arange(5000)
    kwh = days * np.random.default_rng(0).lognormal(2.2, 0.5, len(number))
    bills = {"meter_id": number, "feeder": number // 50, "start": LAST_DAY - days + 1, "end": LAST_DAY}
    pd.DataFrame(bills).assign(kwh=kwh).to_csv(bench.work / "bills.csv", index=False)
    cars = f"add.cars.profiles={bench.data / 'car-charging.csv'}", "add.cars.kw=7.2"
    return bench.job("feeder", *cars, model=bench.work / "model-cars", customers=bench.work / "bills.csv")


def measure(bench: Bench) -> Iterator[Row]:
    yield _many_attributes(bench)
    short, long = (_with_cars(bench, days) for days in (73, 730))
    growth = f"{long.seconds / short.seconds:.1f}× the time"
    yield Row("`feeder` with cars, 5,000 customers × 730 days", str(long), f"73 days: {short}", growth)
    for rows in SIZES:
        bench.job("cluster", input=bench.store(rows), k=47, into=f"model-{rows}")
    for job, customers in {"classify": None, "archetypes": _attributes, "feeder": _feeders}.items():
        usages = []
        for rows in SIZES:
            keys = {"customers": customers(bench, rows)} if customers else {}
            usages.append(bench.job(job, model=bench.work / f"model-{rows}", **keys))
        small, large = usages
        yield Row(
            f"`{job}`, 3.3M × 24",
            str(large),
            f"330,000 rows: {small}",
            f"{large.seconds / small.seconds:.1f}× the time",
        )
