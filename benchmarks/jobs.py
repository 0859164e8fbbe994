"""Whole jobs, as processes, on 3.3M × 24."""

from collections.abc import Iterator

from benchmarks.harness import Bench, Row


def measure(bench: Bench) -> Iterator[Row]:
    store = bench.store(3_300_000)
    usage = bench.job("cluster", input=store, k=47, into="model")
    stages = ", ".join(
        f"{name.lower()} {s:.1f}" for name, s in bench.result("run.json", "model")["stage_seconds"].items()
    )
    yield Row("`cluster k=47`, 3.3M × 24", str(usage), result=f"seconds: {stages}", target="1.5 GB")
