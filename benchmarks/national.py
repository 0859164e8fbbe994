"""What the driver and the scheduler do as the rows and the shards grow, on real Dask clusters."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from distributed import Client, LocalCluster, get_task_stream, get_worker

from benchmarks.deliveries import store
from benchmarks.harness import Bench, Row, timed
from gpujobs.compute.engines.dask_engine import DaskEngine
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.shards import Shards

METERS = 20_000
TINY_SHARDS = 150_000


@contextmanager
def _cluster(workers: int) -> Iterator[Client]:
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        yield client


def _tasks(bench: Bench, client: Client, **keys: object) -> list[dict]:
    with get_task_stream(client) as stream:
        bench.job("cluster", compute="dask", **{"compute.scheduler": client.scheduler.address}, **keys)
    return stream.data


def _on_four_workers(bench: Bench) -> Iterator[Row]:
    with _cluster(4) as client:
        small, large = (
            len(_tasks(bench, client, input=store(bench, METERS, days), k=47)) for days in (100, 500)
        )
        yield Row(
            "Tasks of `cluster k=47` on 4 workers, 10M × 48",
            f"{large}",
            f"2M rows: {small}",
            f"{large / small:.1f}× the tasks",
        )
        busy = Counter[str]()
        for task in _tasks(bench, client, input=store(bench, METERS, 100), k="5..36"):
            busy[task["worker"]] += sum(
                s["stop"] - s["start"] for s in task["startstops"] if s["action"] == "compute"
            )
        idlest = min(busy[worker] for worker in client.nthreads()) / busy.total()
        yield Row(
            "The idlest of 4 workers in `cluster k=5..36`, 2M × 48",
            f"{idlest:.0%} of the work",
            "an even share is 25%",
        )


def _tiny_shards() -> Row:
    with _cluster(16) as client:
        engine = DaskEngine(client, ComputeSettings(), "numba")
        shards = Shards.over(range(TINY_SHARDS), engine, "").map(partial(np.full, 48))
        shards.sum(np.negative)
        start = time.process_time()
        seconds, total = timed(lambda: shards.sum(np.negative), 5)
        assert total[0] == -TINY_SHARDS * (TINY_SHARDS - 1) // 2
        driver_seconds = (time.process_time() - start) / 5
    return Row(
        f"A scan of {TINY_SHARDS:,} tiny shards on 16 workers",
        f"{driver_seconds:.2f} s of the driver and its scheduler",
        "",
        f"{seconds:.2f} s in all",
    )


def _work(number: int) -> int:
    time.sleep(0.4 if get_worker().name == 0 else 0.05)
    return number


def _slow_worker() -> Row:
    shards = range(400)
    with _cluster(4) as client:
        scan = Shards.over(shards, DaskEngine(client, ComputeSettings(), "numba"), "")
        ours, total = timed(lambda: scan.sum(_work), 3)
        plain, results = timed(lambda: client.gather(client.map(_work, shards, pure=False)), 3)
    assert total == sum(results)
    what = "A scan on four workers, of which one is slowed eightfold"
    return Row(what, f"{ours:.1f} s", f"`client.map`: {plain:.1f} s", f"{ours / plain:.2f}× the time")


def measure(bench: Bench) -> Iterator[Row]:
    yield from _on_four_workers(bench)
    yield _tiny_shards()
    yield _slow_worker()
    inputs = [store(bench, METERS, days) for days in (100, 500)]
    workers = {"compute": "dask", "compute.workers": 2}
    bench.job("cluster", input=inputs[1], k=47, into="model")
    jobs = {"cluster": {"k": 47}, "assign": {"model": bench.work / "model"}, "price": {"a": 0.002, "b": 5}}
    for job, keys in jobs.items():
        small, large = (bench.job(job, input=folder, **keys, **workers) for folder in inputs)
        yield Row(
            f"The driver's memory in `{job}`, 10M × 48, on two workers",
            f"{large.peak_gb:.2f} GB",
            f"2M rows: {small.peak_gb:.2f} GB",
            f"{large.peak_gb / small.peak_gb:.2f}× the memory",
        )
