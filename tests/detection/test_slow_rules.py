"""The rules of docs/detect.md, applied to one day at a time, on readings shorter than an hour."""

from itertools import groupby
from statistics import median

import numpy as np
import pandas as pd
import pytest
from helpers import slots

import gpujobs

DATES = pd.date_range("2023-04-03", periods=84, unit="ms")  # within one quarter
HOUR = np.arange(0, 24, 0.25)
MIDDAY = range(10, 15)
NIGHT = [19, 20, 21, 22, 23, 0, 1, 2, 3, 4]
DARK = [23, 0, 1, 2]


def block(kw, start, end, every):
    """Return kW [date, quarter-hour] of a load that runs between these hours, once in so many days."""
    is_due = np.arange(len(DATES)) % every == 0
    is_on = (start <= HOUR) & (end > HOUR)
    return kw * np.outer(is_due, is_on)


HOUSE = np.random.default_rng(0).uniform(0.2, 0.4, (len(DATES), len(HOUR)))
# Each home lies on one side of one rule. Its verdicts for a car and for panels follow its power.
HOMES = {
    "plain": (HOUSE, "no", "no"),
    "fast charger": (HOUSE + block(7.2, 18, 21, every=4), "yes", "no"),
    "slow charger": (HOUSE + block(3.7, 18, 21, every=4), "yes", "no"),
    "household socket": (HOUSE + block(2.8, 18, 21, every=4), "no", "no"),
    "one hour of load": (HOUSE + block(7.2, 18, 19, every=4), "no", "no"),
    "rare visitor": (HOUSE + block(7.2, 18, 21, every=21), "no", "no"),
    "net panels": (HOUSE - block(4, 10, 15, every=2), "no", "yes"),
    "panels and an oven": (
        HOUSE - block(4, 10, 15, every=4) + block(2.5, 18, 19, every=4),
        "no",
        "yes",
    ),
    "small net panels": (HOUSE - block(0.38, 10, 15, every=2), "no", "yes"),
    "two days of export": (HOUSE - block(4, 10, 15, every=42), "no", "no"),
    "panels behind an import meter": (np.maximum(HOUSE - block(4, 10, 15, every=4), 0), "no", "yes"),
    "rare dips": (np.maximum(HOUSE - block(4, 10, 15, every=10), 0), "no", "no"),
    "battery": (HOUSE - block(4, 10, 15, every=2) - block(1.5, 0, 3, every=2), "no", "cannot tell"),
    "panels and rare dark export": (
        HOUSE - block(4, 10, 15, every=2) - block(1.5, 0, 3, every=12),
        "no",
        "yes",
    ),
}


def hourly_kw(home):
    return [[sum(day[4 * hour : 4 * hour + 4]) / 4 for hour in range(24)] for day in HOMES[home][0].tolist()]


def session_powers(days):
    """Return the highest excess of each run of two hours or more with an excess of 3.3 kW."""
    powers = []
    for day in days:
        imports = [max(kw, 0) for kw in day]
        base = sorted(imports)[5]
        excess = [kw - base for kw in imports]
        for is_high, hours in groupby(excess, key=lambda kw: kw >= 3.3):
            run = list(hours)
            if is_high and len(run) >= 2:
                powers.append(max(run))
    return powers


def car_verdict(days):
    """Judge a home that has no habit and no other heavy loads."""
    if len(session_powers(days)) >= 0.06 * len(days):
        return "yes"
    return "no"


def lowest(day, hours):
    return min(day[hour] for hour in hours)


def days_of_export(days, hours):
    return [day for day in days if lowest(day, hours) < -0.05]


def has_dip(day):
    night = lowest(day, NIGHT)
    return night >= 0.03 and lowest(day, MIDDAY) < min(0.05, night / 10)


def solar_verdict(days):
    by_day = len(days_of_export(days, MIDDAY))
    in_the_dark = len(days_of_export(days, DARK))
    exports_often = by_day >= max(3, 0.02 * len(days))
    if exports_often and in_the_dark <= by_day / 2:
        return "yes"
    if in_the_dark >= 0.02 * len(days):
        return "cannot tell"
    dips = [day for day in days if has_dip(day)]
    if len(dips) >= 0.15 * len(days):
        return "yes"
    return "no"


@pytest.fixture(scope="module", params=[15, 30], ids="{} minutes".format)
def equipment(request):
    minutes = request.param
    tables = []
    for home, (kw, *_) in HOMES.items():
        kwh = (kw / 4).reshape(len(DATES), -1, minutes // 15).sum(axis=2)
        table = pd.DataFrame(kwh.astype("f4"), columns=slots(minutes))
        table.insert(0, "meter_id", home)
        table.insert(1, "date", DATES)
        tables.append(table)
    return gpujobs.detect(pd.concat(tables)).equipment.set_index("meter_id")


def test_cars_are_those_of_the_slow_rule(equipment):
    slow = {home: car_verdict(hourly_kw(home)) for home in HOMES}
    assert slow == {home: car for home, (_, car, _) in HOMES.items()}
    assert equipment.car.to_dict() == slow


def test_panels_are_those_of_the_slow_rule(equipment):
    slow = {home: solar_verdict(hourly_kw(home)) for home in HOMES}
    assert slow == {home: solar for home, (_, _, solar) in HOMES.items()}
    assert equipment.solar.to_dict() == slow


# The job counts powers in bins, which are 7% wide for chargers and 15% wide for panels.


@pytest.mark.parametrize("home", ["fast charger", "slow charger"])
def test_a_charger_has_the_usual_power_of_its_sessions(home, equipment):
    usual = median(session_powers(hourly_kw(home)))
    allowance_for_the_house = 0.3
    assert equipment.charger_kw[home] == pytest.approx(usual - allowance_for_the_house, rel=0.07)


def test_panels_have_the_size_of_the_fall_from_night_to_midday(equipment):
    days = days_of_export(hourly_kw("net panels"), MIDDAY)
    falls = [lowest(day, NIGHT) - lowest(day, MIDDAY) for day in days]
    assert equipment.solar_kw["net panels"] == pytest.approx(np.quantile(falls, 0.98), rel=0.15)


def test_a_car_that_came_later_need_stand_out_only_among_the_bursts_since():
    dates = pd.date_range("2023-01-01", "2023-12-31", unit="ms")
    days = np.arange(len(dates))
    kw = np.random.default_rng(0).uniform(0.2, 0.4, (len(dates), 24))
    kw[days, days % 6] += 2.5
    kw[days, 8 + days % 6] += 2.5
    kw[(dates.month > 6) & (days % 4 == 0), 18:21] += 7.2  # 6% of the year's bursts, and 11% of those since
    table = pd.DataFrame(kw, columns=slots(60)).assign(meter_id="a", date=dates)
    assert gpujobs.detect(table).equipment.car.tolist() == ["yes"]
