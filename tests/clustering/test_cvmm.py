import numpy as np
import pytest
import pyvinecopulib as pv
from helpers import blobs, labels, read_json, run
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from vines import MILD, as_vinecop, mixture, random_vine

from gpujobs import CVMM, InputError, KMeans
from gpujobs.clustering.cvmm import margins, pairs
from gpujobs.compute.arrays import using_backend
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.kernels import margin_cdfs
from gpujobs.compute.kernels.vine.table import FAMILIES
from gpujobs.compute.shards import Shards, numbered

PAPER = {"em_rows": None, "vine_rows": None, "warm_start": False, "refit_change": 0, "reselect_change": 0}


@pytest.mark.parametrize("assignment", ["hard", "soft"])
def test_a_known_mixture_is_recovered_better_than_by_the_baselines(assignment):
    (X, truth), (held_out, _) = mixture(2500, 0), mixture(2500, 9)
    fits = {k: CVMM(k, init="kmeans", assignment=assignment).fit(X) for k in (2, 3, 4)}
    assert min(fits, key=lambda k: fits[k].bic(X)) == 3
    gmm = GaussianMixture(3, n_init=3, random_state=0).fit(X)
    rivals = [adjusted_rand_score(truth, found) for found in (gmm.predict(X), KMeans(3).fit(X).labels_)]
    assert adjusted_rand_score(truth, fits[3].labels_) > max(rivals) + 0.05
    assert fits[3].score(held_out) > gmm.score(held_out) + 0.3


def test_the_shortcuts_cost_little_against_the_papers_algorithm():
    (X, truth), (held_out, _) = mixture(2000, 1), mixture(3000, 9)
    quick, paper = CVMM(3, init=truth).fit(X), CVMM(3, init=truth, **PAPER).fit(X)
    assert quick.score(held_out) == pytest.approx(paper.score(held_out), abs=0.02)
    sampled = CVMM(3, init="kmeans", em_rows=800, vine_rows=300).fit(X)
    assert sampled.sample_iterations_ and adjusted_rand_score(paper.labels_, sampled.labels_) > 0.9
    assert sampled.bic() == pytest.approx(sampled.bic(X))


@pytest.mark.parametrize(
    "pair", np.array([*MILD, [3, 0, 9, 0], [5, 0, 20, 0], [2, 0, 0.95, 2.5]], float), ids=str
)
@pytest.mark.parametrize("weighted", [False, True])
def test_warm_selection_reaches_pyvinecopulibs_aic(pair, weighted):
    uv = pairs.as_bicop(pair).sample(600, seeds=[3]).T
    weights = np.random.default_rng(0).uniform(0.5, 1.4, 600) if weighted else np.ones(600)
    warm, cold = (pairs.as_bicop(pairs.select(uv, weights, FAMILIES, flag)) for flag in (True, False))
    gains = [weights @ np.log(fit.pdf(uv.T)) - fit.npars for fit in (warm, cold)]
    assert gains[0] > gains[1] - 0.5


@pytest.mark.parametrize("pair", np.array([p for p in MILD if abs(p[2]) > 0.2], float), ids=str)
def test_a_warm_refit_from_a_stale_estimate_reaches_pyvinecopulibs_maximum(pair):
    uv, stale = pairs.as_bicop(pair).sample(2000, seeds=[4]).T, pair * [1, 1, 0.75, 1]
    fits = [stale, *(pairs.refit(stale, uv, np.ones(2000), warm) for warm in (True, False))]
    before, warm, cold = (pairs.as_bicop(fit).loglik(uv.T) for fit in fits)
    assert before < cold - 1 and warm > cold - 0.5


def test_one_component_is_pyvinecopulibs_own_vine_fit():
    X = stats.norm.ppf(as_vinecop(random_vine(4, 5), 4).sample(500, seeds=[1])) * [4, 3, 2, 1]
    model = CVMM(1, init="kmeans", **PAPER).fit(X)
    U = margin_cdfs(((X - model.mean_) @ model.components_.T).T, model.margins_[0])[0].T
    controls = pv.FitControlsVinecop(
        family_set=[getattr(pv.BicopFamily, name) for name in FAMILIES], selection_criterion="aic"
    )
    peer = pv.Vinecop.from_data(U, controls, structure=pv.CVineStructure([4, 3, 2, 1]))
    assert_allclose(as_vinecop(model.vines_[0], 4).logpdf(U), peer.logpdf(U), atol=0.01)


@pytest.mark.parametrize(
    "x", [stats.t(2).rvs(2000, random_state=0), np.array([3.0]), np.repeat([0.0, 1, 500], [90, 9, 1])]
)
def test_a_margins_density_is_the_slope_of_its_cdf(x):
    margin = margins.fit_margin(x, np.ones(len(x)), 0.05)[0][None]
    grid = margin[0, 0] + np.sinh(np.linspace(-12, 12, 400_001))[None]
    (cdf,), log_density = margin_cdfs(grid, margin)
    assert_allclose(np.cumsum(np.exp(log_density) * np.gradient(grid[0])), cdf, atol=1e-3)
    assert (
        cdf[-1] == pytest.approx(1) and np.isfinite(margin_cdfs(np.array([[-1e15, 1e15]]), margin)[1]).all()
    )
    wanted = np.array([[1e-6, 0.3, 0.99]])
    assert_allclose(margin_cdfs(margins.quantiles(wanted, margin), margin)[0], wanted, rtol=1e-6)


