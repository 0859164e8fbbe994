"""Each method against an independent or naive version, and all of them through the jobs."""

import naive
import numpy as np
import pandas as pd
import pytest
from helpers import blobs, labels, profile_frame, read_json, refused, run, saved
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist
from sklearn.cluster import SpectralClustering
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.utils.estimator_checks import parametrize_with_checks

import gpujobs
from gpujobs import (
    GMM,
    SOM,
    FuzzyCMeans,
    Hierarchical,
    KMeans,
    MPCKMeans,
    NormalisedCut,
    PCKMeans,
    RepeatedKMeans,
    SOMKMeans,
)
from gpujobs.clustering.hierarchical import LINKAGES
from gpujobs.clustering.methods import METHODS
from gpujobs.clustering.ncut import affinity
from gpujobs.compute.arrays import to_device, to_host, using_backend
from gpujobs.compute.shards import Shards, numbered


def quick(method, k):
    return getattr(gpujobs, METHODS[method].estimator)(
        k, **{"n_pcs": 3, "max_iter": 3} if method == "cvmm" else {}
    )


@parametrize_with_checks([quick(method, 2) for method in METHODS if method != "kmeans"])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", LINKAGES)
def test_hierarchical_equals_scipy(name):
    X, _ = blobs(300, spread=2)
    assert (
        adjusted_rand_score(
            fcluster(linkage(X, name), 7, "maxclust"), Hierarchical(7, linkage=name).fit(X).labels_
        )
        == 1
    )


@pytest.mark.parametrize("kind", [Hierarchical, NormalisedCut, GMM, PCKMeans, MPCKMeans])
def test_above_its_limit_a_method_fits_a_sample_and_says_so(kind):
    X, truth = blobs(2000, spread=0.2)
    model = kind(4, max_rows=200).fit(X)
    assert adjusted_rand_score(truth, model.labels_) == 1 and "a sample of 200 rows" in model.notes()[0]


@pytest.mark.parametrize("covariance", ["full", "diag"])
def test_gmm_equals_scikit_learn(covariance):
    X = blobs()[0].astype(float)
    ours, peer = (
        GMM(4, covariance=covariance).fit(X),
        GaussianMixture(4, covariance_type=covariance, n_init=3, random_state=0).fit(X),
    )
    assert_allclose(ours.score_samples(X), peer.score_samples(X), atol=0.1)
    assert (ours.bic(X), ours.aic()) == pytest.approx((peer.bic(X), peer.aic(X)), rel=1e-3)


def test_som_equals_a_naive_batch_map():
    X, _ = blobs(400, spread=2)
    assert_allclose(
        SOM(12, epochs=8).fit(X).cluster_centers_,
        naive.batch_som(X, (4, 3), np.geomspace(2, 0.3, 8)),
        atol=1e-4,
    )


def test_som_kmeans_clusters_the_nodes():
    X, truth = blobs()
    model = SOMKMeans(4, side=6).fit(X)
    assert_array_equal(model.labels_, model.node_labels_[cdist(X, model.codebook_).argmin(axis=1)])
    assert adjusted_rand_score(truth, model.labels_) == 1
    with pytest.raises(ValueError, match="too few nodes"):
        SOMKMeans(4, side=2).fit(X)


def test_repeated_kmeans_splits_as_the_paper_does():
    X, _ = blobs(900, k=14, spread=0.2)
    model = RepeatedKMeans(12, min_size=20).fit(X)
    assert np.cumsum([len(split["children"]) - 1 for split in model.splits_]).tolist() == [2, 4, 6, 8, 10, 11]
    found = np.zeros(len(X), int)
    for split in model.splits_:  # each takes the cluster with the largest mean distance
        errors = {c: np.linalg.norm(X[found == c] - X[found == c].mean(0), axis=1).mean() for c in set(found)}
        parent = max(errors, key=errors.get)
        assert parent == split["children"][0]
        found[found == parent] = split["children"][cdist(X[found == parent], split["centres"]).argmin(axis=1)]
    assert_array_equal(found, model.labels_)
    assert "stopped at 3 of 12" in RepeatedKMeans(12, min_size=800).fit(X).notes()[0]


def test_fuzzy_cmeans_equals_bezdeks_updates():
    X, _ = blobs(300, spread=1.5)
    model = FuzzyCMeans(4, fuzziness=2, tol=1e-12).fit(X)
    centres, memberships = naive.fuzzy_cmeans(X, KMeans(4).fit(X).cluster_centers_, 2, 200)
    order = cdist(model.cluster_centers_, centres).argmin(axis=1)
    assert_allclose(model.cluster_centers_, centres[order], atol=1e-4)
    assert_allclose(model.predict_proba(X), memberships[:, order], atol=1e-4)


def test_normalised_cut_equals_scikit_learns_on_rings():
    angle, ring = np.linspace(0, 2 * np.pi, 300), np.arange(300) % 2
    X = ((1 + 2 * ring) * [np.cos(angle), np.sin(angle)]).T
    assert adjusted_rand_score(ring, NormalisedCut(2).fit(X).labels_) == 1
    X, _ = blobs(300, spread=1.2)
    peer = SpectralClustering(4, affinity="precomputed", random_state=0).fit(affinity(X, 7))
    assert adjusted_rand_score(peer.labels_, NormalisedCut(4).fit(X).labels_) > 0.97


