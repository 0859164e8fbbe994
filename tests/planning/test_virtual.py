"""What is learnt of billed customers from their bills and from the metered ones."""

import numpy as np
from numpy.testing import assert_allclose

from gpujobs.planning.shapes import candidate_shapes
from gpujobs.planning.virtual import Metered, energy_features, fit_profiler
from gpujobs.profiles.calendar import DaysOff


def test_bills_give_a_level_and_each_month_against_it():
    januaries = [12, 24]
    july = 18
    months = np.array([*januaries, july])
    features = energy_features(np.zeros(3, int), months, np.array([600, 640, 155]), np.full(3, 31), 1)
    expected = np.full(13, np.nan)
    expected[0] = np.arcsinh(15)
    expected[1] = np.arcsinh(20) - np.arcsinh(15)
    expected[7] = np.arcsinh(5) - np.arcsinh(15)
    assert_allclose(features, [expected])


def test_homes_that_never_vary_give_every_estimate_the_shape_of_their_mean_day():
    days = np.array([np.ones(24), np.arange(24) / 11.5, np.arange(24)[::-1] / 11.5], np.float32)
    classes = np.repeat([0, 1, 2], [30, 20, 10])
    dates = np.arange(19_700, 19_728)
    meter = np.repeat(np.arange(60), 28)
    kwh = days[classes[meter]]
    metered = Metered(
        meter, np.tile(dates, 60), kwh, classes, np.empty((60, 0)), kwh.sum(axis=1), np.arange(60)
    )
    train = np.ones(60, bool)
    profiler = fit_profiler(metered, train, 3, {"year": "01-01"}, DaysOff())
    for shapes in candidate_shapes(metered, train, profiler, dates, None).values():
        found = shapes.days[-1]
        assert_allclose(found / found.mean(), np.tile(kwh.mean(axis=0), (28, 1)), rtol=1e-4)