@pytest.mark.parametrize("rows", [0, 1, 255, 700])
def test_the_compiled_margins_equal_the_array_code(rows):
    rng = np.random.default_rng(rows)
    seen = [rng.standard_t(2, 500), rng.exponential(1e-3, 40), np.repeat([0.0, 1, 500], [90, 9, 1])]
    fitted = np.stack([margins.fit_margin(x, np.ones(len(x)), 0.05)[0] for x in seen])
    columns = rng.normal(size=(3, rows)) * 10.0 ** rng.integers(-4, 15, (3, rows))
    with using_backend("numpy"):
        expected = margin_cdfs(columns, fitted)
    for found, wanted in zip(margin_cdfs(columns, fitted), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-9, atol=1e-300)


def test_samples_follow_the_model():
    X, truth = mixture(3000, 2)
    model = CVMM(3, init=truth, max_iter=2).fit(X)
    made, components = model.sample(4000)
    assert all(stats.ks_2samp(a, b).statistic < 0.05 for a, b in zip(made.T, X.T, strict=True))
    assert model.score(made) == pytest.approx(model.score(X), abs=0.2)
    assert adjusted_rand_score(components, model.predict(made)) > 0.85
    assert_allclose(model.predict_proba(made).sum(axis=1), 1)


@pytest.mark.parametrize("assignment", ["hard", "soft"])
def test_outliers_ties_copies_and_constant_columns(assignment):
    X = np.round(blobs(300, k=2, spread=1)[0])
    X = np.vstack([X, X[:1].repeat(80, axis=0), X[:1] + 60, X[:2] - 70])
    X = np.column_stack([X, X[:, 0], np.full(len(X), 5)])
    model = CVMM(4, assignment=assignment).fit(X)
    assert len(model.components_) == 6 and sorted(np.bincount(model.labels_))[:2] == [1, 2]
    assert np.isfinite(model.predict_proba(X * 1e6)).all() and np.isfinite(model.score_samples(X)).all()
    assert model.label_rows(X.astype("f4"))["unusual"][-3:].all()
    assert np.isfinite(CVMM(1).fit(np.ones((30, 3))).bic())


def test_truncation_variance_share_and_bad_labels():
    X = mixture(600, 0)[0]
    cut, whole = (
        CVMM(1, families=["gaussian"], truncation=trees).fit(X).vines_[0, :, 0] for trees in (1, None)
    )
    assert (cut.tolist(), whole.tolist()) == ([1, 1, 0], [1, 1, 1])
    assert CVMM(1, n_pcs=0.9).fit(X).components_.shape == PCA(0.9).fit(X).components_.shape
    assert len(CVMM(1, n_pcs=0.999, max_pcs=2).fit(X).components_) == 2
    with pytest.raises(InputError, match="one label for each"):
        CVMM(2, init=[0, 1]).fit(X)


def test_shards_and_threads_change_nothing():
    X = mixture(1500, 3)[0].astype("f4")
    one, many = (
        CVMM(3, init="kmeans", max_iter=4, em_rows=None, vine_rows=100).fit(
            Shards.of(numbered(X), LocalEngine(threads=t), rows)
        )
        for t, rows in ((1, 2000), (2, 170))
    )
    assert_array_equal(one.predict(X), many.predict(X))
    assert one.log_likelihood_ == pytest.approx(many.log_likelihood_)


def test_the_job_chooses_k_and_reports_the_fit(table, out):
    run("cluster", input=table, output=out, method="cvmm", k="2..4", cvmm__n_pcs=3, cvmm__criterion="bic")
    metrics, found = read_json(out), labels(out)
    assert metrics["k"] == 3 == min(metrics["sweep"], key=lambda trial: trial["bic"])["k"]
    assert found.probability.between(1 / 3, 1).all() and found.unusual.sum() == metrics["unusual"] == 5
    assert all(
        words in (out / "report.html").read_text("utf-8")
        for words in ("EM iteration", "lowest BIC", "Gumbel", "How sure")
    )


def test_drawn_days_have_the_peaks_and_the_bounds_of_spiky_ones():
    rng = np.random.default_rng(0)
    shape = 0.1 + 0.3 * np.exp(-((np.arange(24) - rng.choice([7, 19], (800, 1))) ** 2) / 8)
    days = shape * rng.lognormal(0, 0.4, (800, 1)) * rng.lognormal(0, 0.9, (800, 24))
    model = CVMM(2, init="kmeans", n_pcs=4, max_iter=2).fit(days)
    drawn, _ = model.sample(3000)
    assert drawn.max(axis=1).mean() == pytest.approx(days.max(axis=1).mean(), rel=0.15)
    assert drawn.mean() == pytest.approx(days.mean(), rel=0.05)
    assert (drawn >= days.astype("f4").min(axis=0)).all()
    assert (drawn <= days.astype("f4").max(axis=0)).all()
    assert model.sample(1)[0].shape == (1, 24)
