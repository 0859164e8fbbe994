"""Meters and weather that break what a model assumes. All data is synthetic."""

from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from helpers import profile_frame, slots
from numpy.testing import assert_allclose

import gpujobs
from gpujobs.detection.midnight import joined_at_midnight, midnight_terms
from gpujobs.detection.signs import Signs, day_signs

DATES = pd.date_range("2023-01-01", periods=365)
DAY = np.arange(365)[:, None]
HOUR = np.arange(24) + 0.5
HALF_DAY = 6 - 2 * np.cos(2 * np.pi * (DAY + 10) / 365)
RNG = np.random.default_rng(0)
HOME = (0.25 + 0.6 * np.exp(-((HOUR - 19) ** 2) / 8)) * RNG.lognormal(0, 0.2, (365, 24))
SUN = np.cos(np.pi / 2 * np.clip((HOUR - 12) / HALF_DAY, -1, 1)) * (HALF_DAY - 3.7) * RNG.random((365, 1))
LAMPS = 4 * np.clip(np.abs(HOUR - 12) - HALF_DAY + 0.5, 0, 1) * RNG.normal(1, 0.02, (365, 24))
CELSIUS = 11 - 9 * np.cos((np.arange(365) - 15) / 58.1) + RNG.normal(0, 2, 365)
HEATING = 2 * np.maximum(15 - CELSIUS, 0)[:, None] / 24
AIR = pd.DataFrame({"date": DATES, "temperature (C)": CELSIUS})


def table_of(**meters):
    frame = profile_frame(meters=len(meters), days=365, start="2023-01-01")
    frame[slots(60)] = np.vstack(list(meters.values())).astype("f4")
    return frame.assign(meter_id=np.repeat(list(meters), 365))


def load(kw, first, hours, is_due):
    is_on = np.outer(is_due, (first < HOUR) & (first + hours > HOUR))
    return kw * is_on


@pytest.mark.parametrize("seed", range(5))
def test_sessions_and_bursts_are_the_runs_of_one_unbroken_series(seed):
    rng = np.random.default_rng(seed)
    kw = rng.choice([0, 2.5, 7], (92, 24), p=[0.3, 0.2, 0.5]).astype("f4")
    kw[:, 8:16] = 0  # the base
    days = np.arange(92) + rng.integers(20_000)
    terms = np.hstack([day_signs(kw, kw, days)[0], midnight_terms(kw, days)])
    found = Signs.of(joined_at_midnight(terms.sum(axis=0, keepdims=True)))

    def runs(least_kw):
        return [len(list(run)) for is_on, run in groupby(kw.ravel() >= least_kw) if is_on]

    assert found.bursts[0] == len(runs(2))
    assert found.sessions.sum() == sum(hours >= 2 for hours in runs(3.3))


def test_a_car_is_found_at_any_hour_of_the_day():
    car = load(7.2, 0, 2, np.random.default_rng(1).random(365) < 0.25)
    found = gpujobs.detect(table_of(**{f"h{hour}": HOME + np.roll(car, hour) for hour in range(24)}))
    assert (found.equipment.car == "yes").all()
    assert_allclose(found.equipment.charger_kw, 7.2, rtol=0.1)


def test_lights_have_no_panels_and_businesses_no_certain_car():
    rng = np.random.default_rng(2)
    varying = rng.uniform(4, 14, (365, 1))
    standby = rng.uniform(0.1, 0.3, (365, 24))
    is_open = DATES.day_of_week < 5
    meters = table_of(
        lights=LAMPS,
        dimmed=LAMPS * np.where(HOUR < 4, 0.2, 1),
        panels=np.maximum(HOME - SUN, 0),
        workshop=standby + load(7, 10, 3, is_open),
        hall=standby + load(varying, 18, 4, is_open),
        commuter=HOME + load(7.2, 18, 2, is_open),
    )
    found = gpujobs.detect(meters).equipment.set_index("meter_id")
    assert found.index[found.solar == "yes"].tolist() == ["panels"]
    assert found.index[found.car == "yes"].tolist() == ["commuter"]
    assert found.car_evidence[["workshop", "hall"]].str.contains("not look like a home").all()


def test_a_lack_of_sun_is_not_heating():
    meters = table_of(
        net=HOME - SUN,
        imported=np.maximum(4 * HOME - 4 * SUN, 0),
        heated=HOME + HEATING,
        both=HOME + HEATING - SUN,
    )
    result = gpujobs.weather(meters, temperature=AIR)
    found = result.response.set_index("meter_id").loc[["net", "imported", "heated", "both"]]
    assert found.response.tolist() == ["neither", "neither", "heats", "heats"]
    assert found.follows_sun.tolist() == [True, True, False, True]
    heating_kwh = 24 * HEATING.sum()
    assert_allclose(found.normal_heating_kwh / heating_kwh, [0, 0, 1, 1], atol=0.15)
    assert [notice.code for notice in result.notices if notice.level == "warning"] == ["follows_sun"]


@pytest.mark.parametrize("month", ["January", "July"])
def test_a_month_without_temperatures_keeps_its_season_in_the_normal_year(month):
    result = gpujobs.weather(table_of(a=HOME + HEATING), temperature=AIR[DATES.month_name() != month])
    assert result.response.normal_year_kwh[0] == pytest.approx((HOME + HEATING).sum(), rel=0.02)
    assert any(month in warning for warning in result.warnings)


def test_days_off_follow_the_weekend():
    meters = table_of(a=HOME + load(1, 0, 10, DATES.day_of_week.isin([4, 5])))
    found = gpujobs.weather(meters, temperature=AIR, weekend=["Fri", "Sat"]).response
    assert (found.day_off_kwh - found.workday_kwh)[0] == pytest.approx(10, rel=0.05)


def test_one_freak_day_does_not_raise_the_peak_at_another_temperature():
    rng = np.random.default_rng(3)
    homes = {f"m{number}": (HOME + HEATING) * rng.uniform(0.8, 1.2, HOME.shape) for number in range(12)}
    homes["m0"][200, 18:20] += [20, 22]
    meters = table_of(**homes)
    planned = gpujobs.feeder(
        model=gpujobs.segment(meters, k=2),
        customers=pd.DataFrame({"meter_id": list(homes), "feeder": ["a", "b"] * 6}),
        temperature=AIR,
        what_if=5,
    )
    daily_peaks = sum(list(homes.values())[::2]).max(axis=1)[np.abs(CELSIUS - 5) < 1]
    found = planned.feeder_peaks.set_index("feeder").what_if_peak_kw["a"]
    assert found == pytest.approx(daily_peaks.mean(), rel=0.07)
