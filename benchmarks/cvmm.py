"""The copula mixture on London days: 12 principal components, K=8."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from scipy.special import logsumexp
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from benchmarks.harness import Bench, Row, timed
from gpujobs import CVMM, Hierarchical, KMeans
from gpujobs.clustering.cvmm.margins import fit_margin
from gpujobs.compute import allocation, kernels
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.kernels import margin_cdfs
from gpujobs.compute.kernels.vine.table import FAMILIES, vine_table
from tests.vines import as_vinecop, mixture

K = 8
D = 12
ITERATIONS = 6
CORES = allocation.cores()


def _log_joint(scores: np.ndarray, components: list) -> np.ndarray:
    columns = []
    for weight, margins, vine in components:
        U, log_margins = margin_cdfs(scores.T.copy(), margins)
        columns.append(np.log(weight) + log_margins + vine.logpdf(U.T, num_threads=CORES))
    return np.column_stack(columns)


def plain_em(scores: np.ndarray, labels: np.ndarray) -> list:
    """The paper's loop with pyvinecopulib's fit and density, and the same margins as ours."""
    controls = pv.FitControlsVinecop(
        [getattr(pv.BicopFamily, f) for f in FAMILIES], selection_criterion="aic", num_threads=CORES
    )
    best = (-np.inf, [])
    structure = pv.CVineStructure(list(range(D, 0, -1)))
    for _ in range(ITERATIONS):
        components = []
        for rows in (scores[labels == c] for c in np.unique(labels)):
            margins = np.stack(
                [
                    fit_margin(x, np.ones(len(x)), 0.05 * s)[0]
                    for x, s in zip(rows.T, scores.std(axis=0), strict=True)
                ]
            )
            U = margin_cdfs(rows.T.copy(), margins)[0].T
            vine = (
                pv.Vinecop.from_data(U, controls, structure=structure)
                if len(rows) >= 3 * D
                else pv.Vinecop.from_dimension(D)
            )
            components.append((len(rows) / len(scores), margins, vine))
        joint = _log_joint(scores, components)
        labels = joint.argmax(axis=1)
        best = max(best, (logsumexp(joint, axis=1).sum(), components), key=lambda fit: fit[0])
    return best[1]


def _e_step(model: CVMM, scores: np.ndarray) -> Row:
    used = [c for c in range(K) if model.vines_[c].any()]
    Us = [margin_cdfs(scores.T.copy(), model.margins_[c])[0] for c in used]
    work = [
        (half, vine_table(model.vines_[c]))
        for c, U in zip(used, Us, strict=True)
        for half in np.array_split(U, CORES, axis=1)
    ]
    ours, a = timed(lambda: LocalEngine().tasks(lambda task: kernels.vine_log_density(*task)[0], work), 3)
    peers = [as_vinecop(model.vines_[c], D) for c in used]
    theirs, b = timed(
        lambda: [peer.logpdf(U.T, num_threads=CORES) for peer, U in zip(peers, Us, strict=True)]
    )
    each = 1e6 / len(scores) / len(used)
    gaps = np.abs(np.concatenate(a) - np.concatenate(b))
    return Row(
        "Vine log density, fitted vines, per row",
        f"{ours * each:.1f} µs",
        f"pyvinecopulib {theirs * each:.0f} µs",
        f"{theirs / ours:.0f}× the speed, {np.mean(gaps <= 1e-4):.2%} of rows within 1e-4, all within "
        f"{gaps.max():.0e}",
    )


def _recovery() -> Iterator[Row]:
    X, truth = mixture(2500, 0)
    held_out, _ = mixture(2500, 9)
    fits = {k: CVMM(k, init="kmeans").fit(X) for k in range(2, 7)}
    gmm = GaussianMixture(3, n_init=3, random_state=0).fit(X)
    chosen = min(fits, key=lambda k: fits[k].bic())
    ours, by_gmm, by_kmeans = (
        adjusted_rand_score(truth, m.predict(X)) for m in (fits[3], gmm, KMeans(3).fit(X))
    )
    yield Row(
        "2,500 rows simulated from three vines: adjusted Rand index",
        f"{ours:.2f}",
        f"scikit-learn's GMM {by_gmm:.2f}, k-means {by_kmeans:.2f}",
        f"BIC picks K={chosen} from 2..6",
    )
    yield Row(
        "Their held-out log likelihood, per row",
        f"{fits[3].score(held_out):.2f}",
        f"GMM {gmm.score(held_out):.2f}",
    )


def _whole_jobs(bench: Bench) -> Iterator[Row]:
    usage = bench.job("cluster", input=bench.store(1_000_000), method="cvmm", k=K, normalise="peak")
    result = f"{bench.result()['fits'][0]['n_iter']} iterations"
    yield Row("`cluster method=cvmm`, 1M × 24", str(usage), result=result)


def measure(bench: Bench) -> Iterator[Row]:
    yield from _recovery()
    kwh = pd.read_parquet(bench.data / "london.parquet").dropna().iloc[:, 2:].to_numpy()
    kwh = np.random.default_rng(0).permutation(kwh[kwh.max(axis=1) > 0])[:4000]
    X, held_out = np.split(kwh / kwh.max(axis=1, keepdims=True), 2)
    projection = CVMM(1, init="kmeans", max_iter=1).fit(X)  # which also loads the compiled kernels
    scores, unseen = ((rows - projection.mean_) @ projection.components_.T for rows in (X, held_out))
    start = Hierarchical(K).fit(scores).labels_
    ours, model = timed(lambda: CVMM(K, init=start, max_iter=ITERATIONS).fit(X))
    yield _e_step(model, unseen)
    theirs, components = timed(lambda: plain_em(scores, start))
    gap = model.score(held_out) - logsumexp(_log_joint(unseen, components), axis=1).mean()
    result = f"{theirs / ours:.1f}× the speed, held-out log likelihood {gap:+.3f} per row"
    yield Row(
        f"Fit of 2,000 real days, {ITERATIONS} iterations from one start",
        f"{ours:.1f} s",
        f"plain pyvinecopulib EM {theirs:.0f} s",
        result,
    )
    yield from _whole_jobs(bench)
