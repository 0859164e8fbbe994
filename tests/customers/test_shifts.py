"""The rules by which a meter is said to have changed."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import profile_frame, saved, slots
from scipy.sparse import coo_array

from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.customers import migration, shifts
from gpujobs.workflow.inputs import table_at

PERIODS = shifts.Periods(earlier_end=944, new_start=945, last=1000)


def test_new_days_are_compared_with_the_last_weeks_and_with_a_year_ago():
    days = np.arange(1001)
    ago = 1000 - days[PERIODS.is_earlier(days)]
    assert {56, 120, 365, 365 + 55} <= set(ago)
    assert not {0, 55, 200, 300, 500, 730} & set(ago)


def verdict(earlier, now):
    """Judge a meter whose fortnights have these shares of their energy in the evening."""
    shares = np.array([*now, *earlier])
    sums = np.zeros((len(shares), 13))
    sums[:, 0] = 14
    sums[:, 4] = 1 - shares
    sums[:, 10] = shares
    block = np.arange(len(shares))
    meter = pa.DictionaryArray.from_arrays(np.zeros(len(shares), np.int32), ["a"])
    shard = {"meter": meter, "date": 2 * block + (block < len(now)), "sums": sums}
    return shifts._verdicts(PERIODS, pd.DataFrame(np.zeros((0, 12))), shard)[0]


def test_a_shift_counts_only_if_it_lasts_and_exceeds_the_meters_own_variation():
    steady = [0.38, 0.42] * 3
    assert verdict(steady, [0.8] * 4) == shifts.NEW_SHAPE
    assert verdict([0.1, 0.7] * 3, [0.8] * 4) == shifts.LEANING
    assert verdict(steady, [0.8, 0.8, 0.4, 0.8]) == shifts.SAME
    assert verdict(steady[:1], [0.8] * 4) == shifts.UNJUDGED


def test_a_shift_among_patterns_is_that_of_the_mean_day_and_passes_over_thin_fortnights():
    days_by_pattern = coo_array([[14, 0], [7, 0], [7, 7], [2, 6], [1, 0]])
    is_now = np.array([False, False, True, True, True])
    comparison = migration.Comparison(None, None, np.array([[0.0], [2.0]]), True, None)
    shift, noise = migration._lasting_shift(
        np.zeros(5, int), np.arange(5), is_now, days_by_pattern, comparison, 1
    )
    assert shift == pytest.approx([1.0])
    assert noise == pytest.approx([0.0])


@pytest.mark.parametrize(("movers", "changed"), [(2, 2), (20, 0)])
def test_a_shift_that_most_meters_make_is_the_season(tmp_path, movers, changed):
    frame = profile_frame(meters=20, days=140)
    frame[slots(60)] = np.float32(1)
    is_new = frame.date >= frame.date.max() - pd.Timedelta(days=55)
    frame.loc[is_new & (frame.meter_id.astype(int) < movers), "19:00"] = 20
    table = table_at(str(saved(frame, tmp_path / "days.parquet")))
    last = (frame.date.max() - pd.Timestamp("1970-01-01")).days
    periods = shifts.Periods(earlier_end=last - 56, new_start=last - 55, last=last)
    verdicts = shifts.judge(LocalEngine(), table, table, periods, tmp_path)
    found = verdicts.find(pa.array(frame.meter_id.unique(), pa.string()))
    assert np.sum(found == shifts.NEW_SHAPE) == changed
