"""Invented days have the same energy whatever their noise and interval."""

import numpy as np
import pytest
from helpers import refused, run, store

from gpujobs.profiles.synthetic import _noise, invented_days


def test_noise_has_a_mean_of_one():
    assert _noise(np.random.default_rng(0), (100_000,), 0.5).mean() == pytest.approx(1, abs=0.01)


def test_long_slots_have_the_shape_of_hourly_ones():
    def shares(interval):
        kwh = invented_days(2000, np.arange(7), interval, np.random.default_rng(0))[0]
        by_quarter_day = kwh.sum(axis=(0, 1)).reshape(4, -1).sum(axis=1)
        return by_quarter_day / by_quarter_day.sum()

    assert shares(360) == pytest.approx(shares(60), abs=0.02)


def test_the_export_holds_the_stores_readings(tmp_path):
    run("synth", export=True, meters=6, days=20, interval=60, output=tmp_path / "data")
    run("ingest", input=tmp_path / "data/history.csv", output=tmp_path / "read")
    assert len(store(tmp_path / "read")) == 6 * 19
    run("ingest", input=tmp_path / "data/night.csv", output=tmp_path / "read", append=True)
    read, made = (store(tmp_path / name).filter(like=":").to_numpy() for name in ("read", "data"))
    assert made.shape == (120, 24)
    assert read == pytest.approx(made, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "cause"), [({"meters": 10**6}, "at most"), ({"days": 1}, "days=2"), ({"input": "a"}, "input=")]
)
def test_an_export_that_cannot_be_made_is_refused(keys, cause, capsys, tmp_path):
    assert cause in refused(capsys, "synth", export=True, output=tmp_path / "data", **keys)
