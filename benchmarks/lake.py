"""Years of Parquet into a store: the cost of each further day, and the time against a bare rewrite."""

import shutil
from collections.abc import Iterator
from itertools import pairwise

from benchmarks.deliveries import history, store_name
from benchmarks.harness import Bench, Row, Usage, measured

# Millions of days, as meters and dates.
SIZES = {0.2: (20_000, 10), 2: (20_000, 100), 20: (200_000, 100)}
NATION = (200_000, 500)
REWRITE = "import sys, pyarrow.parquet as pq; pq.write_table(pq.read_table(sys.argv[1]), sys.argv[2])"


def _ingest(bench: Bench, shape: tuple[int, int]) -> Usage:
    return bench.job("ingest", input=history(bench, *shape))


def measure(bench: Bench) -> Iterator[Row]:
    _ingest(bench, SIZES[0.2])  # compile
    usage = {size: _ingest(bench, shape) for size, shape in SIZES.items()}
    arrow = measured("-c", REWRITE, history(bench, *SIZES[2]), bench.work / "peer.parquet")
    yield Row(
        "2M days from 100 Parquet profile tables",
        str(usage[2]),
        f"Arrow reads and rewrites them: {arrow}",
        f"{usage[2].seconds / arrow.seconds:.1f}× the time",
    )
    early, late = ((usage[b].cpu_seconds - usage[a].cpu_seconds) / (b - a) for a, b in pairwise(SIZES))
    yield Row(
        "CPU time of each further day, from 2M to 20M days",
        f"{late:.1f} µs",
        f"from 0.2M to 2M: {early:.1f} µs",
        f"{late / early:.2f}× the time",
    )
    shutil.rmtree(history(bench, *SIZES[20]))
    nation = bench.job("ingest", input=history(bench, *NATION), into=store_name(*NATION))  # kept for `scale`
    shutil.rmtree(history(bench, *NATION))
    yield Row("100M days from 500 tables", str(nation), f"20M: {usage[20]}")
