"""One scan at three sizes: the cost of each further row, the memory, and what fitting a sample loses."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from benchmarks.deliveries import store
from benchmarks.harness import Bench, Row, Usage, timed
from gpujobs.compute import allocation

# Millions of days, as meters and dates.
SIZES = {2: (20_000, 100), 10: (20_000, 500), 100: (200_000, 500)}
FIT_ROWS = (150_000, 500_000)
SEEDS = range(3)


def _decode(file: Path) -> None:
    with pq.ParquetFile(file) as source:
        for group in range(source.num_row_groups):
            source.read_row_group(group, use_threads=False)


def _decoding_seconds(folder: Path) -> float:
    """Time Arrow's decoding of every row group, with a thread per core. It keeps nothing."""
    files = sorted((folder / "profiles").glob("*.parquet"))
    with ThreadPoolExecutor(allocation.cores()) as pool:
        return timed(lambda: list(pool.map(_decode, files)), 3)[0]


def _further_rows(stores: dict[int, Path], plain: dict[int, Usage]) -> Iterator[Row]:
    decoding = {size: _decoding_seconds(folder) for size, folder in stores.items()}
    for small, large in pairwise(SIZES):
        ours = (plain[large].seconds - plain[small].seconds) / (large - small)
        bare = (decoding[large] - decoding[small]) / (large - small)
        yield Row(
            f"`cluster k=47`, each further row from {small}M to {large}M × 48",
            f"{ours:.2f} µs",
            f"Arrow's bare decoding: {bare:.2f} µs",
            f"{ours / bare:.1f}× the time",
        )


def _inertia(bench: Bench, folder: Path, fit_rows: int | str) -> float:
    found = []
    for seed in SEEDS:
        bench.job("cluster", input=folder, k=47, fit_rows=fit_rows, seed=seed)
        found.append(bench.result()["fits"][0]["inertia"])
    return float(np.mean(found))


def measure(bench: Bench) -> Iterator[Row]:
    stores = {size: store(bench, *shape) for size, shape in SIZES.items()}
    bench.job("cluster", input=stores[2], k=47)  # compile
    plain = {size: bench.job("cluster", input=stores[size], k=47, into=f"model-{size}") for size in SIZES}
    yield from _further_rows(stores, plain)
    yield Row("`cluster k=47`, 100M × 48", str(plain[100]), f"10M: {plain[10]}")
    for size in (10, 100):
        on_dask = bench.job("cluster", "compute.workers=2", input=stores[size], k=47, compute="dask")
        yield Row(
            f"The same, {size}M × 48, on two workers",
            f"{on_dask.seconds:.1f} s",
            f"one process: {plain[size].seconds:.1f} s",
            f"{on_dask.seconds / plain[size].seconds:.2f}× the time",
        )
    for what, job, keys in (
        ("`assign`", "assign", lambda model: {"model": model}),
        ("`segment`", "segment", lambda model: {}),
        (
            "`price`, with both audits",
            "price",
            lambda model: {"prices": bench.data / "london-prices-2013.csv", "typical_day": True},
        ),
        ("`cluster previous=`", "cluster", lambda model: {"previous": model}),
    ):
        small, large = (
            bench.job(job, input=stores[size], **keys(bench.work / f"model-{size}")) for size in (10, 100)
        )
        ratios = f"{large.seconds / plain[100].seconds:.1f}× and {small.seconds / plain[10].seconds:.1f}×"
        yield Row(f"{what}, 100M × 48", str(large), f"10M: {small}", f"{ratios} the time of `cluster`")
    whole = _inertia(bench, stores[10], "all")
    excess = (f"{_inertia(bench, stores[10], rows) / whole - 1:+.2%}" for rows in FIT_ROWS)
    sizes = ", ".join(f"{rows:,}" for rows in FIT_ROWS)
    yield Row(
        f"Inertia of 10M × 48 with `fit_rows` of {sizes}",
        ", ".join(excess),
        "`fit_rows=all`",
        "mean of 3 seeds",
    )
