import pandas as pd
import pytest
from helpers import IDS, customers_csv, in_order, profile_frame, read_json, run, saved, slots
from numpy.testing import assert_allclose


def test_feeders_add_metered_and_virtual_profiles(model, tmp_path, out):
    kinds = ["night", "noon", "evening"]
    bills = {
        "meter_id": ["v1", "v1", "v2"],
        "feeder": ["A", "A", "B"],
        "month": ["2024-01", "2024-02", "2024-02"],
        "kwh": [310, 200, 50],
        "kind": ["night", "night", "evening"],
    }
    metered = pd.DataFrame({"meter_id": IDS, "feeder": ["A"] * 2 + ["C"] * 58, "kind": kinds * 20})
    pd.concat([pd.DataFrame(bills), metered]).to_csv(tmp_path / "c.csv", index=False)
    run("feeder", model=model, customers=tmp_path / "c.csv", output=out, feeder_size=5)
    virtual = in_order(pd.read_parquet(out / "virtual_profiles.parquet"))
    assert_allclose(
        virtual.groupby(["meter_id", virtual.date.dt.month])[slots(60)].sum().sum(axis=1),
        [310, 200, 50],
        rtol=1e-6,
    )
    assert virtual.groupby("meter_id")[slots(60)].mean().idxmax(axis=1).tolist() == ["03:00", "19:00"]
    parts = pd.concat(
        [
            virtual[virtual.meter_id == "v1"],
            profile_frame(meters=60, days=70).query("meter_id < '0002' and date < '2024-03-01'"),
        ]
    )
    expected = parts.groupby("date")[slots(60)].sum()
    assert_allclose(
        pd.read_csv(out / "feeder_loads.csv").query("feeder == 'A'")[slots(60)], expected, rtol=1e-5
    )
    assert pd.read_csv(out / "feeder_peaks.csv").peak_kw[0] == pytest.approx(expected.max().max(), rel=1e-5)
    errors = read_json(out)["validation"]
    assert errors["classes"]["feeder_error"] < 0.1 < errors["one_average_profile"]["feeder_error"]


def test_virtual_profiles_respect_day_types(tmp_path, out):
    frame = profile_frame(meters=6, days=120)
    frame.loc[frame.date.dt.day_of_week == 6, slots(60)] /= 10
    model = run(
        "cluster", input=saved(frame, tmp_path / "a.parquet"), output=tmp_path / "m", k=3, level="customer"
    )
    run(
        "feeder",
        model=model,
        customers=customers_csv(tmp_path, meter_id=["new"], **{"2025-03": [400]}),
        output=out,
    )
    virtual = pd.read_parquet(out / "virtual_profiles.parquet")
    by_weekday = virtual[slots(60)].sum(axis=1).groupby(virtual.date.dt.day_of_week).mean()
    assert len(virtual) == 31 and by_weekday[6] < 0.25 * by_weekday[0]
