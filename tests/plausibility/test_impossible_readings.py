"""Error codes, registers that leave their course, and outages filled with zeros. All data is synthetic."""

import numpy as np
import pandas as pd
import pytest
from helpers import IDS, profile_frame, read_json, refused, run, saved, slots, store, words
from numpy.testing import assert_allclose

import gpujobs
from gpujobs.cli import main
from gpujobs.ingestion.readings.cumulative import _excursions
from gpujobs.storage.store.plausibility import limits_of


def codes(folder):
    return {notice["code"] for notice in read_json(folder)["notices"]}


def removed(kw):
    limits = limits_of(np.zeros(len(kw), int), kw, None)
    return np.abs(kw) > limits.impossible[:, None]


@pytest.mark.parametrize("code", [999.9, 65_535, 4_294_967.295, -9999])
@pytest.mark.parametrize("share", [0.001, 0.3])
def test_an_error_code_is_removed_however_often_it_occurs(code, share):
    rng = np.random.default_rng(0)
    kw = rng.gamma(2, 0.4, (200, 24))
    is_code = rng.random(kw.shape) < share
    assert (removed(np.where(is_code, code, kw)) == is_code).all()


@pytest.mark.parametrize("peak_kw", [22, 350, 4000])
def test_a_rare_real_peak_survives(peak_kw):
    kw = np.random.default_rng(0).gamma(2, 0.4, (200, 24))
    kw[100, 10:14] = peak_kw * np.array([0.4, 1, 0.9, 0.3])
    assert not removed(kw).any()


def test_max_kw_is_a_hard_limit_for_a_profile_table_and_for_ingest(tmp_path):
    frame = profile_frame(meters=3, days=30)
    frame.loc[5, "03:00"] = 40
    table = saved(frame, tmp_path / "days.parquet")
    kept = run("detect", input=table, output=tmp_path / "kept")
    assert "dominant_readings" in codes(kept)
    assert read_json(kept)["rows"] == 90
    limited = run("detect", input=table, clean__max_kw=25, output=tmp_path / "limited")
    assert "impossible_readings" in codes(limited)
    assert read_json(limited)["rows"] == 89
    filled = run("ingest", input=table, clean__max_kw=25, output=tmp_path / "store")
    assert store(filled)["03:00"].max() < 3


def test_weeks_in_another_unit_are_warned_of_and_a_large_site_is_not():
    frame = profile_frame(meters=3, days=60)
    frame.loc[frame.meter_id == "0002", slots(60)] *= 1000
    assert gpujobs.detect(frame).warnings == gpujobs.detect(frame[:120]).warnings
    frame.loc[10:23, slots(60)] *= 1000
    assert "dominant_readings" in {notice.code for notice in gpujobs.detect(frame).notices}


GLITCHES = {
    "drops to zero": lambda values: 0 * values,
    "loses a digit": lambda values: values / 10,
    "gains a digit": lambda values: values * 10,
    "is a little high": lambda values: values + 40,
    "sticks at a code": lambda values: 0 * values + 999_999,
}


@pytest.mark.parametrize("length", [1, 2, 15])
def test_a_register_that_leaves_its_course_and_returns_adds_no_energy(length):
    times = pd.date_range("2024-01-01", periods=24 * 20 + 1, freq="h")
    true = 5000 + np.random.default_rng(0).uniform(0.3, 0.5, len(times)).cumsum()
    meters = []
    for name, glitch in GLITCHES.items():
        values = true.copy()
        for first in range(24 * 3 + 17, len(times) - 48, 96):
            values[first : first + length] = glitch(values[first : first + length])
        meters.append(pd.DataFrame({"meter_id": name, "timestamp": times, "register_kwh": values}))
    days = gpujobs.ingest(pd.concat(meters), read={"cumulative": True}).profiles
    assert len(days) == 20 * len(GLITCHES)
    assert_allclose(days.groupby("meter_id")[slots(60)].sum().sum(axis=1), true[-1] - true[0], rtol=0.02)


def test_a_register_that_restarts_every_day_keeps_its_course():
    values = np.random.default_rng(0).gamma(1, 0.5, (300, 24)).cumsum(axis=1).ravel()
    assert not _excursions(np.zeros(len(values), int), values).any()


def test_zeros_do_not_replace_stored_readings_unless_accepted(tmp_path, capsys):
    frame = profile_frame(meters=20, days=10)
    folder = run("ingest", input=saved(frame, tmp_path / "first.parquet"), output=tmp_path / "store")
    before = store(folder)
    frame.loc[(frame.meter_id < "0008") & (frame.date > "2024-01-07"), slots(60)] = 0
    keys = {"input": saved(frame, tmp_path / "again.parquet"), "output": folder, "append": True}
    assert "outage filled with zeros" in refused(capsys, "ingest", **keys)
    assert store(folder).equals(before)
    run("ingest", accept_level=True, **keys)
    assert (store(folder)[slots(60)].sum(axis=1) == 0).sum() == 8 * 3


def test_sudden_zeros_raise_the_alarm_of_missing_meters_and_closed_sites_do_not(model, tmp_path, out):
    frame = profile_frame(meters=30, days=15, start="2024-05-01")
    frame.loc[(frame.meter_id >= "0026") & (frame.date.dt.day_of_week == 1), slots(60)] = 0
    frame.loc[(frame.meter_id < "0004") & (frame.date == "2024-05-15"), slots(60)] = 0
    folder = tmp_path / "store"
    assign = words("assign", input=folder, model=model, output=out, append=True, alert=True)

    def deliver(rows):
        run("ingest", input=saved(frame[rows], tmp_path / "night.parquet"), output=folder, append=True)
        return "zeros_for_missing" in codes(folder), main(assign)

    deliver(frame.date < "2024-05-14")
    assert deliver(frame.date == "2024-05-14") == (False, 0)
    assert deliver(frame.date == "2024-05-15") == (True, 3)
    assert "meters_missing" in codes(out)
    missing = pd.read_parquet(out / "missing_meters.parquet")
    assert sorted(missing.meter_id[missing.reads_zero]) == IDS[:4]


@pytest.mark.parametrize(
    ("meters", "hour", "expected"),
    [
        (4, 0, "4 meters suddenly read zero on"),
        (20, 10, "20 meters suddenly read zero at the end of"),
        (4, 10, ""),
    ],
)
def test_an_outage_is_warned_of_in_a_table_and_in_a_delivery(meters, hour, expected, tmp_path):
    frame = profile_frame(meters=20, days=15, start="2024-05-01")
    is_last = frame.date == "2024-05-15"
    frame.loc[is_last & frame.meter_id.isin(IDS[:meters]), slots(60)[hour:]] = 0
    gpujobs.ingest(frame[~is_last], output=tmp_path / "store")
    night = gpujobs.ingest(frame[is_last], output=tmp_path / "store", append=True)
    for result in (night, gpujobs.detect(frame)):
        texts = [notice.text for notice in result.notices if notice.code == "zeros_for_missing"]
        assert [f"{expected} 2024-05-15" in text for text in texts] == [True] * bool(expected)


def test_sites_that_close_every_week_or_join_with_zeros_are_no_outage():
    frame = profile_frame(meters=20, days=22, start="2024-05-05")
    frame.loc[frame.date.dt.day_of_week == 6, slots(60)] = 0
    is_new = frame.meter_id < "0005"
    frame.loc[is_new, slots(60)] = 0
    frame = frame[~is_new | (frame.date > "2024-05-14")]
    assert "zeros_for_missing" not in {notice.code for notice in gpujobs.detect(frame).notices}
