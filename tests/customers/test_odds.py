"""Odds ratios and their significance, against arithmetic by hand."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.special import log_softmax

from gpujobs.customers.multinomial import RIDGE, fit_multinomial, information
from gpujobs.customers.odds import odds_ratios
from gpujobs.customers.regression import Design, _meter_moments
from gpujobs.storage.lookup import ByMeter

CLUSTERS = 20


def odds_of(coefficients):
    """Two values of one attribute, with a day of each of many meters in every cluster."""
    counts = np.full((2, CLUSTERS), 1000.0)
    terms = pd.DataFrame({"attribute": "kind", "value": ["a", "b"], "meters": 20_000, "rows": 20_000})
    covariance = 0.01 * np.eye(counts.size)
    as_of_time = counts * np.nan, np.zeros(2, bool)
    return odds_ratios(
        terms, counts, counts.sum(axis=0), coefficients, covariance, (counts, counts), *as_of_time
    )


def test_a_ratio_and_its_interval():
    coefficients = np.zeros((2, CLUSTERS))
    coefficients[0, 3] = 0.7
    found = odds_of(coefficients).query("value == 'a' and position == 3").iloc[0]
    error = np.sqrt(0.02 * (1 + 1 / (CLUSTERS - 1))) * 1000 / 999
    assert_allclose(
        np.log([found.low, found.odds_ratio, found.high]),
        0.7 + np.array([-1, 0, 1]) * stats.t.ppf(0.975, 999) * error,
    )
    assert_allclose(found.p_value, 2 * stats.t.sf(0.7 / error, 999))
    assert found.linked and found.significant


def test_one_small_p_value_among_many_is_not_significant():
    coefficients = np.zeros((2, CLUSTERS))
    coefficients[0, 3] = 0.36
    odds = odds_of(coefficients)
    assert 0.005 < odds.p_value.min() < 0.05 and not odds.significant.any()


def test_the_sums_behind_the_intervals_are_those_of_a_loop_over_meters():
    rng = np.random.default_rng(0)
    ids = pd.Index([f"m{number}" for number in range(30)])
    days = rng.integers(0, 9, (30, 3))
    value = np.arange(30) % 2
    combinations = pd.DataFrame({"kind": pd.Categorical(["a", "b"])})
    design = Design(combinations, pd.DataFrame(index=[0]), ByMeter.of(ids, value), 3, None)
    shard = {
        "meter": pa.DictionaryArray.from_arrays(np.repeat(np.arange(30, dtype="i4"), 3), list(ids)),
        "date": np.tile(np.arange(3), 30),
        "sums": days.reshape(-1, 1).astype(float),
    }
    meat, meters, inside, outside = _meter_moments(shard, design, np.eye(2), np.zeros((2, 3)))
    scores = [np.outer(np.eye(2)[v], row - row.mean()).ravel() for v, row in zip(value, days, strict=True)]
    assert_allclose(meat, sum(np.outer(score, score) for score in scores), atol=1e-9)
    assert meters.tolist() == [15, 15]
    assert_allclose(inside, [(days[value == v] ** 2).sum(axis=0) for v in (0, 1)])
    assert_allclose(outside, [(days[value != v] ** 2).sum(axis=0) for v in (0, 1)])


def test_the_information_is_the_curvature_of_the_loss():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 2))
    counts = rng.integers(1, 9, (30, 3))
    coefficients = rng.normal(size=(2, 3))

    def loss(flat):
        return RIDGE / 2 * flat @ flat - np.sum(counts * log_softmax(X @ flat.reshape(2, 3), axis=1))

    def gradient(flat):
        return approx_fprime(flat, loss, 1e-5)

    curvature = approx_fprime(coefficients.ravel(), gradient, 1e-4)
    assert_allclose(information(X, counts.sum(axis=1), coefficients), curvature, atol=0.02)


@pytest.mark.parametrize("scale", [1, 1e6])
def test_the_fit_leaves_no_newton_step_to_take(scale):
    """The counts range from a street's to a nation's, and one value never meets one cluster."""
    rng = np.random.default_rng(0)
    X = pd.get_dummies(pd.DataFrame(rng.choice(list("abc"), (200, 4), p=[0.02, 0.18, 0.8]))).to_numpy(float)
    counts = scale * rng.poisson(np.exp(X @ rng.normal(0, 0.5, (12, 5))))
    counts[X[:, 0] == 1, 2] = 0
    coefficients, _ = fit_multinomial(X, counts)
    totals = counts.sum(axis=1)
    fitted = totals[:, None] * np.exp(log_softmax(X @ coefficients, axis=1))
    gradient = X.T @ (counts - fitted) - RIDGE * coefficients
    assert np.abs(np.linalg.solve(information(X, totals, coefficients), gradient.ravel())).max() < 1e-3
