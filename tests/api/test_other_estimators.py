"""Other libraries' clusterers as methods, and a run's fitted estimator."""

import numpy as np
import pandas as pd
import pytest
from helpers import in_order, profile_frame, refused, run
from sklearn import cluster
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline

import gpujobs
from gpujobs.clustering import external
from gpujobs.clustering.methods import METHODS

DAYS = profile_frame(meters=12, days=20)
KWH = DAYS.iloc[:, 2:].to_numpy()
KINDS = DAYS.meter_id.astype(int) % 3
NOISE = DAYS.copy()
NOISE.iloc[:, 2:] = np.random.default_rng(0).random(KWH.shape, "f4")


def clusters(result):
    return in_order(result.labels).cluster


def codes(result):
    return {notice.code for notice in result.notices}


@pytest.mark.parametrize(
    "estimator",
    [
        cluster.KMeans(4),
        cluster.AgglomerativeClustering(4),
        GaussianMixture(4, covariance_type="diag"),
        make_pipeline(PCA(3), cluster.KMeans(4)),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_the_labels_are_the_estimators_own_and_a_later_process_repeats_them(estimator, monkeypatch):
    result = gpujobs.cluster(NOISE, method=estimator)
    rows = result.normalise(NOISE.iloc[:, 2:])
    assert result.metrics["k"] == 4
    assert not hasattr(estimator, "n_features_in_")
    own = (
        result.model.predict(rows.astype(float))
        if hasattr(estimator, "predict")
        else estimator.fit_predict(rows)
    )
    assert adjusted_rand_score(own, clusters(result)) == 1

    monkeypatch.setattr(external, "_saved_here", {})
    again = gpujobs.assign(NOISE, model=result)
    assert clusters(again).equals(clusters(result))
    assert ("estimator_not_saved" in codes(again)) == (not isinstance(estimator, ClusterMixin))
    with pytest.raises(AttributeError, match="could not be saved"):
        gpujobs.open_run(result.path).model  # noqa: B018


def test_a_class_of_the_users_own_competes_with_ours_and_labels_by_its_predict():
    class ByPeak(ClusterMixin, BaseEstimator):
        def __init__(self, n_clusters=2):
            self.n_clusters = n_clusters

        def fit(self, X, y=None):
            self.labels_ = self.predict(X)
            return self

        def predict(self, X):
            return X.argmax(axis=1) * self.n_clusters // X.shape[1]

    methods = ["kmeans", ByPeak(), cluster.DBSCAN(eps=0.3), cluster.Birch(threshold=-1)]
    study = gpujobs.compare(DAYS, methods=methods, k=[2, 3], normalise="unit", prebin="none")
    tried = study.scores.groupby(["method", "status"]).k.agg(sorted).to_dict()
    assert tried == {
        ("kmeans", "ok"): [2, 3],
        ("ByPeak()", "ok"): [2, 3],
        ("DBSCAN(eps=0.3)", "ok"): [3],
        ("Birch(threshold=-1)", "failed"): [2, 3],
    }
    assert adjusted_rand_score(KINDS, clusters(study)) == 1

    sampled = gpujobs.cluster(NOISE, method=ByPeak(), k=4, fit_rows=100)
    assert adjusted_rand_score(NOISE.iloc[:, 2:].to_numpy().argmax(axis=1) // 6, clusters(sampled)) == 1


def test_segments_by_an_estimator_that_finds_k_are_tested_and_followed(capsys, table, out):
    days = profile_frame(meters=30, days=28)
    first = gpujobs.segment(days, method=cluster.DBSCAN(eps=0.2, min_samples=3))
    assert first.metrics["k"] == 3
    assert first.metrics["held_out"]["agreement"] == 1
    study = gpujobs.compare(days, level="customer", methods=cluster.DBSCAN(eps=0.2), k=4, normalise="sqrt")
    assert study.scores.set_index("method").k.to_dict() == {"DBSCAN(eps=0.2)": 3, "kmeans": 4}
    assert study.scores.gain.min() > 0.9
    second = gpujobs.segment(days, method=cluster.AgglomerativeClustering(3), previous=first)
    assert clusters(second).equals(clusters(first))
    assert "Python object" in refused(capsys, "segment", input=table, previous=first.path, output=out)
    run("segment", input=table, previous=first.path, output=out, method="kmeans")


def test_our_own_estimator_is_its_method():
    result = gpujobs.cluster(DAYS, method=gpujobs.Hierarchical(3, linkage="ward"))
    assert (result.config["method"], result.config["k"]) == ("hierarchical", 3)
    assert result.model.linkage == "ward"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"method": cluster.Birch}, r"Write Birch\(\)"),
        ({"method": PCA()}, "fit_predict"),
        ({"method": cluster.DBSCAN(), "k": 3}, "Leave out k"),
        ({"method": cluster.Birch(threshold=-1)}, "threshold"),
    ],
)
def test_what_cannot_cluster_is_refused(keys, words):
    with pytest.raises(gpujobs.InputError, match=words):
        gpujobs.cluster(DAYS, **keys)


@pytest.mark.parametrize("method", METHODS)
def test_the_model_of_a_run_predicts_the_runs_labels(method, tmp_path):
    keys = {"cvmm": {"n_pcs": 2, "max_iter": 2, "init": "kmeans"}} if method == "cvmm" else {}
    if "pck" in method:
        pairs = {"meter_a": ["0000"], "meter_b": ["0001"], "link": "must"}
        keys = {"constraints": pd.DataFrame(pairs), "level": "customer"}
    result = gpujobs.open_run(gpujobs.cluster(NOISE, method=method, k=4, output=tmp_path / "run", **keys))
    rows = NOISE.drop(columns="date").set_index("meter_id")
    if "level" in keys:
        rows = rows.groupby("meter_id").mean()
    assert type(result.model) is getattr(gpujobs, METHODS[method].estimator)
    assert result.model.predict(result.normalise(rows)).tolist() == clusters(result).tolist()
