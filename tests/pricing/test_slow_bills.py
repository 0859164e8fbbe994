"""Bills against sums over single readings. These are half-hourly, so that kW differs from kWh."""

import pandas as pd
import pytest
from helpers import profile_frame, read_json, slots

import gpujobs

SLOTS = slots(30)
BANDS = "start,end,days,p/kWh\n00:00,24:00,,20\n00:30,05:30,,8\n16:30,20:00,Mon-Fri,45\n"


def price_at(date, slot):
    if "00:30" <= slot < "05:30":
        return 8
    if "16:30" <= slot < "20:00" and date.day_of_week < 5:
        return 45
    return 20


@pytest.fixture(scope="module")
def readings():
    frame = profile_frame(meters=9, days=14, minutes=30)
    # One large customer at the dearest time sets a mean over groups far from a mean over energy.
    frame.loc[frame.meter_id == "0002", SLOTS] *= 20
    return frame


@pytest.fixture(scope="module")
def days(readings):
    """Give the energy and the real-time cost of each meter's days."""
    rows = []
    for day in readings.to_dict("records"):
        energy = sum(day[slot] for slot in SLOTS)
        cost = sum(day[slot] * price_at(day["date"], slot) for slot in SLOTS)
        rows.append({"meter_id": day["meter_id"], "date": day["date"], "energy": energy, "cost": cost})
    return pd.DataFrame(rows)


@pytest.fixture(scope="module", params=["day", "customer"])
def output(request, readings, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bills")
    (folder / "bands.csv").write_text(BANDS, "utf-8")
    gpujobs.price(
        readings, prices=folder / "bands.csv", level=request.param, rho=2, audit=False, output=folder / "run"
    )
    return folder / "run"


@pytest.fixture(scope="module")
def charged(days, output):
    """Give each day with the group and the rate that the job chose, and its bill at that rate."""
    rates = pd.read_parquet(output / "rates.parquet").filter(["meter_id", "date", "group", "rate"])
    table = days.merge(rates)
    table["bill"] = table.rate * table.energy
    return table


def by_meter(output, column):
    return pd.read_parquet(output / "bills.parquet").set_index("meter_id")[column].to_dict()


def total_by(table, key, column):
    return pytest.approx(table.groupby(key)[column].sum().to_dict(), rel=1e-5)


def flat_rate(days):
    """Return the one price that recovers the whole cost."""
    return days.cost.sum() / days.energy.sum()


def test_the_real_time_bill_is_each_reading_at_its_own_price(days, output):
    assert by_meter(output, "energy") == total_by(days, "meter_id", "energy")
    assert by_meter(output, "real_time_bill") == total_by(days, "meter_id", "cost")


def test_the_bill_is_each_days_energy_at_its_rate(charged, output):
    assert by_meter(output, "bill") == total_by(charged, "meter_id", "bill")


def test_the_revenue_is_the_sum_of_the_bills(charged, output):
    revenue = read_json(output)["revenue"]
    assert revenue["real_time"] == pytest.approx(charged.cost.sum())
    assert revenue["tariff"] == pytest.approx(charged.bill.sum())


def test_the_flat_rate_recovers_the_whole_cost(days, output):
    assert read_json(output)["revenue"]["flat_rate"] == pytest.approx(flat_rate(days))


def test_a_gain_is_the_bill_at_the_flat_rate_less_the_bill(days, charged, output):
    gains = charged.assign(gain=flat_rate(days) * charged.energy - charged.bill)
    groups = pd.read_csv(output / "groups.csv", index_col="group")
    assert by_meter(output, "gain_against_flat") == total_by(gains, "meter_id", "gain")
    assert groups.gain_against_flat.to_dict() == total_by(gains, "group", "gain")
