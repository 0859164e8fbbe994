"""An odd delivery spoils neither the store nor the nights after it."""

import numpy as np
import pandas as pd
import pytest
from helpers import profile_frame, read_json, refused, run, saved, slots, store


def half_hours(folder, date):
    rows = pd.MultiIndex.from_product(
        [["a", "b"], pd.date_range(date, periods=48, freq="30min")], names=["meter_id", "interval_start"]
    )
    kwh = pd.Series(np.random.default_rng(0).uniform(0.2, 1, 96).round(3), rows, name="kwh")
    kwh.to_csv(folder / f"{date}.csv")
    return folder / f"{date}.csv"


def test_a_unit_for_one_delivery_does_not_overrule_later_headers(tmp_path, out):
    for date, keys in {"2024-01-01": {}, "2024-01-02": {"read.unit": "kW"}, "2024-01-03": {}}.items():
        run("ingest", input=half_hours(tmp_path, date), output=out, append=True, **keys)
    totals = store(out).groupby("date")[slots(30)].sum().sum(axis=1).to_numpy()
    np.testing.assert_allclose(totals / totals[0], [1, 0.5, 1], rtol=1e-5)


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_part_of_the_fleet_in_wh_is_refused(dry_run, tmp_path, out, capsys):
    frame = profile_frame(meters=50, days=9)
    run("ingest", input=saved(frame[frame.date < "2024-01-09"], tmp_path / "a.parquet"), output=out)
    night = frame[frame.date == "2024-01-09"].copy()
    night.loc[night.meter_id < "0020", slots(60)] *= 1000
    keys = {"input": saved(night, tmp_path / "b.parquet"), "output": out, "append": True}
    assert "20 of its 50" in refused(capsys, "ingest", dry_run=dry_run, **keys)
    assert len(store(out)) == 400


def test_one_odd_corrected_day_is_no_reason_to_recluster(model, tmp_path, out):
    frame = profile_frame(meters=30, days=9)
    odd = frame[:1].assign(**dict(zip(slots(60), np.tile(np.float32([2, 0.1]), 12), strict=True)))
    for rows in (frame, odd):
        run("ingest", input=saved(rows, tmp_path / "in.parquet"), output=tmp_path / "store", append=True)
        run("assign", input=tmp_path / "store", model=model, output=out, append=True, alert=True)
    assert read_json(out)["rows"] == read_json(out)["unfit_rows"] == 1
