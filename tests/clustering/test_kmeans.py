import naive
import numpy as np
import pytest
from helpers import blobs
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import cluster
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from gpujobs import InputError, KMeans
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.shards import Shards, numbered


@parametrize_with_checks([KMeans(3, n_init=2)])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("seed", range(3))
def test_given_centres_give_scikit_learns_result(seed):
    X, _ = blobs(3000, spread=3, seed=seed)
    ours, peer = KMeans(7, init=X[:7]).fit(X), cluster.KMeans(7, init=X[:7]).fit(X.astype(float))
    assert_array_equal(ours.labels_, peer.labels_)
    assert_allclose(ours.cluster_centers_, peer.cluster_centers_, atol=1e-5)
    assert ours.inertia_ == pytest.approx(peer.inertia_, rel=1e-6)
    assert ours.n_iter_ == peer.n_iter_
    assert_allclose(
        KMeans(7, init=X[:7], max_iter=3).fit(X).cluster_centers_, naive.lloyd(X, X[:7], 3), atol=1e-5
    )


def test_weights_equal_repeats():
    X, _ = blobs(spread=2)
    repeats = np.random.default_rng(0).integers(4, size=len(X))
    weighted = KMeans(5, init=X[:5]).fit(X, sample_weight=repeats)
    repeated = KMeans(5, init=X[:5]).fit(np.repeat(X, repeats, axis=0))
    assert_allclose(weighted.cluster_centers_, repeated.cluster_centers_, atol=1e-6)
    assert weighted.inertia_ == pytest.approx(repeated.inertia_)


def test_threads_and_kernel_form_change_nothing():
    X, _ = blobs(70_000, spread=2)
    engines = LocalEngine("numba", 1), LocalEngine("numba", 3), LocalEngine("numpy", 2)
    one, three, plain = (KMeans(5).fit(Shards.of(numbered(X), engine)).cluster_centers_ for engine in engines)
    assert_array_equal(one, three)
    assert_allclose(one, plain, atol=1e-5)


def test_the_sampled_fit_finds_a_tiny_far_group():
    X, truth = blobs(100_000, spread=0.1)
    X[:3], truth[:3] = X[:3] + 1000, 9
    assert adjusted_rand_score(truth, KMeans(5).fit(X).labels_) == 1


def test_empty_clusters_are_repaired():
    X, _ = blobs()
    assert len(set(KMeans(6, init=np.full((6, 6), 99), max_iter=1).fit(X).labels_)) == 6


def test_k_may_equal_but_not_exceed_the_distinct_rows():
    X = np.repeat(np.eye(3), [20_000, 2, 1], axis=0)
    assert KMeans(3).fit(X).inertia_ == 0
    with pytest.raises(InputError, match="k=4 is more than the 3 distinct rows"):
        KMeans(4).fit(X)


def test_more_effort_gives_less_inertia_and_each_reports_its_own():
    X = np.random.default_rng(0).standard_t(5, (30_000, 5)).astype("f4")
    fits = [
        KMeans(12, effort=effort, random_state=0).fit(X) for effort in ("draft", "quick", "normal", "best")
    ]
    for fit in fits:
        assert fit.inertia_ == pytest.approx(
            ((X - fit.cluster_centers_[fit.labels_]) ** 2).sum(dtype=float), rel=1e-5
        )
        assert (fit.labels_ == fit.predict(X)).all()
    assert 1.05 * fits[3].inertia_ > fits[0].inertia_ > fits[2].inertia_ > 0.999 * fits[3].inertia_


def test_a_draft_finds_rows_that_its_sample_misses():
    X = np.vstack([np.zeros((100_000, 2)), [[5, 5], [9, 0]]])
    assert KMeans(3, effort="draft").fit(X).inertia_ == 0


def test_given_centres_that_settle_on_the_sample_first_need_few_passes():
    rng = np.random.default_rng(0)
    X = rng.lognormal(size=(40_000, 6)).astype("f4")
    exact = KMeans(12, init=X[:12]).fit(X)
    quick = KMeans(12, init=X[:12], sample_first=True).fit(X)
    assert quick.n_iter_ < exact.n_iter_ / 3
    assert quick.inertia_ < 1.01 * exact.inertia_
