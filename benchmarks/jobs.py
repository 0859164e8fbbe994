"""Whole jobs, as processes, on 3.3M × 24 and on a tenth of that."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.harness import SIZES, Bench, Row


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


def measure(bench: Bench) -> Iterator[Row]:
    def model(rows: int) -> Path:
        return bench.work / f"model-{rows}"

    bench.job("cluster", input=bench.store(50_000), k=3)  # compile
    floor = bench.rewrite(bench.store(SIZES[1]))
    yield bench.at_two_sizes(
        "`cluster k=47`, 3.3M × 24",
        "cluster",
        lambda n: {"input": bench.store(n), "k": 47},
        floor,
        "1.5 GB",
        "model",
    )
    yield bench.at_two_sizes(
        "`assign`", "assign", lambda n: {"input": bench.store(n), "model": model(n)}, floor, "3× pandas, 2 GB"
    )
    jobs = {
        "`cluster previous=`": ("cluster", lambda n: {"input": bench.store(n), "previous": model(n)}),
        "`classify`": ("classify", lambda n: {"model": model(n)}),
        "`archetypes`": ("archetypes", lambda n: {"model": model(n), "customers": _attributes(bench, n)}),
        "`feeder`": ("feeder", lambda n: {"model": model(n), "customers": _feeders(bench, n)}),
    }
    for what, (job, keys) in jobs.items():
        yield bench.at_two_sizes(what, job, keys, floor, "2 GB")
