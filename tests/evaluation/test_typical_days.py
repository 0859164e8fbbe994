"""Typical days against pandas, and their standard errors against the spread over samples of meters."""

import numpy as np
import pandas as pd
import pytest

from gpujobs.evaluation.typical_days import RatioSums, typical_table


def cells_of(days, kwh, kinds):
    return {"date": kinds, "sums": np.column_stack([days, kwh])}


def test_the_table_has_each_class_and_kind_of_day_that_has_readings():
    rng = np.random.default_rng(0)
    days, kinds, classes = rng.integers(1, 30, 200), rng.integers(0, 5, 200), rng.integers(-1, 2, 200)
    kwh = rng.random((200, 48)) * days[:, None]
    sums = RatioSums.of(cells_of(days, kwh, kinds), classes, (2, 6))
    table = typical_table(sums, pd.DataFrame({"class": ["b", "a"]}, [1, 0]), "season", ["cold", "warm"])
    assert len(table) == 2 * 5 * 48
    row = table.query("`class` == 'b' and season == 'warm' and day_type == 'working' and time == '01:00'")
    own = (classes == 1) & (kinds == 3)
    assert row["meters"].item() == own.sum()
    assert row["days"].item() == days[own].sum()
    assert row["mean_kw"].item() == pytest.approx(2 * kwh[own, 2].sum() / days[own].sum())


def test_the_standard_error_is_the_spread_over_samples_of_meters():
    rng = np.random.default_rng(0)
    samples = np.repeat(np.arange(2000), 30)
    days = rng.integers(1, 60, len(samples))
    kwh = days * rng.gamma(4, size=len(samples))
    sums = RatioSums.of(cells_of(days, kwh, np.zeros_like(days)), samples, (2000, 1))
    assert np.sqrt(np.mean(sums.errors**2)) == pytest.approx(sums.means.std(), rel=0.05)
