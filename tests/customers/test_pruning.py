"""The tree is pruned as C4.5 does."""

import numpy as np
import pytest

from gpujobs.customers.classifiers import _likely_errors, fit_tree


@pytest.mark.parametrize(("rows", "limit"), [(6, 0.206), (9, 0.143), (1, 0.750)])
def test_the_upper_limits_of_quinlans_example(rows, limit):
    assert _likely_errors(np.array([rows, 0.0])) / rows == pytest.approx(limit, abs=5e-4)


def test_splits_that_only_fit_noise_are_pruned():
    rng = np.random.default_rng(0)
    X = rng.random((2000, 1))
    y = ((X[:, 0] > 0.5) ^ (rng.random(len(X)) < 0.1)).astype(int)
    rules = fit_tree(X, y, np.arange(len(X)), 200, 0)
    assert len(rules.classes) < 12
    assert (rules.predict(np.linspace(0.02, 0.98, 48)[:, None]) == np.repeat([0, 1], 24)).all()
