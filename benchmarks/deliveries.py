"""What a national hub delivers: every meter, a file a day. It is synthetic: London days under new ids."""

import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from benchmarks.harness import Bench

LAST_DAY = np.datetime64("2024-02-29")
DELIVERY_DAYS = 10_000_000


@cache
def _london(data: Path) -> pd.DataFrame:
    return pd.read_parquet(data / "london.parquet").dropna().iloc[:, 2:]


def _day(bench: Bench, meters: int, date: np.datetime64) -> tuple[pa.Array, np.ndarray]:
    real = _london(bench.data).to_numpy()
    rng = np.random.default_rng(date.astype(int))
    kwh = rng.choice(real, meters) * np.exp(rng.standard_normal((meters, 48), np.float32) / 10)
    return pc.utf8_lpad(pa.array(10**11 + 7919 * np.arange(meters)).cast(pa.string()), 13, "0"), kwh.round(3)


def _write_tables(bench: Bench, meters: int, dates: np.ndarray, folder: Path) -> None:
    folder.mkdir(parents=True)
    for date in dates:
        ids, kwh = _day(bench, meters, date)
        slots = dict(zip(_london(bench.data), kwh.T, strict=True))
        table = pa.table({"meter_id": ids, "date": np.full(meters, date, "M8[ms]"), **slots})
        pq.write_table(table, folder / f"{date}.parquet")


def history(bench: Bench, meters: int, days: int) -> Path:
    """Return a folder of profile tables, one a day, that ends on LAST_DAY."""
    folder = bench.work / f"history-{meters}x{days}"
    if not folder.exists():
        _write_tables(bench, meters, LAST_DAY - np.arange(days), folder)
    return folder


def store_name(meters: int, days: int) -> str:
    return f"store-{meters}x{days}"


def store(bench: Bench, meters: int, days: int) -> Path:
    """Return a store of such a history, which is ingested some weeks at a time to spare the disk."""
    folder = bench.work / store_name(meters, days)
    if not folder.exists():
        tables = bench.work / "tables"
        for dates in np.array_split(LAST_DAY - np.arange(days)[::-1], -(-meters * days // DELIVERY_DAYS)):
            _write_tables(bench, meters, dates, tables)
            bench.job("ingest", input=tables, output=folder, append=True)
            shutil.rmtree(tables)
    return folder


def night(bench: Bench, meters: int) -> Path:
    """Give a long CSV file of the day after LAST_DAY."""
    file = bench.work / f"night-{meters}.csv"
    if not file.exists():
        ids, kwh = _day(bench, meters, LAST_DAY + 1)
        stamps = pa.array([f"{LAST_DAY + 1} {slot}:00" for slot in _london(bench.data)])
        with file.open("wb") as stream:
            stream.write(b"meter_id,timestamp,kwh\n")
            for start in range(0, meters, 20_000):
                meter, slot = np.divmod(np.arange(48 * start, 48 * min(start + 20_000, meters)), 48)
                rows = pa.table({"id": ids.take(meter), "stamp": stamps.take(slot), "kwh": kwh[meter, slot]})
                pyarrow.csv.write_csv(
                    rows, stream, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
                )
    return file
