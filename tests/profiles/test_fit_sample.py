"""The sample to fit: what it holds, what it depends on, and how little of a store it reads."""

import numpy as np
import pandas as pd
import pytest
from helpers import profile_frame, run, saved

from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.profiles.fit_sample import draw_sample
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import load_rows
from gpujobs.storage.columns import meter_keys
from gpujobs.storage.store import reader
from gpujobs.workflow.inputs import table_at

METERS, DAYS = 2000, 40


@pytest.fixture(autouse=True)
def nothing_is_small(monkeypatch):
    monkeypatch.setattr("gpujobs.profiles.rows.MAX_KEPT_ROWS", 0)


@pytest.fixture(scope="module")
def layouts(tmp_path_factory):
    """The same days as a store with small parts and row groups, and as one shuffled table."""
    folder = tmp_path_factory.mktemp("layouts")
    frame = profile_frame(METERS, DAYS, minutes=240)
    frame.loc[::11, "04:00"] = np.nan
    shuffled = saved(frame.sample(frac=1, random_state=0), folder / "all.parquet", row_group_size=7000)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gpujobs.storage.store.parts.GROUP_ROWS", 200)
        for _, nights in frame.groupby(frame.date.rank(method="dense").sub(1) // 4):
            nights = saved(nights, folder / "nights.parquet")
            run("ingest", "clean.max_missing=0", input=nights, output=folder / "store", append=True)
    return folder / "store", shuffled


def sampled(path, size, seed=0, required=(), **preparation):
    preparation = Preparation(**preparation)
    rows = load_rows(LocalEngine(), table_at(str(path), preparation.selects), preparation, path.parent)
    found = draw_sample(rows, size, seed, np.array(required, np.uint64)).shards.gather(meter_keys)
    frame = pd.DataFrame({"key": found["key"], "meter": found["meter"].to_pylist(), "date": found["date"]})
    return frame.sort_values("key", ignore_index=True)


@pytest.mark.parametrize("keys", [{}, {"days": "saturday"}, {"start": "2024-01-07", "end": "2024-01-09"}])
@pytest.mark.parametrize("size", [100, 1500, 5000])
def test_the_sample_has_its_size_and_does_not_depend_on_the_files(layouts, size, keys):
    from_store, from_table = (sampled(path, size, **keys) for path in layouts)
    assert len(from_store) == size
    pd.testing.assert_frame_equal(from_store, from_table)


def test_another_seed_draws_other_rows(layouts):
    first, second = (sampled(layouts[0], 2000, seed) for seed in (0, 1))
    assert first.key.isin(second.key).mean() < 0.3


def test_the_sample_is_spread_over_all_dates_and_all_meters(layouts):
    sample = sampled(layouts[0], 4000)
    by_date = sample.groupby("date").size()
    assert len(by_date) == DAYS
    assert by_date.between(60, 140).all()
    # Independent draws would reach 1 - exp(-2) of the meters.
    assert sample.meter.nunique() > 0.84 * METERS


def test_most_of_a_store_is_not_decoded(layouts, monkeypatch):
    decoded = []
    decode = reader._decoded
    monkeypatch.setattr(
        reader, "_decoded", lambda batch, *args: decoded.append(len(batch)) or decode(batch, *args)
    )
    sampled(layouts[0], 400)
    assert 400 < sum(decoded) < 0.2 * METERS * DAYS


def test_required_rows_are_always_taken(layouts):
    required = sampled(layouts[1], None).key[::3000]
    assert required.isin(sampled(layouts[0], 200, required=required).key).all()


def test_an_input_with_no_more_rows_than_the_sample_is_taken_whole(layouts):
    complete = len(pd.read_parquet(layouts[1]).dropna())
    assert len(sampled(layouts[1], complete)) == len(sampled(layouts[1], None)) == complete
