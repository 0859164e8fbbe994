"""Faults in tables of charging sessions, and feeders with several transformers. All data is synthetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gpujobs.errors import InputError
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.ingestion.side_tables.ratings import Supply, read_ratings
from gpujobs.ingestion.side_tables.sessions import read_sessions
from gpujobs.planning.devices import charging_days, is_recorded, outage_dates


def evenings(first="2024-01-01"):
    rng = np.random.default_rng(0)
    driver, day = np.nonzero(rng.random((20, 60)) < 0.5)
    start = pd.Timestamp(first) + pd.to_timedelta(1440 * day + rng.integers(1000, 1200, len(day)), "min")
    columns = {"start": start, "end": start + pd.Timedelta(hours=3), "kwh": rng.uniform(5, 15, len(day))}
    return pd.DataFrame({"driver": [f"d{number:02}" for number in driver], **columns})


def charged(frame, tmp_path):
    frame.to_csv(tmp_path / "sessions.csv", index=False)
    table = read_side_table(str(tmp_path / "sessions.csv"), "sessions", ReadSettings())
    days, _ = charging_days(read_sessions(table, 7), 7, 24)
    return days, [notice.code for notice in table.notices if notice.level == "warning"]


def moved(rows, **by):
    return rows.assign(start=rows.start + pd.Timedelta(**by), end=rows.end + pd.Timedelta(**by))


SOUND = evenings()
LATER = moved(SOUND[:30], hours=10)
FAULTS = [
    (SOUND, "repeated_sessions"),
    (moved(SOUND[:200], minutes=1), "repeated_sessions"),
    (LATER.assign(end=LATER.start + pd.Timedelta(minutes=4)), "impossible_sessions"),
    (LATER.assign(kwh=65_535, end=pd.NaT), "impossible_sessions"),
    (SOUND[::3].assign(start=pd.Timestamp("1970-01-01"), end=pd.NaT), "stray_sessions"),
    (moved(SOUND[:1], days=20_000), "stray_sessions"),
]


@pytest.mark.parametrize(("rows", "code"), FAULTS)
def test_faulty_sessions_add_no_load_and_are_warned_of(rows, code, tmp_path):
    expected, no_warnings = charged(SOUND, tmp_path)
    found, warnings = charged(pd.concat([SOUND, rows]), tmp_path)
    assert (no_warnings, warnings) == ([], [code])
    assert_allclose(found.kwh, expected.kwh, atol=1e-4)


def test_a_long_stretch_without_sessions_is_missing_and_ordinary_idle_days_are_not(tmp_path):
    whole, _ = charged(SOUND, tmp_path)
    assert is_recorded(whole).all()
    lost = pd.date_range("2024-01-20", periods=14)
    days, _ = charged(SOUND[~SOUND.start.dt.normalize().isin(lost)], tmp_path)
    assert outage_dates(days).astype("M8[D]").tolist() == lost.date.tolist()
    assert days.where(is_recorded(days)).kwh.mean() == pytest.approx(whole.kwh.mean(), rel=0.05)


def ratings(text, tmp_path):
    (tmp_path / "ratings.csv").write_text(text, "utf-8")
    table = read_side_table(str(tmp_path / "ratings.csv"), "ratings", ReadSettings(), ("feeder",))
    found = read_ratings(table, "feeder", Supply(1.0, None, None))
    return found.to_dict(), [notice.code for notice in table.notices]


@pytest.mark.parametrize("second", [160, 250])
def test_named_transformers_are_added_up(second, tmp_path):
    text = f"feeder,transformer,rating_kva\na,T1,160\na,T2,{second}\nb,T1,100\n"
    assert ratings(text, tmp_path) == ({"a": 160 + second, "b": 100}, ["ratings_added"])


def test_rows_that_name_no_transformer_are_not_added_up(tmp_path):
    assert ratings("feeder,rating_kva\na,160\na,160\n", tmp_path) == ({"a": 160}, ["rating_of_one"])
    with pytest.raises(InputError, match="two ratings"):
        ratings("feeder,rating_kva\na,160\na,250\n", tmp_path)


def test_a_transformer_without_a_rating_is_warned_of(tmp_path):
    text = "feeder,transformer,rating_kva\na,T1,160\na,T2,\nb,T1,100\n"
    assert ratings(text, tmp_path) == ({"a": 160, "b": 100}, ["rating_of_one"])
