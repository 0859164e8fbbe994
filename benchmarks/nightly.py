"""One night's delivery into a store, history into a store, and a night onto short and long histories."""

import shutil
from collections.abc import Callable, Iterator

from benchmarks.deliveries import history, night
from benchmarks.harness import Bench, Row, Usage, measured

ARROW = """
import sys, pyarrow as pa, pyarrow.csv as csv
types = {"meter_id": pa.string(), "timestamp": pa.timestamp("s"), "kwh": pa.float32()}
csv.read_csv(sys.argv[1], convert_options=csv.ConvertOptions(column_types=types))
"""
DUCKDB = """
import sys, duckdb
types = {"meter_id": "VARCHAR", "timestamp": "TIMESTAMP", "kwh": "FLOAT"}
rows = duckdb.read_csv(sys.argv[1], dtype=types)
long = duckdb.sql(
    "SELECT meter_id, timestamp::DATE AS date, kwh, "
    "hour(timestamp) * 2 + minute(timestamp) // 30 AS slot FROM rows"
)
slots = ", ".join(map(str, range(48)))
days = duckdb.sql(f"PIVOT long ON slot IN ({slots}) USING first(kwh) GROUP BY meter_id, date")
days.write_parquet(sys.argv[2])
"""
POLARS = """
import sys, polars as pl
rows = pl.read_csv(sys.argv[1], schema={"meter_id": pl.String, "timestamp": pl.Datetime, "kwh": pl.Float32})
stamp = pl.col("timestamp")
slot = stamp.dt.hour() * 2 + stamp.dt.minute() // 30
rows = rows.select("meter_id", "kwh", date=stamp.dt.date(), slot=slot)
rows.pivot("slot", index=["meter_id", "date"], values="kwh").write_parquet(sys.argv[2])
"""


def _best(run: Callable[[], Usage]) -> Usage:
    return min(run() for _ in range(2))


def _onto(bench: Bench, days: int) -> tuple[Usage, Usage]:
    """Append a night of 20,000 meters to a store of so many days, and label it."""
    store = bench.work / "store"
    labels = bench.work / "labels"
    bench.job("ingest", input=history(bench, 20_000, days), into="store")
    keys = [f"compute={bench.compute}", "append=true"]
    assign = [
        "-m",
        "gpujobs",
        "assign",
        f"input={store}",
        f"model={bench.work / 'model'}",
        f"output={labels}",
        *keys,
    ]
    shutil.rmtree(labels, ignore_errors=True)
    measured(*assign)
    return measured(
        "-m", "gpujobs", "ingest", f"input={night(bench, 20_000)}", f"output={store}", *keys
    ), measured(*assign)


def measure(bench: Bench) -> Iterator[Row]:
    file = night(bench, 400_000)
    target = bench.work / "peer.parquet"
    ours = _best(lambda: bench.job("ingest", input=file))
    arrow = _best(lambda: measured("-c", ARROW, file))
    what = "One night of 400,000 meters, long CSV"
    yield Row(
        what,
        str(ours),
        f"Arrow's parse alone: {arrow}",
        f"{ours.seconds / arrow.seconds:.1f}× the time",
    )
    for name, script in (("DuckDB", DUCKDB), ("Polars", POLARS)):
        peer = measured("-c", script, file, target)
        yield Row(
            what,
            str(ours),
            f"a pivot in {name}: {peer}",
            f"{peer.seconds / ours.seconds:.1f}× the speed",
        )
    large = bench.job("ingest", input=night(bench, 4_000_000))
    night(bench, 4_000_000).unlink()
    yield Row(
        "One night of 4 million meters",
        str(large),
        f"400,000 meters: {ours}",
        f"{large.seconds / ours.seconds:.1f}× the time",
    )
    bench.job("cluster", input=history(bench, 20_000, 50), k=12, into="model")
    for job, short, long in zip(("ingest", "assign"), _onto(bench, 50), _onto(bench, 500), strict=True):
        yield Row(
            f"`{job} append=true`, a night of 20,000 meters onto 500 days",
            str(long),
            f"onto 50 days: {short}",
            f"{long.seconds / short.seconds:.2f}× the time",
        )
