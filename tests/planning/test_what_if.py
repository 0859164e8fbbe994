"""A feeder's energy and peak at a given temperature."""

import numpy as np
import pandas as pd
from helpers import customers_csv, profile_frame, run, saved, slots
from numpy.testing import assert_allclose

import gpujobs

DATES = pd.date_range("2023-01-01", periods=365, unit="ms")
CELSIUS = 12 - 10 * np.cos(np.arange(365) / 58.1) + np.random.default_rng(0).normal(0, 2, 365)


def heated(celsius, kwh_per_degree):
    return 24 + kwh_per_degree * np.maximum(15 - celsius, 0)


def test_each_feeder_keeps_its_own_slope_though_a_large_customer_joins_in_autumn(tmp_path):
    slopes = np.r_[np.repeat([0.0, 1.5, 4.0], 10), 1.8]
    kwh = heated(CELSIUS, slopes[:, None])
    kwh[-1] *= 50
    frame = profile_frame(meters=31, days=365, start="2023-01-01")
    shapes = frame[slots(60)].div(frame[slots(60)].sum(axis=1), axis=0)
    frame[slots(60)] = (shapes * kwh.reshape(-1, 1)).astype("f4")
    frame = frame[(frame.meter_id < "0030") | (frame.date >= "2023-10-01")]
    model = run("segment", input=saved(frame, tmp_path / "a.parquet"), k=3, output=tmp_path / "m")
    pd.DataFrame({"date": DATES, "temperature": CELSIUS}).to_csv(tmp_path / "t.csv", index=False)
    customers = customers_csv(
        tmp_path, meter_id=frame.meter_id.unique()[:30], feeder=np.repeat(["a", "b", "c"], 10)
    )
    out = run(
        "feeder",
        model=model,
        customers=customers,
        temperature=tmp_path / "t.csv",
        what_if=-8,
        output=tmp_path / "f",
    )
    peaks = pd.read_csv(out / "feeder_peaks.csv", index_col="feeder").sort_index()
    assert_allclose(peaks.what_if_kwh, 10 * heated(-8, slopes[:30:10]), rtol=0.04)
    assert (peaks.what_if_peak_kw_90 >= peaks.what_if_peak_kw).all()


def test_the_peak_in_a_frost_is_that_of_the_frosty_days():
    frame = profile_frame(meters=30, days=365, start="2023-01-01")
    frame[slots(60)] = frame[slots(60)].mul(np.tile(heated(CELSIUS, 2.0) / 24, 30), axis=0).astype("f4")
    planned = gpujobs.feeder(
        model=gpujobs.segment(frame, k=3),
        input=frame,
        customers=pd.DataFrame({"meter_id": frame.meter_id.unique(), "feeder": "a"}),
        temperature=pd.DataFrame({"date": DATES, "temperature": CELSIUS}),
        what_if=2,
    )
    daily_peaks = frame.groupby("date")[slots(60)].sum().max(axis=1)
    frosty = daily_peaks[np.abs(CELSIUS - 2) < 1]
    assert_allclose(planned.feeder_peaks.what_if_peak_kw, frosty.mean(), rtol=0.15)
