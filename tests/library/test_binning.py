"""Bins of customers by their monthly use."""

import numpy as np
from helpers import labels, profile_frame, read_json, run, saved, slots

from gpujobs.library.binning import Binning


def test_merged_bins_are_named_by_their_outer_edges():
    binning = Binning("amc", np.array([50, 150, 1200]), np.array([0, 0, 1, 2]))
    names = ["0 to 150 kWh a month", "150 to 1,200 kWh a month", "1,200 kWh a month and above"]
    assert [binning.name(number) for number in range(3)] == names


def test_days_are_binned_by_their_meters_use_and_counted_by_bin(tmp_path, out):
    frame = profile_frame(meters=18, days=40)
    large = frame.meter_id >= "0012"
    monthly = np.where(large, 900, 100)
    frame[slots(60)] = frame[slots(60)].mul(monthly / 30 / frame[slots(60)].sum(axis=1), axis=0).astype("f4")
    frame.loc[large & (frame.date == "2024-01-05"), slots(60)] /= 9  # a holiday moves no day to another bin
    run("cluster", input=saved(frame, tmp_path / "a.parquet"), prebin="amc", k=3, output=out)
    found = labels(out)
    assert not set(found.cluster[found.meter_id >= "0012"]) & set(found.cluster[found.meter_id < "0012"])
    assert [entry["rows"] for entry in read_json(out)["bins"]] == [480, 240]


def test_integral_bins_rise_with_use(tmp_path, out):
    frame = profile_frame(meters=12, days=10)
    daily = np.where(frame.meter_id >= "0008", 90, 5)
    frame[slots(60)] = frame[slots(60)].mul(daily / frame[slots(60)].sum(axis=1), axis=0).astype("f4")
    run(
        "cluster",
        input=saved(frame, tmp_path / "a.parquet"),
        prebin="integral",
        integral_bins=2,
        k=2,
        output=out,
    )
    assert [entry["rows"] for entry in read_json(out)["bins"]] == [80, 40]


def test_a_bin_with_fewer_than_two_rows_per_cluster_joins_its_neighbour(tmp_path, out):
    frame = profile_frame(meters=12, days=14)
    monthly = np.where(frame.meter_id == "0000", 900, 100)
    frame[slots(60)] = frame[slots(60)].mul(monthly / 30 / frame[slots(60)].sum(axis=1), axis=0).astype("f4")
    run("cluster", input=saved(frame, tmp_path / "a.parquet"), prebin="amc", k=8, output=out)
    assert [entry["rows"] for entry in read_json(out)["bins"]] == [12 * 14]
