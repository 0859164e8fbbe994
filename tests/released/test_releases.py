"""What releases 0.2.0 and 0.3.0 wrote and pickled must work in every later release."""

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

RELEASES = [ROOT / "tests/released" / version for version in ("0.2.0", "0.3.0")]


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def runs(request):
    return request.param / "runs"


def test_pickled_estimators_load_predict_and_refit(runs):
    pickled = pickle.loads((runs.parent / "estimators.pickle").read_bytes())
    assert len(pickled["estimators"]) == 11
    for model in pickled["estimators"].values():
        assert_array_equal(model.predict(pickled["X"]), model.labels_)
        assert_array_equal(clone(model).fit(pickled["X"]).labels_, model.labels_)


@pytest.mark.parametrize(
    ("version", "job"), [(folder.name, job) for folder in RELEASES for job in read_json(folder, "keys.json")]
)
def test_every_key_keeps_its_default(version, job, capsys):
    run(job, "--cfg", "job")
    now = dict(flattened(yaml.safe_load(capsys.readouterr().out)))
    assert now.items() >= read_json(ROOT / "tests/released" / version, "keys.json")[job].items()


@pytest.mark.parametrize(
    "model",
    [model for folder in RELEASES for model in sorted(folder.glob("runs/cluster-*"))],
    ids=lambda path: f"{path.parts[-3]}-{path.name}",
)
def test_a_library_opens_and_gives_its_labels(model, out):
    assert gpujobs.open_run(model).patterns["size"].sum() == len(labels(model))
    assert_frame_equal(
        labels(run("assign", model=model, input=model.parent / "store", output=out)).drop(
            columns="confidence", errors="ignore"
        ),
        labels(model),
        atol=1e-5,
    )


@pytest.mark.parametrize("kind", ["tree", "pnn"])
def test_a_classifier(runs, kind, out):
    assert_frame_equal(
        labels(run("classify", model=runs / kind, input=runs / "store", output=out)),
        labels(runs / "cluster-kmeans"),
    )


def test_a_tariff(runs, out):
    run("price", model=runs / "price", input=runs / "store", output=out)
    assert_frame_equal(
        *(in_order(pd.read_parquet(folder / "rates.parquet")) for folder in (out, runs / "price"))
    )


def test_a_store_and_its_labels_take_another_night(runs, tmp_path, out):
    grown = shutil.copytree(runs / "store", tmp_path / "store")
    shutil.copytree(runs / "labels", out)
    night = profile_frame(meters=9, days=1, minutes=120, start="2024-01-13")
    run("ingest", input=saved(night, tmp_path / "night.parquet"), output=grown, append=True)
    assert_frame_equal(store(grown), in_order(pd.concat([store(runs / "store"), night])))
    keys = {"model": runs / "cluster-kmeans", "input": grown}
    run("assign", **keys, output=out, append=True)
    assert read_json(out)["rows"] == 9
    assert_frame_equal(labels(out), labels(run("assign", **keys, output=tmp_path / "fresh")))


def test_a_delivery_of_release_0_3_can_be_undone(tmp_path):
    folder = shutil.copytree(RELEASES[1] / "runs/store", tmp_path / "store")
    days = store(folder)
    run("store", input=folder, action="undo")
    assert_frame_equal(store(folder), in_order(days[days.date < "2024-01-12"]))
