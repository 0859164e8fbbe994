"""Invented days have the same energy whatever their noise and interval."""

import numpy as np
import pytest

from gpujobs.profiles.synthetic import _noise, invented_days


def test_noise_has_a_mean_of_one():
    assert _noise(np.random.default_rng(0), (100_000,), 0.5).mean() == pytest.approx(1, abs=0.01)


def test_long_slots_have_the_shape_of_hourly_ones():
    def shares(interval):
        kwh = invented_days(2000, np.arange(7), interval, np.random.default_rng(0))[0]
        by_quarter_day = kwh.sum(axis=(0, 1)).reshape(4, -1).sum(axis=1)
        return by_quarter_day / by_quarter_day.sum()

    assert shares(360) == pytest.approx(shares(60), abs=0.02)
