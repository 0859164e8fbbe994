"""Sums by meter equal pandas', have the same bits anywhere, and open few files."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import profile_frame, saved, tagged
from pandas.testing import assert_frame_equal

from gpujobs.compute.engines.dask_engine import DaskEngine
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.shards import Shards
from gpujobs.library.binning import Binning, apply_binning
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import load_rows
from gpujobs.storage import exchange
from gpujobs.storage.identity import row_keys
from gpujobs.storage.regroup import sum_by_meter
from gpujobs.storage.store import open_table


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


@pytest.mark.parametrize("run_bytes", [1, 30_000, 1 << 26])
def test_sums_by_meter(run_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(exchange, "RUN_BYTES", run_bytes)
    monkeypatch.setattr(exchange, "LEAST_PART_BYTES", 1)
    local = summed(LocalEngine(), tmp_path / "local").gather(dict)
    with tagged(*["CPU"] * 3) as client:
        sums = summed(DaskEngine(client, ComputeSettings(), "numba"), tmp_path / "dask")
        assert (
            sums.gather(dict)["sums"].tobytes() == local["sums"].tobytes()
            and len(sums.plan.sources.items) > 3
        )
    assert len(list(tmp_path.glob("dask/*/*.arrows"))) <= 3, "a file a worker, and not one a shard"
    expected = pd.concat(as_frame(days_of(n), "kwh") for n in range(60)).groupby(level=[0, 1]).sum()
    assert_frame_equal(as_frame(local, "sums").sort_index(), expected, rtol=1e-12, check_index_type=False)


def test_the_amc_bin_of_every_meter_is_in_no_call(tmp_path):
    sizes = []
    for meters in (30, 30_000):
        data = saved(profile_frame(meters=meters, days=1), tmp_path / f"{meters}.parquet")
        rows = load_rows(LocalEngine(), open_table([data]), Preparation(), tmp_path)
        binned = apply_binning(rows, Binning("amc", np.array([200.0]), np.arange(2, dtype="i4")))
        monthly = pd.read_parquet(data).iloc[:, 2:].sum(axis=1) * 365.25 / 12
        assert binned.sizes.tolist() == [(monthly < 200).sum(), (monthly >= 200).sum()]
        sizes.append(len(pickle.dumps(binned.shards.plan.kept)))
    assert sizes[1] < sizes[0] + 100
