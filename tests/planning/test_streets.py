"""Feeders of like customers, feeders that export, and growth. All readings are synthetic."""

import numpy as np
import pandas as pd
import pytest
from helpers import IDS, customers_csv, profile_frame, refused, run, saved, slots
from numpy.testing import assert_allclose

import gpujobs
from gpujobs.ingestion.side_tables.sessions import Sessions
from gpujobs.planning.devices import charging_days
from gpujobs.planning.series import borrow_days

HOURS = np.arange(24)
SUN = np.maximum(np.cos((HOURS - 12) * np.pi / 10), 0) * (np.abs(HOURS - 12) < 5)
KINDS = ["home", "school", "solar"]


def days_of(kwh, prefix="", start="2024-01-01"):
    frame = profile_frame(meters=len(kwh), days=kwh.shape[1], start=start)
    frame[slots(60)] = kwh.reshape(-1, 24).astype("f4")
    return frame.assign(meter_id=prefix + frame.meter_id)


def customers(kind, count, rng):
    """Return kWh [customer, day of January, hour]. Schools use as much as homes, and all at once."""
    size = rng.uniform(0.7, 1.4, (count, 1, 1))
    if kind == "school":
        return size * (0.1 + 3 * np.isin(HOURS, [9, 10, 11, 12])) * rng.uniform(0.9, 1.1, (count, 31, 24))
    kwh = size * (0.5 + 2 * (rng.random((count, 31, 24)) < 0.05))
    return kwh - 4 * SUN * np.linspace(0.2, 1, 31)[:, None] if kind == "solar" else kwh


@pytest.fixture(scope="module")
def streets():
    rng = np.random.default_rng(0)
    metered = days_of(np.vstack([customers(kind, 30, rng) for kind in KINDS]))
    listed = pd.DataFrame(
        {"meter_id": metered.meter_id.unique(), "feeder": "m", "kind": np.repeat(KINDS, 30)}
    )
    true = {kind: customers(kind, 80, rng).reshape(10, 8, 31, 24) for kind in KINDS}
    bills = pd.DataFrame(
        {"meter_id": f"{kind}{street}-{n}", "feeder": f"{kind}{street}", "kind": kind, "kwh": kwh.sum()}
        for kind in KINDS
        for street in range(10)
        for n, kwh in enumerate(true[kind][street])
    )
    odd = pd.DataFrame(
        {"meter_id": ["x", "y"], "feeder": ["large", "mill"], "kind": ["home", "mill"], "kwh": [9000, 450]}
    )
    table = pd.concat([listed, pd.concat([bills, odd]).assign(month="2024-01")]).assign(rating_kw=20)
    model = gpujobs.segment(metered, k=3)
    return model, table, gpujobs.feeder(model, customers=table), {k: v.sum(axis=1) for k, v in true.items()}


