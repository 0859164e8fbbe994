"""Looking up, counting and sampling meters by their keys, against sets and dicts."""

import numpy as np
import pyarrow as pa
import pytest

from gpujobs.compute.sampling import draws
from gpujobs.profiles.meter_sample import key_cutoff, whole_meters
from gpujobs.storage.identity import distinct_meters, lowest_keys, row_keys, text_keys
from gpujobs.storage.lookup import ByMeter

IDS = [f"m{number}" for number in range(3000)]


@pytest.mark.parametrize("listed", [0, 1, 50])
def test_a_lookup_is_that_of_a_dict(listed):
    values = np.random.default_rng(0).random((listed, 2))
    known = dict(zip(IDS, values.tolist(), strict=False))
    found = ByMeter.of(IDS[:listed], values).find(pa.array(IDS[99::-1]), [-1, -2])
    assert found.tolist() == [known.get(meter, [-1, -2]) for meter in IDS[99::-1]]


@pytest.mark.parametrize(("capacity", "error"), [(3001, 0), (900, 0.1)])
def test_repeated_meters_are_counted_once(capacity, error):
    lowest = lowest_keys(text_keys(pa.array(IDS * 2)), capacity)
    assert distinct_meters(lowest, capacity) == pytest.approx(len(IDS), rel=error)


@pytest.mark.parametrize("share", [0.1, 7.0])
def test_a_sample_has_every_day_of_the_meters_that_are_drawn(share):
    meters = pa.array(IDS * 3)
    dates = np.repeat(np.arange(3, dtype=np.int32), len(IDS))
    shard = {"meter": meters, "date": dates, "key": row_keys(meters, dates)}
    drawn = np.array(IDS)[draws(text_keys(pa.array(IDS)), 5) < share].tolist()
    assert whole_meters(shard, key_cutoff(share), 5)["meter"].to_pylist() == drawn * 3
