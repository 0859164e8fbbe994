"""Whole jobs, as processes, on 3.3M × 24."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import Bench, Row


def _customers(bench: Bench) -> None:
    """Each synthetic meter has the attributes of the London home that it was resampled from."""
    table = pd.read_csv(bench.store(3_300_000) / "customers.csv")
    homes = pd.read_csv(bench.data / "london-customers.csv").rename(columns={"meter_id": "source_meter"})
    table = table.merge(homes, how="left").drop(columns="source_meter")
    table.to_csv(bench.work / "attributes.csv", index=False)
    billed = table[::4].assign(month="2013-03", kwh=300)
    pd.concat([table, billed]).assign(feeder=lambda t: t.index // 50).to_csv(
        bench.work / "feeders.csv", index=False
    )


def measure(bench: Bench) -> Iterator[Row]:
    store, model = bench.store(3_300_000), bench.work / "model"
    bench.job("cluster", input=bench.store(50_000), k=3)  # compile
    yield Row(
        "`cluster k=47`, 3.3M × 24",
        str(bench.job("cluster", input=store, k=47, into="model")),
        result=bench.stages("model"),
        target="1.5 GB",
    )
    ours, floor = bench.job("assign", input=store, model=model), bench.rewrite(store)
    yield Row(
        "`assign`",
        str(ours),
        f"pandas reads and rewrites it: {floor}",
        f"{ours.seconds / floor.seconds:.1f}× the time; {bench.stages()}",
        "3×, 2 GB",
    )
    _customers(bench)
    jobs = {
        "`cluster previous=`": ("cluster", {"input": store, "previous": model}),
        "`classify`": ("classify", {"model": model}),
        "`archetypes`": ("archetypes", {"model": model, "customers": bench.work / "attributes.csv"}),
        "`feeder`": ("feeder", {"model": model, "customers": bench.work / "feeders.csv"}),
    }
    for what, (job, keys) in jobs.items():
        yield Row(what, str(bench.job(job, **keys)), result=bench.stages(), target="2 GB")
