"""Sums by meter equal pandas', have the same bits anywhere, and open few files."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import profile_frame, run, saved, tagged
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from gpujobs.compute.engines.dask_engine import DaskEngine
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.shards import Shards
from gpujobs.library.binning import Binning, apply_binning
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import load_rows
from gpujobs.storage.columns import meter_keys_of
from gpujobs.storage.identity import row_keys
from gpujobs.storage.shuffle import by_meter, exchange
from gpujobs.storage.shuffle.by_meter import sum_by_meter
from gpujobs.storage.shuffle.scratch import read_scratch_batch
from gpujobs.storage.store.table import open_table
from gpujobs.workflow.inputs import table_at


def days_of(number):
    rng = np.random.default_rng(number)
    meter = pa.array(
        [f"m{i}" for i in rng.integers(300, size=200 * (number % 5 > 0))], pa.string()
    ).dictionary_encode()
    date = rng.integers(3, size=len(meter)).astype("i4")
    about = {"part": number, "dropped": {}}
    return {
        "meter": meter,
        "date": date,
        "key": row_keys(meter, date),
        "kwh": rng.lognormal(0, 5, (len(meter), 2)),
        "about": about,
    }


def terms(shard):
    return [shard["kwh"]], shard["date"]


def summed(engine, folder):
    folder.mkdir()
    return sum_by_meter([Shards.over(range(60), engine, "").map(days_of)], folder, terms)


def as_frame(rows, column):
    return pd.DataFrame(
        rows[column], index=pd.MultiIndex.from_arrays([rows["meter"].to_pylist(), rows["date"]])
    )


@pytest.mark.parametrize(("run_bytes", "max_open"), [(1, 1), (30_000, 2), (1 << 26, 256)])
def test_sums_by_meter(run_bytes, max_open, tmp_path, monkeypatch):
    monkeypatch.setattr(exchange, "RUN_BYTES", run_bytes)
    monkeypatch.setattr(exchange, "MIN_PART_BYTES", 1)
    monkeypatch.setattr(exchange, "MAX_OPEN_RUNS", max_open)
    monkeypatch.setattr(by_meter, "RUN_BYTES", run_bytes)
    monkeypatch.setattr(by_meter, "MIN_RUN_CELLS", 300)
    monkeypatch.setattr("gpujobs.compute.shards.MIN_GROUPS", 5)
    local = summed(LocalEngine(), tmp_path / "local").gather(dict)
    with tagged(*["CPU"] * 3) as client:
        sums = summed(DaskEngine(client, ComputeSettings(), "numba"), tmp_path / "dask")
        assert sums.gather(dict)["sums"].tobytes() == local["sums"].tobytes() and len(sums.plan.sources) > 3
    expected = pd.concat(as_frame(days_of(n), "kwh") for n in range(60)).groupby(level=[0, 1]).sum()
    assert_frame_equal(as_frame(local, "sums").sort_index(), expected, rtol=1e-12, check_index_type=False)


def random_rows(number):
    marks = np.random.default_rng(number).integers(2**64, size=2000, dtype="u8")
    return pa.record_batch({"bucket": exchange.buckets_of(marks), "mark": marks}), 1


def test_the_files_that_a_sort_opens_grow_with_the_data_and_not_with_its_square(tmp_path, monkeypatch):
    sizes = {
        "BANDS": 16,
        "BAND_BUCKETS": 4096,
        "MAX_OPEN_RUNS": 16,
        "RUN_BYTES": 24_000,
        "PART_BYTES": 24_000,
    }
    for name, value in sizes.items():
        monkeypatch.setattr(exchange, name, value)
    opened = []
    monkeypatch.setattr(
        exchange, "read_scratch_batch", lambda file: opened.append(file) or read_scratch_batch(file)
    )
    for count in (50, 200):
        opened.clear()
        batches = Shards.over(range(count), LocalEngine(), "").map(random_rows)
        parts, tally = exchange.exchange([batches], exchange.by_bucket, tmp_path)
        found = parts.sum(lambda part: part[1]["mark"].to_pylist())
        assert tally == count and len(opened) < 2.5 * 16 * count
        assert sorted(found) == sorted(m for n in range(count) for m in random_rows(n)[0]["mark"].to_pylist())


def test_a_store_is_summed_by_its_key_ranges_and_each_row_is_read_once(tmp_path, monkeypatch):
    for module in ("table", "parts", "writer"):
        monkeypatch.setattr(f"gpujobs.storage.store.{module}.GROUP_ROWS", 100)
    monkeypatch.setattr("gpujobs.storage.store.writer.WINDOW_ROWS", 800)
    monkeypatch.setattr(exchange, "MIN_PART_BYTES", 1)
    frame = profile_frame(meters=700, days=12)
    table = table_at(str(run("ingest", input=saved(frame, tmp_path / "a.parquet"), output=tmp_path / "s")))
    days = table.by_meter().shards(LocalEngine())
    assert days.n_rows == len(frame)
    assert set(days.sum_uncached(lambda shard: [len(set(meter_keys_of(shard) >> np.uint64(61)))])) == {1}
    sums = sum_by_meter([days], tmp_path, lambda shard: ([shard["kwh"]], shard["date"] * 0))
    expected = frame.drop(columns="date").groupby("meter_id").sum()
    assert_allclose(as_frame(sums.gather(dict), "sums").sort_index(), expected, rtol=1e-6)


def test_the_amc_bin_of_every_meter_is_in_no_call(tmp_path):
    sizes = []
    for meters in (30, 30_000):
        data = saved(profile_frame(meters=meters, days=1), tmp_path / f"{meters}.parquet")
        rows = load_rows(LocalEngine(), open_table([data]), Preparation(), tmp_path)
        binned = apply_binning(rows, Binning("amc", np.array([200.0]), np.arange(2, dtype="i4")))
        monthly = pd.read_parquet(data).iloc[:, 2:].sum(axis=1) * 365.25 / 12
        assert binned.sizes.tolist() == [(monthly < 200).sum(), (monthly >= 200).sum()]
        sizes.append(len(pickle.dumps(binned.shards.plan.kept.plan.steps)))
    assert sizes[1] < sizes[0] + 100
