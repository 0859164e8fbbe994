"""Standard profiles against pandas, and against populations whose true profile is known."""

import holidays
import numpy as np
import pandas as pd
import pytest
from helpers import profile_frame, refused, run, saved, slots
from numpy.testing import assert_allclose
from scipy import stats

import gpujobs

SLOTS = slots(240)
DATES = pd.date_range("2023-01-01", "2023-12-31", unit="ms")
CELL = ["class", "month", "day_type"]


def day_types(dates):
    is_holiday = np.isin(dates.date, list(holidays.country_holidays("DE", years=set(dates.year))))
    return np.select(
        [is_holiday | (dates.day_of_week == 6), dates.day_of_week == 5], ["sunday", "saturday"], "working"
    )


def true_year(dates):
    """Return the shares [date, slot] of a class that uses more in winter, and less on days off."""
    season = 1 + 0.5 * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365)
    of_type = pd.Series({"working": 1, "saturday": 0.7, "sunday": 0.4})[day_types(dates)].to_numpy()
    year = np.outer(season * of_type, [1, 2, 4, 3, 5, 2])
    return year / year.sum()


def population(meters, seed=0, noise=0.3):
    """Each meter has its own size, and its own lasting departure from the true profile in each slot."""
    rng = np.random.default_rng(seed)
    own = rng.uniform(1000, 5000, (meters, 1, 1)) * rng.normal(1, noise, (meters, 1, 6))
    rows = pd.MultiIndex.from_product(
        [[f"m{i:04}" for i in range(meters)], DATES], names=["meter_id", "date"]
    )
    return pd.DataFrame((own * true_year(DATES)).reshape(-1, 6).astype("f4"), rows, SLOTS).reset_index()


def codes(result):
    return {notice.code for notice in result.notices}


def test_every_column_equals_pandas():
    days = population(30)
    classes = pd.Series(["01", "b"] * 15, days.meter_id.unique(), name="kind").rename_axis("meter_id")
    result = gpujobs.typical(days, classes=classes, holidays="DE", shapes="months")
    assert not result.warnings
    table = result.typical_days.set_index([*CELL, "time"]).sort_index()

    days = days.assign(month=days.date.dt.month, day_type=day_types(pd.DatetimeIndex(days.date)))
    days["class"] = days.meter_id.map(classes)
    long = days.melt([*CELL, "meter_id", "date"], SLOTS, "time", "kwh").astype({"kwh": float})
    long["mwh"] = long.groupby("meter_id").kwh.transform("sum") / 1000
    by_meter = long.groupby([*CELL, "time", "meter_id"]).agg(kw=("kwh", "mean"), mwh=("mwh", "first"))
    by_meter["kw"] /= 4
    cells = by_meter.groupby([*CELL, "time"])
    profile = cells.kw.sum() / cells.mwh.sum()
    residual = by_meter.kw - profile.reindex(by_meter.index.droplevel(-1)).to_numpy() * by_meter.mwh
    error = np.sqrt((residual**2).groupby([*CELL, "time"]).sum() * 15 / 14) / cells.mwh.sum()
    assert table.index.equals(profile.index)
    assert (table.meters == 15).all()
    assert table.days.tolist() == long.groupby([*CELL, "time"]).size().tolist()
    assert_allclose(table.mean_kw, cells.kw.mean(), rtol=1e-5)
    assert_allclose(table.standard_error_kw, cells.kw.sem(), rtol=1e-4)
    assert_allclose(table.kw_per_mwh, profile, rtol=1e-5)
    effective_meters = cells.mwh.sum() ** 2 / (by_meter.mwh**2).groupby([*CELL, "time"]).sum()
    margin = stats.t.ppf(0.95, effective_meters - 1) * error
    assert_allclose(table.high_kw_per_mwh - table.kw_per_mwh, margin, rtol=1e-4)
    assert_allclose(table.kw_per_mwh - table.low_kw_per_mwh, margin, rtol=1e-4)

    year = result.year.assign(
        month=result.year.date.dt.month, day_type=day_types(pd.DatetimeIndex(result.year.date))
    )
    assert_allclose(
        year[SLOTS], profile.unstack().loc[pd.MultiIndex.from_frame(year[CELL])] * 4 / 1000, rtol=1e-5
    )


