"""Codes, zeros and stuck values in temperatures, prices, bills and ratings. All data is synthetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.customers import read_customers
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.ingestion.side_tables.ratings import Supply, read_ratings
from gpujobs.ingestion.side_tables.temperatures import read_temperatures
from gpujobs.pricing.price_tables import PriceReader, TableKeys

LEFT_OUT, IN_DOUBT = ["values_left_out"], ["values_in_doubt"]
HOURS = pd.date_range("2023-04-01", periods=180 * 24, freq="h")
DAY = np.arange(len(HOURS)) // 24
NOISE = np.random.default_rng(0).normal(size=len(HOURS))
CELSIUS = (DAY / 7 + 2 * NOISE[DAY] + 4 * np.sin(HOURS.hour.to_numpy() / 24 * 2 * np.pi)).round()
PRICES = (80 + 20 * NOISE).round(2)


def saved(tmp_path, **columns):
    pd.DataFrame(columns).to_csv(tmp_path / "table.csv", index=False)
    return str(tmp_path / "table.csv")


def codes(notices):
    return [notice.code for notice in notices if notice.code.startswith("values_")]


def temperatures(values, tmp_path, times=HOURS):
    found = read_temperatures(saved(tmp_path, time=times, temperature=values), ReadSettings(), None, "C")
    return found.celsius[0], codes(found.notices)


@pytest.mark.parametrize(("value", "days"), [(0, 21), (0, 1), (13.2, 30), (-40, 6)])
def test_days_of_one_false_temperature_are_missing(value, days, tmp_path):
    is_false = np.isin(DAY, range(140, 140 + days))
    means, warnings = temperatures(np.where(is_false, value, CELSIUS), tmp_path)
    assert warnings == LEFT_OUT
    assert_allclose(means, np.where(is_false, np.nan, CELSIUS).reshape(-1, 24).mean(axis=1))


def test_hours_written_as_zero_do_not_cool_their_days(tmp_path):
    means, warnings = temperatures(np.where(HOURS.hour % 4, CELSIUS, 0), tmp_path)
    assert warnings == LEFT_OUT
    mild = CELSIUS.reshape(-1, 24).min(axis=1) > 2  # on colder days, a zero may be real
    assert_allclose(means[mild], CELSIUS.reshape(-1, 24).mean(axis=1)[mild], atol=0.3)


def test_real_zeros_cold_snaps_and_tropical_days_survive_and_another_unit_is_warned_of(tmp_path):
    snap = CELSIUS - np.clip(21 - 7 * np.abs(DAY - 30), 0, None)
    means, warnings = temperatures(snap, tmp_path)
    assert (snap == 0).any() and not warnings
    assert_allclose(means, snap.reshape(-1, 24).mean(axis=1))
    tropical = (28 + 0.4 * NOISE[:180]).round()
    means, warnings = temperatures(tropical, tmp_path, HOURS[::24])
    assert (means.tolist(), warnings) == (tropical.tolist(), [])
    assert temperatures(np.where(DAY < 20, CELSIUS * 1.8 + 32, CELSIUS), tmp_path)[1] == IN_DOUBT


SPIKY = np.select([np.arange(len(DAY)) == 50, np.arange(len(DAY)) == 90], [17_500, -999.99], PRICES)


@pytest.mark.parametrize(
    ("written", "is_blank", "expected"),
    [
        (SPIKY, False, []),
        (np.where(DAY % 7 < 2, 0, PRICES), False, []),
        (np.where(NOISE > 3, -9999, PRICES), NOISE > 3, LEFT_OUT),
        (np.where(NOISE > 3, 9999.99, PRICES), NOISE > 3, LEFT_OUT),
        (np.where(DAY // 7 == 3, 0, PRICES), False, IN_DOUBT),
        (np.where(DAY > 99, PRICES / 1000, PRICES), False, IN_DOUBT),
    ],
)
def test_codes_among_prices_are_blank_and_spikes_survive(written, is_blank, expected, tmp_path):
    reader = PriceReader(ReadSettings())
    curves = reader.curves(saved(tmp_path, start=HOURS, price=written), "prices", "price", TableKeys())
    assert codes(reader.notices) == expected
    assert_allclose(curves.values.ravel(), np.where(is_blank, np.nan, written), rtol=1e-6)


@pytest.mark.parametrize(
    ("rows", "value", "is_kept", "expected"),
    [
        ([5], 999, True, []),
        ([5, 17], 0, True, []),
        ([5, 6], 999_999, False, LEFT_OUT),
        ([5], -9999, False, LEFT_OUT),
        (range(12), 99_999, False, LEFT_OUT),
        ([5], 254_000, True, IN_DOUBT),
        ([0, 12, 24], 0, True, IN_DOUBT),
    ],
)
def test_codes_among_bills_are_left_out(rows, value, is_kept, expected, tmp_path):
    kwh = 250.0 + np.arange(48)
    kwh[rows] = value
    months = [f"2023-{month:02}" for month in range(1, 13)] * 4
    name = saved(tmp_path, meter_id=np.repeat(list("abcd"), 12), feeder="F", month=months, kwh=kwh)
    customers = read_customers(name, ReadSettings(), None, pd.Index([]), None)
    assert codes(customers.table.notices) == expected
    assert customers.bills.kwh.tolist() == (kwh if is_kept else np.delete(kwh, rows)).tolist()


@pytest.mark.parametrize(
    ("kva", "expected"), [(5, []), (20_000, []), (9999, LEFT_OUT), (315_000, IN_DOUBT), (0.315, IN_DOUBT)]
)
def test_a_code_is_no_rating_and_another_unit_is_warned_of(kva, expected, tmp_path):
    name = saved(tmp_path, feeder=list("ABC"), rating_kva=[50, 100, kva])
    table = read_side_table(name, "ratings", ReadSettings(), ("feeder",))
    assert read_ratings(table, "feeder", Supply(1.0)).get("C") == (None if expected == LEFT_OUT else kva)
    assert codes(table.notices) == expected
