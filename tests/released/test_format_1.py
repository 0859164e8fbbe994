"""What format version 1 wrote must open in every later release. Never regenerate format_1/."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import (
    ROOT,
    command,
    in_order,
    labels,
    profile_frame,
    read_json,
    refused,
    run,
    saved,
    store,
    wait_for,
)
from pandas.testing import assert_frame_equal

SAVED = ROOT / "tests/format_1"
STORE = SAVED / "store"


@pytest.mark.parametrize("model", sorted(SAVED.glob("cluster-*")), ids=lambda path: path.name)
def test_a_library_gives_its_own_labels(model, out):
    assigned = labels(run("assign", model=model, input=STORE, output=out))
    assert_frame_equal(assigned.drop(columns="confidence", errors="ignore"), labels(model), atol=1e-5)


def test_a_run_can_be_followed(out):
    assert (
        len(
            read_json(run("cluster", previous=SAVED / "cluster-kmeans", input=STORE, output=out))["previous"][
                "kept"
            ]
        )
        == 3
    )


@pytest.mark.parametrize("kind", ["tree", "pnn"])
def test_a_classifier(kind, out):
    assert_frame_equal(
        labels(run("classify", model=SAVED / kind, input=STORE, output=out)), labels(SAVED / "cluster-kmeans")
    )


def test_a_tariff(out):
    run("price", model=SAVED / "price", input=STORE, output=out)
    assert_frame_equal(
        *(in_order(pd.read_parquet(folder / "rates.parquet")) for folder in (out, SAVED / "price"))
    )


def test_a_store_can_be_added_to(tmp_path, out):
    shutil.copytree(STORE, out)
    (tmp_path / "a.csv").write_text("meter,time,kwh\n0000,2024-01-01 02:00,7\n")
    expected = store(STORE)
    expected.loc[0, "02:00"] = 7
    assert_frame_equal(store(run("ingest", input=tmp_path / "a.csv", output=out, append=True)), expected)


def test_a_later_format_or_a_damaged_model_is_refused(tmp_path, out, capsys):
    model = Path(shutil.copytree(SAVED / "cluster-kmeans", tmp_path / "later"))
    (model / "model/library.json").write_text(
        json.dumps(read_json(model, "model/library.json") | {"format_version": 2})
    )
    assert "Upgrade" in refused(capsys, "assign", model=model, input=STORE, output=out)
    (model / "model/library.npz").write_bytes(b"PK")
    assert "damaged" in refused(capsys, "assign", model=model, input=STORE, output=out)


def test_a_store_of_format_2_opens_and_remembers_its_layout(tmp_path, out):
    shutil.copytree(ROOT / "tests/format_2/store", out)
    expected = store(out)
    assert len(labels(run("cluster", input=out, k=3, output=tmp_path / "run"))) == len(expected) == 12
    expected.loc[0, "02:00"] = np.float32(0.5 + 0.25)
    (tmp_path / "a.csv").write_text("meter,time,value\n0000,2024-01-01 02:30,500\n")
    assert_frame_equal(store(run("ingest", input=tmp_path / "a.csv", output=out, append=True)), expected)


@pytest.mark.slow
def test_a_killed_migration_leaves_the_store_of_format_1(tmp_path, out):
    shutil.copytree(STORE, out)
    more = profile_frame(meters=300, days=400, minutes=120, start="2025-01-01")
    keys = {"input": saved(more, tmp_path / "more.parquet"), "output": out, "append": True}
    job = psutil.Popen(command("ingest", **keys))
    wait_for(lambda: list(tmp_path.glob(".out.unfinished/scratch/*/store/profiles/*")))
    job.kill()
    assert job.wait() != 0 and read_json(out, "run.json")["format_version"] == 1
    assert_frame_equal(store(out), store(STORE))
    assert_frame_equal(store(run("ingest", **keys)), in_order(pd.concat([store(STORE), more])))
