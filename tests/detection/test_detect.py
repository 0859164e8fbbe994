"""Equipment and faults that are planted in synthetic homes, and none where there is nothing to find."""

import numpy as np
import pandas as pd
import pytest
from helpers import profile_frame, read_json, refused, run, saved, slots

import gpujobs

DATES = pd.date_range("2023-01-01", periods=365)
HOURS = np.arange(24)
SUN = np.maximum(np.cos((HOURS - 12) * np.pi / 11), 0) * (np.abs(HOURS - 12) < 6)


def homes(count, seed=0):
    rng = np.random.default_rng(seed)
    day = 0.2 + 0.6 * np.exp(-0.5 * ((HOURS - 19) / 2) ** 2)
    return day * rng.gamma(6, 1 / 6, (count, 365, 24)) + 2.5 * (rng.random((count, 365, 24)) < 0.005)


def table_of(kwh, names=()):
    frame = profile_frame(meters=len(kwh), days=365, start="2023-01-01")
    frame[slots(60)] = kwh.reshape(-1, 24).astype("f4")
    return frame.replace({"meter_id": {f"{number:04}": name for number, name in enumerate(names)}})


def evenings(kw, days):
    return kw * np.outer(days, np.isin(HOURS, [18, 19, 20]))


@pytest.fixture(scope="module")
def street():
    three_a_week = DATES.day_of_week.isin([0, 2, 4])
    added = {
        "car": evenings(7.2, three_a_week),
        "new car": evenings(7.2, three_a_week & (DATES >= "2023-07-01")),
        "cooler": evenings(4, three_a_week & DATES.month.isin([6, 7, 8])),
        "storage heater": 6.0 * np.isin(HOURS, [1, 2, 3, 4]),
        "school": 40 + evenings(7.2, three_a_week),
        "net": -4 * SUN * np.random.default_rng(1).choice([0.3, 1], (365, 1)),
        "import": -4 * SUN,
    }
    names = [*added, "stuck", "dead", "negative", "shifted", "young", "holiday"]
    kwh = homes(40)
    for home, device in zip(kwh, added.values(), strict=False):
        home += device
    meter = dict(zip(names, kwh, strict=False))
    meter["import"].clip(0, out=meter["import"])
    meter["stuck"][85:95] = 0.25  # over the end of a quarter
    meter["dead"][200:] = 0
    meter["negative"][[10, 12], 1] = -3
    meter["shifted"][:] = np.roll(meter["shifted"], 9, axis=1)
    meter["young"][20:] = np.nan
    meter["holiday"][100:106] = 0
    frame = table_of(kwh, names).sample(frac=1, random_state=0)
    known = pd.DataFrame(
        {"meter_id": ["car", "0030", "net", "gone"], "equipment": ["EV charger", "car", "PV", "PV"]}
    )
    return frame, gpujobs.detect(frame, known=known)


def test_verdicts_sizes_and_evidence(street):
    found = street[1].equipment.set_index("meter_id")
    assert set(found.index[found.car == "yes"]) == {"car", "new car"}
    assert set(found.index[found.solar == "yes"]) == {"net", "import"}
    assert set(found.index[found.car == "cannot tell"]) == {"storage heater", "school", "young"}
    assert found.car_evidence["car"].startswith("3 evenings a week at 7.")
    assert found.charger_kw.dropna().tolist() == pytest.approx([7.2, 7.2], abs=0.7)  # these homes add 0.6 kW
    assert found.solar_kw.dropna().to_dict() == pytest.approx({"net": 4}, rel=0.1)
    assert ((found.car_score > 0.5) == (found.car == "yes")).all()
    assert street[1].adoption.car.tolist() == [1, 1, 2, 2]


def test_faults_have_their_dates(street):
    found = street[1].suspect_meters.sort_values("meter_id").astype(str)
    assert found.to_numpy().tolist() == [
        ["dead", "dead", "2023-07-20", "2023-12-31", "165"],
        ["negative", "negative", "2023-01-11", "2023-01-13", "2"],
        ["shifted", "clock shifted", "2023-01-01", "2023-12-31", "365"],
        ["stuck", "stuck", "2023-03-27", "2023-04-05", "10"],
    ]


def test_the_register_is_compared(street):
    run = street[1]
    assert sorted(run.unregistered.meter_id) == ["import", "new car"]
    assert (run.metrics["known"]["car"]["recall"], run.metrics["known"]["solar"]["recall"]) == (0.5, 1)


def test_plain_homes_have_nothing_and_days_cannot_tell():
    frame = table_of(homes(60, 5))
    found = gpujobs.detect(frame)
    assert set(found.equipment.car) == set(found.equipment.solar) == {"no"} and found.suspect_meters.empty
    assert gpujobs.segment(frame, k=1, exclude=found).metrics["dropped"] == {}
    daily = gpujobs.detect(frame, interval=1440)
    assert set(daily.equipment.car) == {"cannot tell"} and daily.suspect_meters.empty and daily.warnings


