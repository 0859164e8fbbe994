"""What format version 1 wrote must open in every later release. Never regenerate format_1/."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, in_order, labels, read_json, refused, run, store
from pandas.testing import assert_frame_equal

SAVED = ROOT / "tests/format_1"
STORE = SAVED / "store"


@pytest.mark.parametrize("model", sorted(SAVED.glob("cluster-*")), ids=lambda path: path.name)
def test_a_library_gives_its_own_labels(model, out):
    assert_frame_equal(labels(run("assign", model=model, input=STORE, output=out)), labels(model), atol=1e-5)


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
