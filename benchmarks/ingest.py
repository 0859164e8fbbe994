"""Long CSV into a store, and the error of filling gaps."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import Bench, Row, measured
from gpujobs.ingestion.daily.cleaning import clean, interpolate
from gpujobs.ingestion.daily.days import Days
from gpujobs.ingestion.settings import CleanSettings

PANDAS = """
import sys, pandas as pd
rows = pd.read_csv(sys.argv[1], dtype={"meter_id": str})
stamps = pd.to_datetime(rows.pop("timestamp"))
rows["date"] = stamps.dt.normalize()
rows["slot"] = stamps.dt.hour * 60 + stamps.dt.minute
days = rows.pivot(index=["meter_id", "date"], columns="slot", values="kwh")
days.rename(columns=str).to_parquet(sys.argv[2])
"""
STAMPS = 48 * 625


def _long_csv(bench: Bench, rows: int, real: np.ndarray, shuffled: bool) -> Path:
    """Real London days under invented ids and dates."""
    path = bench.work / f"long-{rows}.csv"
    meters = rows // STAMPS
    rng = np.random.default_rng(0)
    if not path.exists():
        ids = pa.array([f"MAC{i:06}" for i in range(meters)])
        stamps = pa.array(
            pd.date_range("2012-01-01", periods=STAMPS, freq="30min").strftime("%Y-%m-%d %H:%M:%S")
        )
        order = rng.permutation(meters * STAMPS) if shuffled else np.arange(meters * STAMPS)
        with path.open("wb") as stream:
            stream.write(b"meter_id,timestamp,kwh\n")
            for part in np.array_split(order, rows // 2_000_000):
                columns = [
                    ids.take(part // STAMPS),
                    stamps.take(part % STAMPS),
                    pa.array(real[part % len(real)]),
                ]
                options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
                pyarrow.csv.write_csv(pa.table(columns, ["a", "b", "c"]), stream, options)
    return path


def _filling(london: pd.DataFrame) -> Iterator[Row]:
    days = Days(
        london.meter_id.factorize()[0],
        london.date.to_numpy("M8[D]").astype("i4"),
        london.iloc[:, 2:].to_numpy(),
    )
    rng = np.random.default_rng(0)
    for slots in (2, 4, 8, 16):
        rows = rng.choice(len(london), 4000, replace=False)[:, None]
        columns = rng.integers(1, 48 - slots, rows.shape) + np.arange(slots)
        masked = days._replace(kwh=days.kwh.copy())
        masked.kwh[rows, columns] = np.nan
        guesses = clean(masked, CleanSettings()).kwh, interpolate(masked, 48)
        ours, line = (np.abs(guess - days.kwh)[rows, columns].mean() for guess in guesses)
        yield Row(
            f"Filling 4,000 masked London gaps of {slots // 2} h: mean absolute error",
            f"{ours:.3f} kWh",
            f"linear interpolation {line:.3f} kWh",
            f"{ours / line - 1:+.0%}",
            table="gaps",
        )


def measure(bench: Bench) -> Iterator[Row]:
    london = pd.read_parquet(bench.data / "london.parquet").dropna().sort_values(["meter_id", "date"])
    yield from _filling(london)
    real = london.iloc[:, 2:].to_numpy().ravel()
    path = _long_csv(bench, 20_000_000, real, False)
    ours = bench.job("ingest", input=path)
    theirs = measured("-c", PANDAS, path, bench.work / "pandas.parquet")
    yield Row(
        "20M rows of long CSV to Parquet",
        str(ours),
        f"pandas {theirs}",
        f"{theirs.seconds / ours.seconds:.1f}× the speed",
    )
    yield Row(
        "60M rows, shuffled",
        str(bench.job("ingest", input=_long_csv(bench, 60_000_000, real, True))),
    )
