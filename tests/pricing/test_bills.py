"""Retail bills against NREL's SAM, and against a loop over single readings."""

import datetime

import numpy as np
import pandas as pd
import pytest
from exports import written
from helpers import profile_frame, run, saved, slots
from numpy.testing import assert_allclose

import gpujobs
from benchmarks.sam_peer import YEAR, random_tariff, sam_bill
from gpujobs.errors import InputError

PARTS = ["standing", "energy", "demand", "export", "bill"]
HOMES = profile_frame(meters=12, days=45, minutes=30)  # 2024-01-01 is a Monday, and a holiday
KWH = HOMES.set_index(["meter_id", "date"]).astype(float)
PEAK = {"start": "16:00", "end": "19:30"}
TIME_OF_USE = {"currency": "GBP", "energy": [{"price": 0.2}, {"price": 0.5, **PEAK}]}


def by_meter(found):
    return found.bills.set_index("meter_id").sort_index()


def codes(found):
    return {notice.code for notice in found.notices if notice.level == "warning"}


@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize("seed", range(3))
def test_random_tariffs_against_sam(minutes, seed):
    rng = np.random.default_rng([seed, minutes])
    ours, theirs = random_tariff(rng)
    homes = profile_frame(meters=3, days=365, minutes=minutes, seed=seed, start=f"{YEAR}-01-01")
    shape = homes[slots(minutes)].shape
    kw = (
        rng.gamma(2, 0.4, shape) - rng.uniform(0, 1.5, shape) * (homes.meter_id == "0001").to_numpy()[:, None]
    )
    homes[slots(minutes)] = (kw * minutes / 60).astype("f4")
    bills = by_meter(gpujobs.bills(homes, tariff=ours))
    for meter, days in homes.groupby("meter_id"):
        expected = sam_bill(days[slots(minutes)].to_numpy(float).ravel() * 60 / minutes, theirs)
        assert bills.loc[meter, list(expected)].to_dict() == pytest.approx(expected, rel=1e-6)
    assert bills.export["0001"] > 0


EVERY_CHARGE = """
currency: EUR
holidays: DE
standing: [{per_day: 40 ct, per_year: 60}, {per_month: 9, from: 2025-04-02}]
energy:
  - {price: 0.30}
  - {price: 0.10, start: 01:30, end: 05:00}
  - {price: 450 EUR/MWh, start: 17:00, end: 20:00, days: Mon-Sat, season: 3 Oct - 31 Mar}
  - {price: 0.33, from: 2025-10-28}
tiers: [{above_kwh: 100, extra: 0.07}]
demand: [{price: 2}, {price: 5, start: 17:00, end: 20:00, to: 2025-10-31}]
export: [{price: 0.08}, {price: 0, start: 11:00, end: 14:00, months: Apr-Oct}]
"""


def naive_bill(kwh):
    """Bill one home's half-hours under EVERY_CHARGE, one reading at a time."""
    bill = dict.fromkeys(PARTS[:4], 0.0)
    for _, month in kwh.groupby(kwh.index.month):
        dates = sorted(set(month.index.date))
        day = 1 / month.index[0].days_in_month
        imported = peak = evening_peak = 0
        for time, reading in month.items():
            date, clock = f"{time:%Y-%m-%d}", f"{time:%H:%M}"
            price = 0.33 if date >= "2025-10-28" else 0.30
            if "01:30" <= clock < "05:00":
                price = 0.10
            is_evening = "17:00" <= clock < "20:00"
            is_sunday = time.day_of_week == 6 or date == "2025-10-03"
            if is_evening and not is_sunday and not "04-01" <= date[5:] < "10-03":
                price = 0.45
            if reading < 0 and not ("11:00" <= clock < "14:00" and 4 <= time.month <= 10):
                bill["export"] -= 0.08 * reading
            bill["energy"] += price * max(reading, 0)
            imported += max(reading, 0)
            peak = max(peak, 2 * reading)
            if is_evening and date <= "2025-10-31":
                evening_peak = max(evening_peak, 2 * reading)
        bill["energy"] += 0.07 * max(imported - 100 * len(dates) * day, 0)
        bill["demand"] += (2 * peak + 5 * evening_peak) * len(dates) * day
        for date in dates:
            bill["standing"] += 9 * day if str(date) >= "2025-04-02" else 0.4 + 5 * day
    return bill | {"bill": bill["standing"] + bill["energy"] + bill["demand"] - bill["export"]}


