import numpy as np
import pandas as pd
import pytest
from helpers import customers_csv, profile_frame, read_json, run, saved, slots
from numpy.testing import assert_allclose

from gpujobs.planning.diversity import velander


def spiky_homes(count, seed):
    """January's days of homes that share the weather, and boil their kettles when they like."""
    rng = np.random.default_rng(seed)
    frame = profile_frame(meters=count, days=31).assign(
        meter_id=np.repeat([f"{seed}-{i}" for i in range(count)], 31)
    )
    weather = np.tile(np.random.default_rng(0).uniform(0.6, 1.4, 31), count)[:, None]
    kwh = weather * (0.2 + 0.3 * (np.arange(24) > 16)) + 3 * (rng.random((len(frame), 24)) < 0.05)
    frame[slots(60)] = (kwh * np.repeat(rng.uniform(0.6, 1.4, count), 31)[:, None]).astype("f4")
    return frame


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """300 feeders of 20 unseen homes. On every third, half of the homes are metered."""
    folder, true = tmp_path_factory.mktemp("planned"), spiky_homes(6000, 2)
    number = np.repeat(np.arange(6000), 31)
    true["feeder"], metered = [f"f{n // 20:03}" for n in number], (number // 20 % 3 == 0) & (number % 2 == 0)
    data = saved(pd.concat([spiky_homes(200, 1), true[metered].drop(columns="feeder")]), folder / "a.parquet")
    bills = (
        true.assign(kwh=true[slots(60)].sum(axis=1).mask(metered))
        .groupby(["meter_id", "feeder"])
        .kwh.sum(min_count=1)
    )
    saved(bills.reset_index().assign(month="2024-01", rating_kva=32), folder / "bills.parquet")
    model = run("segment", input=data, k=2, output=folder / "m")
    out = run(
        "feeder", model=model, customers=folder / "bills.parquet", power_factor=0.8, output=folder / "out"
    )
    peaks = pd.read_csv(out / "feeder_peaks.csv", index_col="feeder")
    return out, peaks.assign(
        true=true.groupby(["feeder", "date"])[slots(60)].sum().max(axis=1).groupby("feeder").max()
    )


@pytest.mark.parametrize("billed", [10, 20])
def test_peaks_are_unbiased_and_their_bound_holds(billed, planned):
    peaks = planned[1].query("billed_customers == @billed")
    assert peaks.peak_kw.sum() < 0.93 * peaks.true.sum()
    assert peaks.expected_peak_kw.sum() == pytest.approx(peaks.true.sum(), rel=0.05)
    assert 0.8 < (peaks.true <= peaks.peak_kw_90).mean() < 0.98


def test_overloads_are_ranked_and_their_chances_add_up(planned):
    out, peaks = planned
    assert (peaks.rating_kw == 25.6).all() and pd.read_csv(
        out / "overloads.csv"
    ).overload_chance.is_monotonic_decreasing
    assert peaks.overload_chance.mean() == pytest.approx((peaks.true > 25.6).mean(), abs=0.12)


def test_the_same_day_wins_where_days_differ_and_diversity_falls(planned):
    assert read_json(planned[0])["estimate"] == "same_day"
    table = pd.read_csv(planned[0] / "diversity.csv")
    assert table.peak_kw_per_customer.is_monotonic_decreasing
    assert_allclose(table.velander_kw_per_customer[4:], table.peak_kw_per_customer[4:], rtol=0.15)


def test_velanders_fit_ignores_outliers():
    load = np.linspace(1, 60, 200)
    assert_allclose(
        velander(load, (1.4 * load + 3 * load**0.5) * np.where(np.arange(200) % 9, 1, 3)), [1.4, 3], rtol=0.01
    )


def test_validation_hides_whole_feeders(tmp_path, out):
    """Independent days cannot be predicted, unless a feeder's own members leak into the same day's mean."""
    frame = profile_frame(meters=50, days=120)
    frame[slots(60)] = np.repeat(
        np.random.default_rng(0).exponential(size=(len(frame), 1)), 24, axis=1
    ).astype("f4")
    model = run("segment", input=saved(frame, tmp_path / "a.parquet"), k=1, output=tmp_path / "m")
    errors = read_json(
        run("feeder", model=model, customers=customers_csv(tmp_path, meter_id=["0001"]), output=out)
    )["validation"]
    assert errors["same_day"]["feeder_error"] > errors["one_average_profile"]["feeder_error"]


def test_large_feeders_and_other_months_say_that_they_extrapolate(model, tmp_path, out, monkeypatch):
    monkeypatch.setattr("gpujobs.planning.feeders.BLOCK_VALUES", 1)
    monkeypatch.setattr("gpujobs.ingestion.files.table.BATCH_CELLS", 1)
    bills = {
        "feeder": ["large"] * 200 + ["july"] * 5 + ["plain"] * 5,
        "month": ["2024-01"] * 200 + ["2024-07"] * 5 + ["2024-02"] * 5,
    }
    saved(pd.DataFrame(bills).assign(meter_id=[f"v{i}" for i in range(210)], kwh=200), tmp_path / "c.parquet")
    peaks = pd.read_csv(
        run("feeder", model=model, customers=tmp_path / "c.parquet", output=out) / "feeder_peaks.csv",
        index_col="feeder",
    )
    assert_allclose(peaks.kwh, [1000, 40_000, 1000])
    assert (
        "months" in peaks.extrapolates["july"]
        and "largest" in peaks.extrapolates["large"]
        and pd.isna(peaks.extrapolates["plain"])
    )
