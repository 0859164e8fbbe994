"""Designed time-of-use bands, against a search of all bands and against planted costs."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import profile_frame

import gpujobs
from gpujobs.errors import InputError
from gpujobs.pricing.design import best_bands

HOMES = profile_frame(meters=30, days=20)
TIMES = pd.date_range("2024-01-01", periods=20 * 24, freq="h", name="start")
PLANTED = np.select([(TIMES.hour >= 22) | (TIMES.hour < 6), TIMES.hour < 17], [50.0, 100.0], 250.0)


def designed(costs, count=3, homes=HOMES):
    return gpujobs.bills(homes, design=count, costs=pd.Series(costs, TIMES, name="EUR/MWh"))


def squared_error(kwh, price, starts):
    ends = [*starts[1:], starts[0] + 24]
    bands = [np.arange(start, end) % 24 for start, end in zip(starts, ends, strict=True)]
    if min(map(len, bands)) < 2:
        return np.inf
    return sum(kwh[band] @ (price[band] - np.average(price[band], weights=kwh[band])) ** 2 for band in bands)


@pytest.mark.parametrize(("seed", "count"), list(enumerate([1, 2, 2, 3, 3, 3])))
def test_no_other_bands_have_less_error(seed, count):
    kwh, price = np.random.default_rng(seed).uniform(0.1, 1, (2, 24))
    least = min(squared_error(kwh, price, starts) for starts in combinations(range(24), count))
    assert squared_error(kwh, price, best_bands(kwh, kwh * price, count)) == pytest.approx(least)


def test_planted_bands_are_found_and_read_back():
    found = designed(PLANTED)
    assert "06:00-17:00 at 0.1; 17:00-22:00 at 0.25; 22:00-06:00 at 0.05 EUR/kWh" in found.summary[0]
    for trial in ("hidden_customers", "later_days"):
        assert found.metrics["design"][trial]["removed"] == pytest.approx(1)
        assert found.metrics["design"][trial]["revenue_gap"] == pytest.approx(0, abs=1e-9)
    again = gpujobs.bills(HOMES, tariff=found.path / "tariff.yaml")
    assert again.bills.equals(found.bills)
    assert found.warnings == []


def test_the_trial_on_later_days_has_not_seen_them():
    costs = np.where(TIMES.day > 10, 3 * np.roll(PLANTED, 4), PLANTED) / 1000
    kwh = HOMES.iloc[:, 2:].to_numpy(float).reshape(30, 2, -1)[:, 1]
    cost = kwh @ costs[240:]
    bills = kwh @ PLANTED[240:] / 1000

    def subsidy(bills):
        return np.maximum(bills * cost.sum() / bills.sum() - cost, 0).sum()

    trial = designed(1000 * costs).metrics["design"]["later_days"]
    assert trial["revenue_gap"] == pytest.approx(bills.sum() / cost.sum() - 1)
    assert trial["removed"] == pytest.approx(1 - subsidy(bills) / subsidy(kwh.sum(axis=1)))


def test_hidden_customers_are_not_fitted():
    """Each customer has two hours of its own, whose cost the other half cannot know."""
    homes = profile_frame(meters=12, days=20)
    homes.iloc[:, 2:] = np.repeat(np.repeat(np.eye(12, dtype="f4"), 2, axis=1), 20, axis=0)
    trials = designed(50.0 + TIMES.hour // 2 * 20, 12, homes).metrics["design"]
    assert trials["fitted"]["removed"] == pytest.approx(1)
    assert trials["hidden_customers"]["removed_by_slot_rates"] == pytest.approx(0, abs=1e-9)


def test_flat_costs_leave_nothing_to_remove():
    found = designed(80.0)
    assert found.metrics["design"]["hidden_customers"]["removed"] is None
    assert "no cross-subsidy to remove" in found.summary[1]


def test_one_customer_and_costs_of_other_dates():
    assert "cannot be tested" in designed(PLANTED, homes=HOMES[:20]).summary[1]
    with pytest.raises(InputError, match="No complete day of readings has costs"):
        designed(PLANTED, homes=profile_frame(start="2025-01-01"))