@pytest.mark.parametrize(("first", "stop"), [("2025-03-25", "2025-04-05"), ("2025-10-01", "2025-11-04")])
def test_clock_changes_part_months_and_a_gap_against_a_loop(first, stop, tmp_path):
    times = pd.date_range(first, stop, freq="30min", tz="Europe/Berlin", inclusive="left", name="start")
    rng = np.random.default_rng(0)
    use = pd.DataFrame(
        {"a": rng.uniform(0.1, 0.9, len(times)), "b": rng.uniform(-0.5, 0.6, len(times))}, times
    )
    use.loc[use.index.hour == 2, "b"] = use.b.abs()  # a repeated hour is stored as its mean
    use.loc[use.index.hour == 2] /= 2
    use.loc[use.index.day == 28, "a"] = np.nan
    tariff = written(tmp_path, EVERY_CHARGE, "tariff.yaml")
    found = gpujobs.bills(use, tariff=tariff, read={"unit": "kWh"})
    for meter, row in by_meter(found).iterrows():
        assert row[PARTS].to_dict() == pytest.approx(naive_bill(use[meter].dropna()), rel=1e-6)
        assert row.import_kwh - row.export_kwh == pytest.approx(use[meter].sum(), rel=1e-6)
    assert "days_not_billed" in codes(found)
    assert by_meter(gpujobs.bills(use, tariff=found, read={"unit": "kWh"})).equals(by_meter(found))


def test_a_comparison_by_attribute():
    kinds = pd.DataFrame({"meter_id": HOMES.meter_id.unique(), "kind": ["night", "noon", "<b>evening"] * 4})
    found = gpujobs.bills(HOMES, tariff=TIME_OF_USE, against="25 p/kWh", classes=kinds[1:], by="kind")
    use = KWH.groupby("meter_id").sum()
    change = 0.3 * use.loc[:, "16:00":"19:00"].sum(axis=1) - 0.05 * use.sum(axis=1)
    assert_allclose(by_meter(found).change, change)
    kind = kinds.set_index("meter_id").kind.mask(change.index == "0000", "(none)")
    changes = found.changes.set_index("segment")
    assert changes.change.to_dict() == pytest.approx(change.groupby(kind).sum().to_dict())
    assert changes.pay_more.to_dict() == (change > 0).groupby(kind).sum().to_dict()
    findings = found.report.read_text("utf-8").split("<h2")[1]
    for words in ("lower for 8 and higher for 4", "&lt;b&gt;evening", f"{change.max():.2f} GBP"):
        assert words in findings
    assert [notice.code for notice in found.notices] == ["meters_without_class"]


def test_one_tariff_in_two_forms_changes_no_bill(tmp_path):
    bands = written(tmp_path, "start,end,p/kWh\n0:00,24:00,20\n16:00,19:30,50\n")
    totals = gpujobs.bills(HOMES, tariff=TIME_OF_USE, against=bands).metrics["against"]
    assert (totals["pay_less"], totals["pay_more"], totals["change"]) == (0, 0, 0)


@pytest.mark.parametrize("energy", [TIME_OF_USE["energy"], pd.DataFrame({"p/kWh": range(1, 25)})])
def test_a_neutral_tariff_collects_the_same_and_is_written(energy):
    tiers = {"above_kwh": 200, "extra": 0.1}
    tariff = {"energy": energy, "tiers": tiers, "standing": {"per_day": 0.5}, "demand": 1}
    found = gpujobs.bills(HOMES, tariff=tariff, against=0.3, neutral=True)
    assert found.bills.bill.sum() == pytest.approx(0.3 * KWH.sum().sum())
    assert set(found.bills.standing) == {22.5}
    assert_allclose(by_meter(gpujobs.bills(HOMES, tariff=found))[PARTS], by_meter(found)[PARTS])