@pytest.mark.parametrize(("shapes", "error"), [("smooth", 0.02), ("months", 0.05)])
def test_another_year_has_its_own_holidays_although_large_meters_come_late(shapes, error):
    days = population(24, noise=0)
    is_large = days.meter_id >= "m0012"
    days.loc[is_large, SLOTS] *= 20
    days = days[~is_large | (days.date >= "2023-10-17")]
    year = gpujobs.typical(days, holidays="DE", year=2028, shapes=shapes).year
    dates = pd.date_range("2028-01-01", "2028-12-31")
    assert list(year.columns) == ["class", "date", *SLOTS]
    assert year.date.tolist() == dates.tolist()
    assert year[SLOTS].to_numpy().sum() == pytest.approx(1, abs=1e-12)
    assert np.abs(year[SLOTS] - true_year(dates)).to_numpy().sum() < error
    easter_monday, day_after = year.set_index("date").loc[["2028-04-17", "2028-04-18"], SLOTS].sum(axis=1)
    assert easter_monday / day_after == pytest.approx(0.4, abs=0.03)


def test_the_bands_cover_the_true_profile_nine_times_in_ten():
    days = population(1200, seed=1).query("date.dt.month == 3")
    classes = pd.DataFrame({"meter_id": days.meter_id.unique(), "class": np.arange(1200) % 60})
    table = gpujobs.typical(days, classes=classes).typical_days.query("day_type == 'working'")
    truth = table.groupby("time").kw_per_mwh.transform("mean")
    assert truth.between(table.low_kw_per_mwh, table.high_kw_per_mwh).mean() == pytest.approx(0.9, abs=0.04)


def test_a_year_is_made_from_few_months_only_on_request():
    days = population(12)
    short = gpujobs.typical(days[days.date < "2023-03-01"])
    assert short.tables == ["typical_days"]
    assert "March" in short.warnings[0]
    assert "year" in gpujobs.typical(days[days.date < "2023-03-01"], year=2024).tables
    gap = gpujobs.typical(days[days.date.dt.month != 4], holidays="DE")
    assert "typical_days_missing" in codes(gap)
    assert 4 not in set(gap.typical_days.month)
    assert np.abs(gap.year[SLOTS].sum(axis=1) - true_year(DATES).sum(axis=1)).sum() < 0.03


def test_odd_classes_are_named():
    days = population(15)
    days.loc[days.meter_id == "m0000", SLOTS] = 0
    days.loc[days.meter_id == "m0001", SLOTS] = [1, 1, -2, -2, 1, 1]
    classes = pd.DataFrame({"meter_id": ["m0000", "m0001", "m0002"], "class": ["zero", "net", "=lone"]})
    result = gpujobs.typical(days, classes=classes)
    assert codes(result) == {"no_net_use", "few_meters_in_class", "meters_without_class", "no_holidays"}
    assert set(result.year["class"]) == {"=lone", "(none)"}
    counts = result.typical_days.groupby("class")[["mean_kw", "kw_per_mwh", "low_kw_per_mwh"]].count() // 216
    assert counts.T.to_dict("list") == {
        "(none)": [1, 1, 1],
        "=lone": [1, 1, 0],
        "net": [1, 0, 0],
        "zero": [1, 0, 0],
    }
    assert len(result.plot().data) == 4


def test_segments_bring_their_names_and_holidays(tmp_path, out, capsys):
    readings = saved(profile_frame(), tmp_path / "days.parquet")
    segments = gpujobs.segment(readings, k=3, holidays="DE")
    result = gpujobs.open_run(run("typical", input=readings, classes=segments.path, output=out))
    assert result.metrics["holidays"] == "DE"
    assert (
        dict(zip(result.typical_days["class"], result.typical_days["name"], strict=True))
        == segments.metrics["names"]
    )
    (strangers := tmp_path / "strangers.csv").write_text("meter_id,class\n1,a\n", "utf-8")
    assert "leading zeros" in refused(
        capsys, "typical", input=readings, classes=strangers, output=tmp_path / "no"
    )
