"""Merging runs into bands must change nothing but the number of files that a task opens."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import run, slots, store
from pandas.testing import assert_frame_equal

from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.storage.identity import KeyRange
from gpujobs.storage.shuffle import runs
from gpujobs.storage.store import writer


def write_runs(folder, count):
    """Give the same keys to many runs, some in float32 and some in float64."""
    rng = np.random.default_rng(count)
    keys = np.append(rng.integers(2**64, size=200, dtype="u8"), np.array([0, 2**63, 2**64 - 1], "u8"))
    written = []
    for number in range(count):
        chosen = np.sort(rng.choice(keys, 30))
        values = (30 * number + np.arange(30)).astype(rng.choice(["f4", "f8"]))
        runs.write_run(folder, number, pa.record_batch({"meter_key": chosen, "value": values}))
        written += zip(chosen.tolist(), values.tolist(), strict=True)
    return sorted(written)


@pytest.mark.parametrize("count", [5, 49, 130])
def test_each_task_gets_its_rows_in_the_order_written(count, tmp_path):
    written = write_runs(tmp_path, count)
    for _ in range(2):  # as after a restart
        runs.merge_by_key(LocalEngine(), tmp_path)
    for tasks in (1, 32):
        found = []
        for task in range(tasks):
            keys = KeyRange().share(task, tasks)
            for rows in runs.rows_within(tmp_path, keys):
                found += zip(*rows.to_pydict().values(), strict=True)
        assert sorted(found, key=lambda row: row[0]) == written
    assert len(runs.runs_between(tmp_path, *keys)) <= max(count**0.5, min(count, 5))


def test_a_store_is_the_same_when_its_runs_are_merged(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    (tmp_path / "days").mkdir()
    for date in pd.date_range("2024-01-01", periods=9):
        day = pd.DataFrame(rng.uniform(0.2, 1, (40, 24)).astype("f4"), columns=slots(60))
        day.assign(meter_id=[f"m{n}" for n in range(40)], date=date).to_parquet(
            tmp_path / f"days/{date:%F}.parquet"
        )
    monkeypatch.setattr("gpujobs.ingestion.formats.staging.RUN_VALUES", 1)
    for name in ("LEAST_WINDOW_ROWS", "LEAST_TASK_ROWS"):
        monkeypatch.setattr(writer, name, 10)
    merged = []
    merge = runs.merge_runs
    for module in (runs, writer):
        monkeypatch.setattr(module, "MAX_UNMERGED", 2)
        monkeypatch.setattr(module, "merge_runs", lambda *given: merged.append(given[2]) or merge(*given))
    found = store(run("ingest", input=tmp_path / "days", output=tmp_path / "store"))
    expected = pd.read_parquet(tmp_path / "days").sort_values(["meter_id", "date"], ignore_index=True)
    assert merged == ["meter_key", "day"]
    assert_frame_equal(found[["meter_id", *slots(60)]], expected[["meter_id", *slots(60)]], check_dtype=False)