def test_dynamic_prices_for_import_and_export_and_days_without_them(tmp_path):
    times = pd.date_range("2024-01-01", periods=40 * 48, freq="30min", name="start")
    prices = pd.DataFrame(np.random.default_rng(0).uniform(-20, 300, (len(times), 2)), times)
    prices.set_axis(["price (EUR/MWh)", "export price (EUR/MWh)"], axis=1).to_csv(tmp_path / "spot.csv")
    tariff = written(tmp_path, "energy: spot.csv\nexport: spot.csv\n", "tariff.yaml")
    found = gpujobs.bills((KWH - 0.3).reset_index(), tariff=tariff)
    net = KWH.to_numpy().reshape(12, -1)[:, : len(times)] - 0.3
    assert_allclose(by_meter(found).energy, net.clip(0) @ prices[0] / 1000, rtol=1e-6)
    assert_allclose(by_meter(found).export, (-net).clip(0) @ prices[1] / 1000, rtol=1e-6)
    (warning,) = found.warnings
    assert "60 days of readings from 2024-02-10 to 2024-02-14" in warning


@pytest.mark.parametrize(
    ("keys", "days_off"),
    [({}, [5, 6]), ({"weekend": ["Fri", "Sat"]}, [4, 5]), ({"holidays": "GB-ENG"}, [5, 6])],
)
def test_weekends_and_holidays_in_both_jobs(keys, days_off, tmp_path):
    bands = written(tmp_path, "days,GBP/kWh\nweekdays,0.4\nweekend,0.1\n")
    is_off = HOMES.date.dt.day_of_week.isin(days_off) | ((HOMES.date == "2024-01-01") & ("holidays" in keys))
    expected = (KWH.sum(axis=1) * np.where(is_off, 0.1, 0.4)).groupby("meter_id").sum()
    assert_allclose(by_meter(gpujobs.bills(HOMES, tariff=bands, **keys)).bill, expected)
    priced = gpujobs.price(HOMES, prices=bands, audit=False, **keys)
    assert_allclose(by_meter(priced).real_time_bill, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({"tariff": TIME_OF_USE, "interval": 60}, {"readings_too_coarse"}),
        ({"tariff": {"demand": 3}, "interval": 120}, {"readings_too_coarse"}),
        ({"tariff": {"demand": {"price": 3, **PEAK}}, "interval": 60}, {"readings_too_coarse"}),
        ({"tariff": {"energy": 0.2, "tiers": {"above_kwh": 9, "extra": 1}}, "interval": 1440}, set()),
        ({"tariff": {"currency": "GBP", "energy": 24}}, {"price_unusual"}),
        ({"tariff": 24, "against": TIME_OF_USE}, {"price_unusual", "tariffs_far_apart"}),
        ({"tariff": 24, "against": TIME_OF_USE, "tables": {"unit": "p/kWh"}}, set()),
        ({"tariff": pd.DataFrame({"hour": range(24), "RRP": 90})}, {"price_unusual"}),
        ({"tariff": pd.DataFrame({"hour": range(24), "JPY/kWh": 30})}, set()),
        ({"tariff": pd.DataFrame({"hour": range(24), "price": 0.3})}, set()),
        ({"tariff": {"energy": 0.2, "export": -0.1}}, {"price_unusual"}),
        ({"tariff": {"energy": 0.2, "export": [0.1, {"price": -0.1, **PEAK}]}}, set()),
        (
            {"tariff": pd.DataFrame({"start": [0, 7, 23], "end": [24, 23, 7], "p/kWh": [20, 30, 10]})},
            {"price_never_applies"},
        ),
        ({"tariff": {"energy": {"price": 0.2, "to": datetime.date(2024, 2, 1)}}}, {"days_unpriced"}),
    ],
)
def test_warnings(keys, warned):
    assert codes(gpujobs.bills(HOMES, **keys)) == warned