def stripes():
    """The true groups differ in a narrow column, and k-means cuts the wide one."""
    rng = np.random.default_rng(0)
    truth, pairs = np.arange(200) % 2, rng.integers(200, size=(500, 2))
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    same = truth[pairs[:, 0]] == truth[pairs[:, 1]]
    X = np.column_stack([rng.normal(0, 1, 200), truth + rng.normal(0, 0.1, 200)]).astype("f4")
    return X, truth, {"must_link": pairs[same], "cannot_link": pairs[~same]}


@pytest.mark.parametrize("kind", [PCKMeans, MPCKMeans])
def test_constraints_steer_and_no_single_move_lowers_the_objective(kind):
    X, truth, links = stripes()
    model = kind(2, weight=3, **links).fit(X)
    assert (
        adjusted_rand_score(truth, KMeans(2).fit(X).labels_) < 0.1
        and adjusted_rand_score(truth, model.labels_) > 0.9
    )

    def objective(found):
        return naive.constrained_objective(
            X, found, model.cluster_centers_, model.metric_ if kind is MPCKMeans else None, 3, **links
        )

    assert model.objective_ == pytest.approx(objective(model.labels_), rel=1e-5)
    for row in range(0, 200, 10):
        assert objective(model.labels_ ^ (np.arange(200) == row)) >= model.objective_ - 1e-4
    if kind is MPCKMeans:
        assert model.metric_[1] > 20 * model.metric_[0]


def test_constraints_come_from_a_table_of_pairs_or_labels(tmp_path, table, capsys):
    keys = {"input": table, "level": "customer", "method": "pck_means", "k": 3, "pck_means.weight": 100}
    (tmp_path / "pairs.csv").write_text(
        "meter_a,meter_b,link\n0000,0001,must\n0002,0005,cannot\n0002,gone,must\n"
    )
    found = labels(run("cluster", output=tmp_path / "a", constraints=tmp_path / "pairs.csv", **keys)).cluster
    assert found[0] == found[1] and found[2] != found[5]
    assert "1 constraints name a row" in read_json(tmp_path / "a")["notes"][1]
    (tmp_path / "kinds.csv").write_text("meter_id,kind\n0000,shop\n0001,shop\n0002,\n0003,home\n")
    found = labels(
        run(
            "cluster",
            output=tmp_path / "b",
            constraints=tmp_path / "kinds.csv",
            constraint_label="kind",
            **keys,
        )
    ).cluster
    assert found[0] == found[1] != found[3]
    assert "level=customer" in refused(
        capsys,
        "cluster",
        output=tmp_path / "c",
        constraints=tmp_path / "pairs.csv",
        **keys | {"level": "day"},
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "keys", [{}, {"level": "customer", "prebin": "integral", "integral_bins": 2}], ids=["days", "binned"]
)
def test_every_method_clusters_saves_and_assigns(method, keys, tmp_path, out):
    frame = profile_frame(meters=60, days=6)
    frame.iloc[:6, 2:] = 0
    data = saved(frame, tmp_path / "a.parquet")
    found = labels(
        run("cluster", input=data, output=tmp_path / "m", method=method, k=3, cvmm__n_pcs=3, **keys)
    )
    used = found[found.cluster >= 0]
    assert used.groupby("cluster").meter_id.agg(lambda ids: (ids.astype(int) % 3).nunique()).max() == 1
    assigned = labels(run("assign", input=data, model=tmp_path / "m", output=out))
    assert_frame_equal(assigned.drop(columns="confidence", errors="ignore"), found)  # customers get one
    assert not found.isna().any().any() and {f.suffix for f in (tmp_path / "m/model").iterdir()} == {
        ".json",
        ".npz",
    }


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_cpus_labels_on_a_device(method, gpu):
    X, _ = blobs(150, k=3, spread=0.2)
    model = quick(method, 3).fit(Shards.of(numbered(X), gpu))
    with using_backend("cuda"):
        assert (
            adjusted_rand_score(
                to_host(model.label_rows(to_device(X))["cluster"]), quick(method, 3).fit(X).labels_
            )
            == 1
        )


def test_amc_bins_hold_whole_meters_and_tiny_bins_join_a_neighbour(tmp_path, out):
    frame = profile_frame(meters=9).drop(range(321, 360))
    monthly = frame.meter_id.astype(int).map(dict(enumerate([20, 30, 40, 45, 200, 250, 300, 390, 9000])))
    kwh = frame.iloc[:, 2:]
    frame.iloc[:, 2:] = kwh.mul(monthly / 30.4375 / kwh.sum(axis=1), axis=0).astype("f4")
    found = labels(
        run("cluster", input=saved(frame, tmp_path / "a.parquet"), output=out, prebin="amc", k="2..5")
    )
    assert [(b["rows"], b["k"]) for b in read_json(out)["bins"]] == [(160, 3), (161, 3)]
    assert (found.groupby("cluster").meter_id.agg(lambda ids: (ids < "0004").nunique()) == 1).all()
    best = pd.DataFrame(read_json(out)["sweep"]).groupby("bin").combined_index.min()
    assert read_json(out)["combined_index"] == pytest.approx(np.log(np.exp(best) @ [160, 161] / 321))


@pytest.mark.parametrize("bad", [np.nan, -np.inf, 2e15, -1e30])
def test_one_bad_value_in_a_large_array_is_refused(bad):
    X = np.random.default_rng(0).random((100_000, 24), np.float32)
    model = gpujobs.KMeans(2).fit(X[:100])
    X[0] = 9e14  # large, and allowed
    assert len(model.predict(X)) == len(X)
    X[-7, 3] = bad
    with pytest.raises(gpujobs.InputError, match="NaN, or values beyond"):
        model.predict(X)
