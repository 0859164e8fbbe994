"""Feeder peaks against slow, obvious versions. Readings are quarter-hourly, so that kW differs from kWh."""

from math import hypot, pi, sqrt
from statistics import NormalDist, mean, median

import numpy as np
import pandas as pd
import pytest
from helpers import profile_frame, read_json, slots

import gpujobs
from gpujobs.planning.calibration import _widening
from gpujobs.planning.peaks import Sums, peak_columns

SLOTS = slots(15)
HOURS_PER_SLOT = 0.25
DAYS = 14
POWER_FACTOR = 0.8
SIZES_KVA = list(range(1, 100))


def plan(readings, customers, folder):
    model = gpujobs.segment(readings, k=1)
    gpujobs.feeder(
        model,
        customers=customers,
        bill_end="inclusive",
        power_factor=POWER_FACTOR,
        sizes_kva=SIZES_KVA,
        output=folder,
    )
    return pd.read_csv(folder / "feeder_peaks.csv", index_col="feeder")


def load_kw(readings):
    """Return the summed power of these meters in each slot of each date."""
    loads = []
    for _, meters in readings.groupby("date"):
        for slot in SLOTS:
            loads.append(sum(meters[slot].tolist()) / HOURS_PER_SLOT)
    return loads


def smallest_size(kw):
    return min(kva for kva in SIZES_KVA if kva * POWER_FACTOR >= kw)


RATINGS_KW = {"homes": 7.0, "roofs": 9.0, "roomy": 40.0}


@pytest.fixture(scope="module")
def metered(tmp_path_factory):
    """Give the peaks and true loads of three fully metered feeders. Export decides the size of one."""
    readings = profile_frame(meters=12, days=DAYS, minutes=15)
    customers = pd.DataFrame({"meter_id": readings.meter_id.unique(), "feeder": np.repeat([*RATINGS_KW], 4)})
    customers["rating_kw"] = customers.feeder.map(RATINGS_KW)
    feeder = np.repeat(customers.feeder.to_numpy(), DAYS)
    readings.loc[feeder == "roofs", SLOTS[52:60]] -= np.float32(1.5)
    peaks = plan(readings, customers, tmp_path_factory.mktemp("metered") / "plan")
    return peaks, {name: load_kw(readings[feeder == name]) for name in RATINGS_KW}


@pytest.mark.parametrize("feeder", RATINGS_KW)
def test_a_metered_feeder_has_its_measured_peaks_and_energy(feeder, metered):
    peaks, loads = metered
    found = peaks.loc[feeder]
    load = loads[feeder]
    assert found.expected_peak_kw == pytest.approx(max(load), rel=1e-5)
    assert found.peak_kw_90 == pytest.approx(max(load), rel=1e-5)
    assert found.reverse_peak_kw == pytest.approx(max(0, -min(load)), rel=1e-5)
    assert found.kwh == pytest.approx(sum(load) * HOURS_PER_SLOT, rel=1e-5)


@pytest.mark.parametrize("feeder", RATINGS_KW)
def test_hours_over_the_rating_count_load_and_export(feeder, metered):
    peaks, loads = metered
    over = [kw for kw in loads[feeder] if abs(kw) > RATINGS_KW[feeder]]
    assert peaks.hours_over_rating[feeder] == len(over) * HOURS_PER_SLOT


@pytest.mark.parametrize("feeder", RATINGS_KW)
def test_the_recommended_size_is_the_smallest_that_carries_load_and_export(feeder, metered):
    peaks, loads = metered
    assert peaks.recommended_kva[feeder] == smallest_size(max(map(abs, loads[feeder])))


def test_the_bound_of_billed_customers_is_the_model_error_times_the_reported_widening(tmp_path):
    """All meters are alike, so every draw gives the same peak and only the 3% of model error is left."""
    home = profile_frame(meters=1, days=DAYS, minutes=15)
    readings = pd.concat([home.assign(meter_id=f"twin-{number}") for number in range(8)])
    peak = 3 * max(load_kw(home))
    rating = 1.02 * peak
    bills = pd.DataFrame({"meter_id": ["a", "b", "c"], "feeder": "billed", "rating_kw": rating})
    bills = bills.assign(start="2024-01-01", end="2024-01-14", kwh=sum(load_kw(home)) * HOURS_PER_SLOT)

    found = plan(readings, bills, tmp_path / "plan").loc["billed"]

    widening = read_json(tmp_path / "plan")["peak_validation"]["widening"]
    assert widening > 1.1
    true_peak = NormalDist(peak, 0.03 * peak * widening)
    assert found.expected_peak_kw == pytest.approx(peak, rel=1e-4)
    assert found.peak_kw_90 == pytest.approx(true_peak.inv_cdf(0.9), rel=1e-4)
    assert found.overload_chance == pytest.approx(1 - true_peak.cdf(rating), abs=1e-3)
    assert found.recommended_kva == smallest_size(true_peak.inv_cdf(0.9))


def normal_of(draws, metered_peak, error, widening):
    """Return a normal curve with the spread of the draws' upper half, plus an error on the drawn part."""
    centre = median(draws)
    excess = mean(max(draw - centre, 0) for draw in draws)
    spread = excess * sqrt(2 * pi)  # a normal's mean excess is its deviation over this root
    return NormalDist(centre, widening * hypot(spread, error * (centre - metered_peak)))


def test_load_and_export_each_have_their_own_spread_and_widening():
    rng = np.random.default_rng(0)
    loads = 20 + rng.gamma(2, 2, 40)
    exports = 18 + rng.gamma(2, 3, 40)
    slots_over = rng.integers(9, size=40)
    sums = Sums(np.array([0]), loads[None], exports[None], slots_over[None])
    metered_kw = np.array([[5.0, -2.0, 1.0]])
    errors = np.array([[0.03], [0.13]])

    columns = peak_columns(sums, metered_kw, np.array([28.0]), errors, (1.8, 0.7), HOURS_PER_SLOT)

    found = pd.DataFrame(columns).iloc[0]
    load = normal_of(loads.tolist(), metered_peak=5, error=0.03, widening=1.8)
    export = normal_of(exports.tolist(), metered_peak=2, error=0.13, widening=0.7)
    assert found.expected_peak_kw == pytest.approx(load.median)
    assert found.peak_kw_90 == pytest.approx(load.inv_cdf(0.9))
    assert found.reverse_peak_kw == pytest.approx(export.median)
    assert found.reverse_peak_kw_90 == pytest.approx(export.inv_cdf(0.9))
    assert found.overload_chance == pytest.approx(1 - load.cdf(28) * export.cdf(28), abs=1e-4)
    assert found.hours_over_rating == pytest.approx(slots_over.mean() * HOURS_PER_SLOT)


def test_the_widening_is_the_ratio_of_the_true_spread_to_that_of_the_draws():
    true = np.random.default_rng(0).normal(50, 2 * 3, 20_000)
    peaks = np.array([true, np.full_like(true, 50), np.full_like(true, 3)])
    assert _widening(peaks, meters=10**6, limits=(0.1, 10)) == pytest.approx(2, rel=0.03)