def test_charges_by_the_day_and_a_margin_on_a_table():
    spot = pd.DataFrame({"hour": range(24), "AUD/MWh": 10.0 * np.arange(24)})
    tariff = {
        "energy": {"table": spot, "times": 1.1, "plus": "12 c/kWh"},
        "standing": "95c/day",
        "demand": {"price": "15 c/kW/day", **PEAK},
    }
    found = gpujobs.bills(HOMES, tariff=tariff)
    bills = by_meter(found)
    prices = 0.011 * (np.arange(48) // 2) + 0.12
    assert_allclose(bills.energy, (KWH @ prices).groupby("meter_id").sum(), rtol=1e-6)
    assert_allclose(bills.standing, 0.95 * 45)
    peaks = 2 * KWH.iloc[:, 32:39].max(axis=1)
    months = [peaks.index.get_level_values(0), pd.to_datetime(peaks.index.get_level_values(1)).month]
    expected = 0.15 * peaks.groupby(months).transform("max").groupby("meter_id").sum()
    assert_allclose(bills.demand, expected, rtol=1e-6)
    neutral = gpujobs.bills(HOMES, tariff=found, against=0.9, neutral=True)
    again = gpujobs.bills(HOMES, tariff=neutral)
    assert again.bills.bill.sum() == pytest.approx(0.9 * KWH.to_numpy().sum(), rel=1e-6)


def test_neutral_bands_say_that_they_collect_a_standing_charge():
    costs = pd.DataFrame({"hour": range(24), "p/kWh": range(24)})
    for against, is_said in ({"energy": 0.2, "standing": "50p/day"}, True), (0.2, False):
        found = gpujobs.bills(HOMES, design=2, costs=costs, against=against, neutral=True)
        assert ("charges_in_the_rates" in {notice.code for notice in found.notices}) == is_said


def test_export_that_was_not_read():
    times = pd.date_range("2025-06-01", periods=72, freq="h")
    use = pd.DataFrame(
        {"start": times, "import_kwh": 0.5 * (times.hour < 12), "export_kwh": times.hour // 12}
    )
    tariff = {"energy": 0.3, "export": 0.1}
    for readings in (use, gpujobs.ingest(use)):
        assert "export_not_read" in codes(gpujobs.bills(readings, tariff=tariff))
    found = gpujobs.bills(use, tariff=tariff, read={"flow": "net"})
    assert found.bills.export.item() == pytest.approx(3.6) and "export_not_read" not in codes(found)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("enrgy: 0.2", "unknown key enrgy"),
        ("energy: 0.2\nenergy: 0.3", "line 2: energy is given twice"),
        ("currency: GBP", "has no charge"),
        ("energy: [{price: '0,24'}]", "decimal point"),
        ("energy: [{price: .nan}]", "decimal point"),
        ("energy: [{price: 0,24}]", "A comma ends a value"),
        ("energy: 32,5 p/kWh", "decimal point"),
        ("standing: 0.5", "needs its period"),
        ("demand: 50 GBP/kW/year", "money per kW"),
        ("demand: [9 p/kW/day, 3 GBP/kW]", "per day and per month"),
        ("energy: [{table: spot.csv}, 0.1]", "plus: 0.15"),
        ("energy: 3 GBP/kW", "money per kWh"),
        ("demand: 3 GBP/kWh", "money per kW"),
        ("standing: {per_day: 9 GBP/month}", "money per day"),
        ("currency: GBP\nenergy: 0.2 EUR/kWh", "is in EUR, and the tariff is in GBP"),
        ("currency: USD\nenergy: 0.2", "tariff= is in USD, and against= is in GBP"),
        ("energy: [{price: 1, start: 7:00, end: 23:00}]", "no price for 00:00"),
        ("energy: [1, {price: 2, start: 7, end: 9}, {price: 3, days: Sun}]", "lines 2 and 3 both price"),
        ("energy: [1, {price: 2, start: 7:00}]", "both start and end"),
        ("energy: [1, {price: 2, season: winter}]", "season is 'winter'"),
        ("energy: [1, {price: 2, from: 01/02/2024}]", "such as 2025-04-01"),
        ("energy: [{price: 2, from: 2030-01-01}]", "tariff= lacks a price"),
        ("standing: {per_day: 19}\nenergy: 0.2", "no positive factor"),
    ],
)
def test_a_tariff_that_cannot_be_trusted_is_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        gpujobs.bills(HOMES, tariff=written(tmp_path, text, "t.yaml"), against=TIME_OF_USE, neutral=True)


def test_the_command_takes_numbers_and_a_run_of_segment(tmp_path):
    days = saved(HOMES, tmp_path / "days.parquet")
    segments = gpujobs.open_run(run("segment", input=days, k=3, output=tmp_path / "segments"))
    keys = {"tariff": 0.25, "against": "20p/kWh", "classes": segments.path, "output": tmp_path / "bills"}
    found = gpujobs.open_run(run("bills", input=days, **keys))
    assert found.changes.change_share.tolist() == [0.25] * 3
    assert set(found.changes.name) == set(segments.labels.name)
