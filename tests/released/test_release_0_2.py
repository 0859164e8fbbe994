"""What release 0.2.0 wrote and pickled must work in every later release."""

import pickle
import shutil

import pandas as pd
import pytest
import yaml
from helpers import ROOT, flattened, in_order, labels, profile_frame, read_json, run, saved, store
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone

import gpujobs

RELEASED = ROOT / "tests/released/0.2.0"
RUNS = RELEASED / "runs"
STORE = RUNS / "store"


def test_pickled_estimators_load_predict_and_refit():
    pickled = pickle.loads((RELEASED / "estimators.pickle").read_bytes())
    assert len(pickled["estimators"]) == 11
    for model in pickled["estimators"].values():
        assert_array_equal(model.predict(pickled["X"]), model.labels_)
        assert_array_equal(clone(model).fit(pickled["X"]).labels_, model.labels_)


@pytest.mark.parametrize("job", read_json(RELEASED, "keys.json"))
def test_every_key_keeps_its_default(job, capsys):
    run(job, "--cfg", "job")
    now = dict(flattened(yaml.safe_load(capsys.readouterr().out)))
    assert now.items() >= read_json(RELEASED, "keys.json")[job].items()


@pytest.mark.parametrize("model", sorted(RUNS.glob("cluster-*")), ids=lambda path: path.name)
def test_a_library_opens_and_gives_its_labels(model, out):
    assert gpujobs.open_run(model).patterns["size"].sum() == len(labels(model))
    assert_frame_equal(labels(run("assign", model=model, input=STORE, output=out)), labels(model), atol=1e-5)


@pytest.mark.parametrize("kind", ["tree", "pnn"])
def test_a_classifier(kind, out):
    assert_frame_equal(
        labels(run("classify", model=RUNS / kind, input=STORE, output=out)), labels(RUNS / "cluster-kmeans")
    )


def test_a_tariff(out):
    run("price", model=RUNS / "price", input=STORE, output=out)
    assert_frame_equal(
        *(in_order(pd.read_parquet(folder / "rates.parquet")) for folder in (out, RUNS / "price"))
    )


def test_a_store_and_its_labels_take_another_night(tmp_path, out):
    grown = shutil.copytree(STORE, tmp_path / "store")
    shutil.copytree(RUNS / "labels", out)
    night = profile_frame(meters=9, days=1, minutes=120, start="2024-01-13")
    run("ingest", input=saved(night, tmp_path / "night.parquet"), output=grown, append=True)
    assert_frame_equal(store(grown), in_order(pd.concat([store(STORE), night])))
    keys = {"model": RUNS / "cluster-kmeans", "input": grown}
    run("assign", **keys, output=out, append=True)
    assert read_json(out)["rows"] == 9
    assert_frame_equal(labels(out), labels(run("assign", **keys, output=tmp_path / "fresh")))