def test_other_jobs_leave_suspects_out_and_take_the_verdicts_as_attributes(street):
    frame, found = street
    model = gpujobs.cluster(frame, k=3, exclude=found)
    assert model.metrics["dropped"]["excluded"] == 165 + 3 + 365 + 10 and "shifted" not in set(
        model.labels.meter_id
    )
    whole = gpujobs.assign(frame, model=model, exclude=pd.DataFrame({"meter_id": ["car"]}))
    assert whole.metrics["dropped"]["excluded"] == 365
    assert {"car", "solar"} <= set(gpujobs.archetypes(model, customers=found).odds_ratios.attribute)
    bills = pd.DataFrame(
        {"meter_id": ["a", "b"], "feeder": ["A", "B"], "solar": ["Yes", "No"], "month": "2023-06", "kwh": 9}
    )
    peaks = gpujobs.feeder(model, customers=bills, equipment=found).peaks
    assert (peaks.reverse_peak_kw > 0).tolist() == [True, False]


def test_an_anonymous_report_names_no_meter(street, tmp_path, out, capsys):
    data = saved(street[0].assign(meter_id="secret-" + street[0].meter_id), tmp_path / "a.parquet")
    page = (run("detect", input=data, anonymous=True, output=out) / "report.html").read_text("utf-8")
    assert "secret-" not in page and "Example weeks" not in page and read_json(out)["car"]["yes"] == 2
    assert "Example weeks" in street[1].report.read_text("utf-8")
    (tmp_path / "ids.csv").write_text("meter_id\ncar\n", "utf-8")
    assert "columns car and solar" in refused(
        capsys, "detect", input=data, known=tmp_path / "ids.csv", output=tmp_path / "b"
    )


def test_reclustering_finds_a_new_car_and_no_other_change(street):
    frame = street[0][street[0].meter_id.str.contains(r"car|\d|net")]
    earlier = gpujobs.cluster(frame, end="2023-06-30", k=3)
    changed = gpujobs.cluster(frame, end="2023-09-30", previous=earlier).changed_meters
    assert changed.meter_id.tolist() == ["new car"] and "car" in changed.reason[0]


def test_a_small_school_has_no_car_even_when_its_term_starts():
    kwh = homes(20)
    is_open = (DATES.day_of_week < 5) & ~DATES.month.isin([7, 8])
    kwh[0] += 7 * np.outer(is_open, (HOURS >= 8) & (HOURS < 17))
    kwh[1] += 7 * np.outer(is_open & (DATES.month > 9), (HOURS >= 8) & (HOURS < 17))
    kwh[2] += 7 * np.outer(
        DATES.day_of_week.isin([1, 4]), (HOURS >= 9) & (HOURS < 12)
    )  # a night worker's car
    frame = table_of(kwh, ["school", "new office", "car"])
    found = gpujobs.detect(frame).equipment.set_index("meter_id").car
    assert found[found != "no"].to_dict() == {
        "school": "cannot tell",
        "new office": "cannot tell",
        "car": "yes",
    }
    later = gpujobs.cluster(frame, previous=gpujobs.cluster(frame, end="2023-09-30", k=2))
    assert not later.meters.reason.str.contains("car").any()


def test_a_few_sessions_in_one_month_are_no_new_car():
    kwh = homes(20)
    kwh[0] += evenings(4, DATES.isin(pd.to_datetime(["2023-12-10", "2023-12-24", "2023-12-31"])))
    kwh[1] += evenings(4, (DATES.month == 12) & DATES.day_of_week.isin([1, 4]))
    frame = table_of(kwh, ["parties", "car"])
    later = gpujobs.cluster(frame, previous=gpujobs.cluster(frame, end="2023-11-30", k=2)).meters
    assert later.meter_id[later.reason.str.contains("car")].tolist() == ["car"]


def test_single_negative_readings_are_a_fault_and_no_panels():
    kwh = homes(4)
    kwh[0, ::10, 12] = -30
    kwh[1] -= 4 * SUN
    kwh[1, 100, [11, 13]] = 3  # an oven leaves one hour of export between two of import
    kwh[2] = 0.02 * np.random.default_rng(0).choice([0, 1], (365, 24), p=[0.05, 0.95])  # an empty home
    found = gpujobs.detect(table_of(kwh, ["faulty", "panels", "empty", "plain"]))
    solar = found.equipment.set_index("meter_id").solar
    assert solar.to_dict() == {
        "faulty": "cannot tell",
        "panels": "yes",
        "empty": "cannot tell",
        "plain": "no",
    }
    suspect = found.suspect_meters
    assert set(zip(suspect.meter_id, suspect.reason, strict=True)) == {("faulty", "negative")}
    assert suspect.days.sum() == 37
