"""Small conversions on which every reading depends, against the standard library and sums by hand."""

from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpujobs.ingestion.daily.days import Days, at_interval
from gpujobs.ingestion.parsing.dates import parse_stamp


@pytest.mark.parametrize("text", ["03-Feb-00", "03-Feb-24", "03-Feb-68", "03-Feb-70", "03-Feb-99"])
def test_a_year_of_two_digits_is_in_the_century_that_python_gives_it(text):
    assert parse_stamp(text)[0] == datetime.strptime(text, "%d-%b-%y").timetuple()[:3]


@pytest.mark.parametrize(("own", "wanted"), [(60, 30), (30, 60), (20, 30), (1440, 15)])
def test_another_interval_has_the_energy_of_its_minutes(own, wanted):
    kwh = np.random.default_rng(0).random((1, 1440 // own), "f4")
    by_minute = np.repeat(kwh[0] / own, own)
    found = at_interval(Days(np.zeros(1, int), np.zeros(1, int), kwh), wanted)
    assert_allclose(found.kwh[0], by_minute.reshape(-1, wanted).sum(axis=1), rtol=1e-5)
