"""Ten times the rows, and more of them than the workers have memory for."""

from collections.abc import Iterator

from benchmarks.harness import Bench, Row


def measure(bench: Bench) -> Iterator[Row]:
    capped = {"compute": "dask", "compute.workers": 2, "compute.memory": "1.2GB"}
    for what, keys in (("one process", {}), ("two workers capped at 1.2 GB each", capped)):
        small, large = (
            bench.job("cluster", input=bench.store(rows), k=47, **keys) for rows in (3_300_000, 33_000_000)
        )
        workers = f", largest worker {large.child_gb:.2f} GB" * bool(keys)
        yield Row(
            f"`cluster k=47`, 33M × 24 (3.2 GB), {what}",
            f"{large}{workers}",
            f"3.3M: {small}",
            f"{large.seconds / small.seconds:.1f}× the time",
            "12×",
        )