def of_kind(plan, kind):
    return plan.peaks[plan.peaks.feeder.str.startswith(kind)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_street_of_like_customers_has_its_own_peak(kind, streets):
    *_, plan, true = streets
    peaks = of_kind(plan, kind)
    assert peaks.expected_peak_kw.sum() == pytest.approx(true[kind].max(axis=(1, 2)).sum(), rel=0.07)
    assert (peaks.extrapolates == "").all()


def test_only_those_who_can_export_do_and_it_overloads(streets):
    *_, plan, true = streets
    solar = of_kind(plan, "solar")
    assert_allclose(solar.reverse_peak_kw, -true["solar"].min(axis=(1, 2)), rtol=0.06)
    assert (solar.overload_chance > 0.9).all() and (solar.recommended_kva == 50).all()
    assert solar.hours_over_rating.mean() == pytest.approx((true["solar"] < -20).sum() / 10, rel=0.2)
    assert not of_kind(plan, "home").reverse_peak_kw_90.any()
    lowest = plan.loads.groupby("feeder")[slots(60)].min().min(axis=1)
    assert lowest.filter(like="home").min() >= 0 > lowest.filter(like="solar").max()
    energy = plan.virtual_profiles.groupby("meter_id")[slots(60)].sum().sum(axis=1)
    assert_allclose(energy, streets[1].set_index("meter_id").kwh[energy.index], atol=0.01)


def test_customers_with_no_similar_meters_are_flagged(streets):
    doubts = streets[2].peaks.set_index("feeder").extrapolates
    assert "like its own" in doubts["large"] and "like its own" in doubts["mill"]


def test_a_similar_meter_must_match_in_size_and_kind_at_once():
    rng = np.random.default_rng(0)
    metered = days_of(np.vstack([10 * customers("home", 10, rng), customers("school", 10, rng)]))
    listed = pd.DataFrame({"meter_id": metered.meter_id.unique(), "kind": np.repeat(["home", "school"], 10)})
    bills = pd.DataFrame({"meter_id": ["a", "b"], "kind": "school", "month": "2024-01", "kwh": [450, 4500]})
    table = pd.concat([listed.assign(feeder="m"), bills.assign(feeder=["small", "large"])])
    doubts = (
        gpujobs.feeder(gpujobs.segment(metered, k=2), customers=table).peaks.set_index("feeder").extrapolates
    )
    assert doubts["small"] == "" and "like its own" in doubts["large"]


def test_a_blank_attribute_is_no_kind_of_its_own(streets):
    model, table, *_ = streets
    wall = np.where(table.feeder == "m", "brick", None)
    plan = gpujobs.feeder(model, customers=table.assign(wall=wall))
    assert (of_kind(plan, "home").extrapolates == "").all()


def test_it_is_said_when_nothing_tells_who_can_export(streets):
    model, table, plan, _ = streets
    blind = gpujobs.feeder(model, customers=table.drop(columns="kind"))
    assert "Add a column solar" in " ".join(blind.warnings) and "solar, with" not in " ".join(plan.warnings)


def test_bills_that_miss_the_peak_season_and_panels_without_stand_ins_are_warned_of():
    kwh = np.random.default_rng(0).gamma(8, 0.1, (12, 91, 24))
    kwh[:, :31] *= 1.5
    model = gpujobs.segment(days_of(kwh), k=2)
    bills = pd.DataFrame({"meter_id": list("abc"), "feeder": list("ABC"), "kwh": 600})
    march = " ".join(gpujobs.feeder(model, customers=bills.assign(month="2024-03", solar="yes")).warnings)
    assert "do not cover January" in march and "export of 3 billed customers" in march
    both = pd.concat([bills.assign(month="2024-03"), bills[:2].assign(month="2024-01")])
    said = " ".join(gpujobs.feeder(model, customers=both).warnings)
    assert "1 feeder cover fewer days" in said and "do not cover" not in said and "export" not in said


def test_daily_readings_are_no_ground_for_sizing(streets):
    bills = pd.DataFrame({"meter_id": ["a"], "feeder": "A", "month": "2024-01", "kwh": 600})
    daily = gpujobs.segment(days_of(np.ones((8, 31, 24))), k=1, interval=1440)
    assert "means over 1,440 minutes" in " ".join(gpujobs.feeder(daily, customers=bills).warnings)
    assert "means over" not in " ".join(streets[2].warnings)


@pytest.fixture
def grown(model, tmp_path, out):
    """Ten metered homes that use 1 kW, with a rating of 25 kW. Devices are the same every day."""
    data = saved(days_of(np.ones((10, 28, 24))), tmp_path / "homes.parquet")
    starts = pd.date_range("2021-01-01 18:00", periods=60, freq="D")
    sessions = pd.DataFrame({"driver": "a", "start": starts, "end": starts + pd.Timedelta("9h"), "kwh": 8})
    sessions.to_csv(tmp_path / "cars.csv", index=False)
    times = pd.date_range("2022-01-01", periods=40 * 48, freq="30min")
    roof = pd.DataFrame({"time": times, "generation_kw": 5 * SUN[times.hour]})
    roof.to_csv(tmp_path / "roof.csv", index=False)
    return {
        "model": model,
        "input": data,
        "customers": customers_csv(tmp_path, meter_id=IDS[:10], feeder=7, rating_kw=25),
        "add.cars.profiles": tmp_path / "cars.csv",
        "add.cars.kw": 4,
        "add.cars.share": "[0.2,1]",
        "add.solar.profiles": tmp_path / "roof.csv",
        "add.solar.flow": "export",
        "add.solar.share": 0.8,
        "output": out,
    }


def test_scenarios_headroom_and_exports_by_hand(grown, out):
    run(
        "feeder",
        **grown,
        export="pandapower",
        export_scenario="cars+solar",
        export_share=0.2,
        export_days="critical",
    )
    plan = gpujobs.open_run(out)
    columns = ["scenario", "share", "expected_peak_kw", "reverse_peak_kw", "overload_chance"]
    assert plan.scenarios[columns].round(1).to_numpy().tolist() == [
        ["cars", 0.2, 18, 0, 0],
        ["cars", 1, 50, 0, 1],
        ["solar", 0.8, 10, 30, 1],
        ["cars+solar", 0.2, 18, 30, 1],
        ["cars+solar", 1, 50, 30, 1],
    ]
    assert plan.headroom.set_index("scenario").devices.to_dict() == {"cars": 3, "solar": 6}
    assert "The first is 7, which takes 3, or 30%" in plan.report.read_text("utf-8")
    p, q = (pd.read_parquet(out / f"pandapower/{name}.parquet")["7"] * 1000 for name in ("p_mw", "q_mvar"))
    assert len(p) <= 48 and (p.max(), p.min(), q.min()) == pytest.approx((18, -30, 0), abs=0.01)


def test_devices_may_be_frames_and_a_forgotten_key_is_caught(grown, capsys):
    roof = pd.read_csv(grown["add.solar.profiles"]).rename(columns={"generation_kw": "kw"})
    keys = {key: grown[key] for key in ("input", "customers")}
    plan = gpujobs.feeder(grown["model"], **keys, add={"roofs": {"profiles": roof, "share": [0, 1]}})
    assert "add.roofs.flow=export" in " ".join(plan.warnings)
    assert plan.scenarios.expected_peak_kw[0] == plan.peaks.expected_peak_kw[0]
    assert "from 0 to 1" in refused(capsys, "feeder", **grown | {"add.cars.share": 30})
    sessions = pd.read_csv(grown["add.cars.profiles"], parse_dates=["end"])
    sessions.assign(end=sessions.end + pd.to_timedelta(np.arange(60), "min")).to_csv(
        grown["add.cars.profiles"], index=False
    )
    del grown["add.cars.kw"]
    assert "add.cars.kw=" in refused(capsys, "feeder", **grown)


def test_sessions_of_several_cars_under_one_name_are_refused(grown, capsys):
    sessions = pd.read_csv(grown["add.cars.profiles"], parse_dates=["start"]).drop(columns="driver")
    later = sessions.assign(start=sessions.start + pd.Timedelta("30min"))
    pd.concat([sessions, later]).assign(user_type="private").to_csv(grown["add.cars.profiles"], index=False)
    assert "each user_type seems to be several cars" in refused(capsys, "feeder", **grown)


def test_a_huge_feeder_is_thinned_and_keeps_its_size(streets):
    bills = pd.DataFrame({"meter_id": range(3500), "feeder": np.repeat(["large", "small"], [3000, 500])})
    bills = pd.concat([streets[1][:90], bills.astype(str).assign(kind="school", month="2024-01", kwh=450)])
    peaks = gpujobs.feeder(streets[0], customers=bills).peaks.set_index("feeder").expected_peak_kw
    assert peaks["large"] == pytest.approx(6 * peaks["small"], rel=0.02)


def test_sessions_keep_their_energy_and_a_short_one_charges_faster():
    hours = np.array([[23.5, 40], [50, 51], [10, np.nan]]) * 3600
    days, faster = charging_days(Sessions(np.array(["a", "a", "b"]), *hours.T, np.array([6.0, 8, 1])), 4, 24)
    expected = np.zeros((4, 24))
    expected[[0, 1, 2, 3], [23, 0, 2, 10]] = 2, 4, 8, 1
    assert_allclose(days.kwh, expected, atol=1e-5)
    assert (days.unit.tolist(), days.date.tolist(), faster) == ([0, 0, 0, 1], [0, 1, 2, 0], 1)


def test_borrowed_days_keep_the_weekday_and_the_season():
    rng = np.random.default_rng(0)
    meter, date = np.nonzero(rng.random((5, 365)) < 0.9)
    wanted = np.arange(2000, 2365)
    borrowed = borrow_days(meter, date, wanted)
    apart = date[borrowed.rows] - wanted
    assert (meter[borrowed.rows] == np.arange(5)[:, None]).all() and not (apart % 7).any()
    assert np.abs((apart + 182) % 365.25 - 182).max() < 25
