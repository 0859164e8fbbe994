"""The CVMM estimator: principal components, a starting partition, then EM."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from numbers import Integral
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gpujobs.clustering.base import USUAL_PASSES, Clusterer, distinct_rows, from_options, generator
from gpujobs.clustering.cvmm import pairs
from gpujobs.clustering.cvmm.detail import KEPT_ROWS, residuals_near, with_margins_of
from gpujobs.clustering.cvmm.em import CAPPED, EM, WINDOW
from gpujobs.clustering.cvmm.expectation import from_labels
from gpujobs.clustering.cvmm.margins import quantiles
from gpujobs.clustering.cvmm.maximisation import Fitting
from gpujobs.clustering.hierarchical import MAX_ROWS, Hierarchical
from gpujobs.clustering.kmeans import KMeans
from gpujobs.clustering.mixture import Mixture
from gpujobs.compute.arrays import Array, namespace, on_device_of, to_host
from gpujobs.compute.columns import Clustered, Features, features
from gpujobs.compute.kernels.copula_mixture import mixture_log_joint, mixture_tables
from gpujobs.compute.kernels.vine.table import FAMILIES
from gpujobs.compute.pca import principal_axes
from gpujobs.compute.sampling import sample, sampled_shards
from gpujobs.compute.shards import Shards
from gpujobs.errors import InputError, check_choice, check_count, check_number
from gpujobs.options import option

SPREAD_FLOOR = 0.05  # of a principal component's own, for margins of few or equal rows
MARGIN_ROWS = 8  # times vine_rows, since margins are cheap
PASSES_AFTER_SAMPLE = 5
PAPER_TOL = 1e-5
USUAL_GAIN = 0.025
PAIR_SECONDS = 2.5e-8  # of one core, per pair copula of a row
SHARD_ROWS = 4096  # a row costs so much here that small shards pay


@from_options
class CVMM(Mixture):
    """Fit a mixture of C-vine copulas with kernel margins, on principal components.

    Densities, AIC and BIC are those of the principal component scores.
    """

    fits_in_a_task: ClassVar[bool] = False

    imports: ClassVar[tuple[str, ...]] = ("scipy.special", *Hierarchical.imports)
    by_cluster = ("cluster_centers_", "weights_", "margins_", "vines_")
    of_labels = ("kept_labels_",)
    _: KW_ONLY
    n_pcs: int | float = option(12, "how many principal components, or a share of the variance such as 0.975")
    max_pcs: int = option(20, "the maximum number of components that a share may take")
    init: str | ArrayLike = option(
        "average",
        "average (linkage) or kmeans; a job's auto is kmeans for days and average for customers; "
        "in Python also centres, or one label per row",
        key_type=str,
        key_default="auto",
    )
    init_rows: int = option(10_000, "the maximum number of rows for average linkage")
    families: Sequence[str] | None = option(
        None,
        "pair copulas to choose among by AIC; null is [indep,gaussian,student,clayton,gumbel,frank]",
        key_type=list[str] | None,
    )
    truncation: int | None = option(None, "trees to fit, beyond which pairs are independent; null is all")
    assignment: str = option("hard", "hard (the paper's), or soft, which weights the M-step by membership")
    max_iter: int = option(50, "the maximum number of EM iterations")
    tol: float = option(PAPER_TOL, "EM stops on a relative change in log likelihood of at most this")
    min_gain: float | None = option(
        None,
        f"EM also stops when {WINDOW} iterations together gain fewer nats per row; null is "
        f"{USUAL_GAIN} unless tol is changed, and the paper's is 0",
    )
    em_rows: int | None = option(
        50_000, "EM runs on a sample this large, then a few times on all rows; the paper's is null"
    )
    vine_rows: int | None = option(
        3000, "the maximum number of rows of a component that its vine is fitted on; the paper's is null"
    )
    warm_start: bool = option(
        True, "continue from the last parameters, and leave those that still fit; the paper's is false"
    )
    refit_change: float = option(
        0.005, "a component is refitted when this share of its members has changed; the paper's is 0"
    )
    reselect_change: float = option(
        0.25, "its families are chosen again when this share has changed; the paper's is 0"
    )

    def check_parameters(self) -> None:
        super().check_parameters()
        if isinstance(self.init, str):
            check_choice("cvmm.init", self.init, ("average", "kmeans"))
        if not (isinstance(self.n_pcs, float) and 0 < self.n_pcs < 1):
            check_count("cvmm.n_pcs", self.n_pcs, 1, 100)
        for family in self.families or []:
            check_choice("cvmm.families", family, FAMILIES)
        check_choice("cvmm.assignment", self.assignment, ("hard", "soft"))
        check_count("cvmm.init_rows", self.init_rows, 2, MAX_ROWS)
        for name, least in (
            ("max_pcs", 1),
            ("max_iter", 1),
            ("truncation", 0),
            ("em_rows", 100),
            ("vine_rows", 100),
        ):
            if getattr(self, name) is not None:
                check_count(f"cvmm.{name}", getattr(self, name), least)
        check_number("cvmm.min_gain", self.min_gain or 0)
        for name in ("tol", "refit_change", "reselect_change"):
            check_number(f"cvmm.{name}", getattr(self, name), 0, 1)

    @property
    def hit_its_cap(self) -> bool:
        return self.stop_reason_ == CAPPED

    def labelling_seconds(self, width: int) -> float:
        pcs = min(self.n_pcs if isinstance(self.n_pcs, Integral) else self.max_pcs, width)
        return PAIR_SECONDS * self.n_clusters * pcs**2 / 2

    def fitting_seconds(self, rows: int, width: int) -> float:
        visits = USUAL_PASSES * min(rows, self.em_rows or rows) + PASSES_AFTER_SAMPLE * rows
        return visits * self.labelling_seconds(width)

    def _fit(self, data: Shards[Features], seed: int) -> None:
        variances = self._fit_projection(data)
        scores = data.map_columns(_projected, self.mean_, self.components_).persist()
        # Given labels may name a group that a sample would miss.
        bounded = self.em_rows is not None and (np.ndim(self.init) != 1 or data.n_rows <= self.em_rows)
        if bounded:
            first = sampled_shards(scores, self.em_rows or 0, seed, SHARD_ROWS)
        else:
            first = scores
        em = self._em(variances, seed)
        labelled = self._start(first, seed)
        sizes = from_labels(labelled, em.draw(np.full(self.n_clusters, first.n_rows))).sizes
        start = em.step(first, None, from_labels(labelled, em.draw(sizes)))
        best, trace, self.stop_reason_ = em.run(first, start, self.max_iter)
        self.sample_iterations_ = len(trace) if first.n_rows < data.n_rows else 0
        if self.sample_iterations_:
            start = em.evaluate(scores, best.components, best.model.weights * data.n_rows)
            best, more, _ = em.run(scores, start, min(self.max_iter, PASSES_AFTER_SAMPLE), window=1)
            trace += more
        self.weights_, self.margins_, self.vines_ = best.model
        self.trace_ = np.array(trace)
        self.n_iter_ = len(trace)
        self.log_likelihood_ = best.found.log_likelihood
        self.n_rows_ = data.n_rows
        self.n_parameters_ = self.n_clusters - 1 + sum(c.n_parameters for c in best.components)
        means = [np.average(c.fitted_on.X, axis=0, weights=c.fitted_on.weights) for c in best.components]
        self.cluster_centers_ = np.array(means) @ self.components_ + self.mean_
        self._set_threshold(sample(data.map_columns(features), 10_000, seed)["X"])
        self.kept_rows_ = sample(data.map_columns(features), KEPT_ROWS, seed)["X"]
        self.kept_labels_ = self.label_rows(self.kept_rows_)["cluster"]

    def _fit_projection(self, data: Shards[Features]) -> np.ndarray:
        axes = principal_axes(data, self.n_features_in_)
        share = axes.variances / (axes.variances.sum() or 1)
        if isinstance(self.n_pcs, Integral):
            wanted = int(self.n_pcs)
        else:
            wanted = min(int(np.searchsorted(np.cumsum(share), self.n_pcs)) + 1, self.max_pcs)
        # Directions with no variance, from constant or copied columns, have no density.
        count = max(1, min(wanted, int((share > 1e-10).sum())))
        self.mean_ = axes.mean
        self.path_ = axes.path
        self.components_ = np.ascontiguousarray(axes.components[:count])
        self.explained_variance_ratio_ = share[:count]
        return np.where(axes.variances[:count] > 0, axes.variances[:count], 1)

    def _em(self, variances: np.ndarray, seed: int) -> EM:
        fitting = Fitting(
            families=tuple(self.families or FAMILIES),
            trees=len(variances) if self.truncation is None else self.truncation,
            floors=SPREAD_FLOOR * np.sqrt(variances),
            vine_rows=self.vine_rows,
            warm_start=self.warm_start,
            refit_change=self.refit_change,
            reselect_change=self.reselect_change,
        )
        min_gain = self.min_gain
        if min_gain is None:
            min_gain = USUAL_GAIN if self.tol == PAPER_TOL else 0
        margin_rows = self.vine_rows and MARGIN_ROWS * self.vine_rows
        return EM(fitting, self.assignment == "hard", self.tol, min_gain, margin_rows, seed)

    def _start(self, scores: Shards[Features], seed: int) -> Shards[Clustered]:
        if isinstance(self.init, str):
            if len(distinct_rows(scores, self.n_clusters)) < self.n_clusters:
                raise InputError(
                    f"The principal components tell fewer than k={self.n_clusters} rows apart. Lower "
                    "k, or raise cvmm.n_pcs."
                )
            starter: Clusterer = KMeans(self.n_clusters, random_state=seed)
            if self.init == "average":
                starter = Hierarchical(self.n_clusters, max_rows=self.init_rows, random_state=seed)
            return starter.fit(scores).predict(scores).persist()
        if np.ndim(self.init) == 2:
            centres = _project(to_host(self.init), self.mean_, self.components_)
            return KMeans(self.n_clusters, init=centres, max_iter=1).fit(scores).predict(scores).persist()
        names, labels = np.unique(to_host(self.init), return_inverse=True)
        if labels.shape != (scores.n_rows,) or len(names) != self.n_clusters:
            raise InputError(
                f"init needs one label for each of the {scores.n_rows} rows, in {self.n_clusters} groups."
            )
        return scores.map_columns(_given_labels, labels)

    def log_joint(self, X: Array) -> Array:
        tables = mixture_tables(self.weights_, self.margins_, self.vines_)
        return mixture_log_joint(_project(X, self.mean_, self.components_), tables)

    def sample(
        self, n_samples: int = 1, random_state: int | np.random.RandomState | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw synthetic rows, with each one's component.

        The vines give the principal components, and a similar fitted row the rest. In each component, every
        column then takes the distribution of the fitted rows, and so stays within their range.
        """
        check_count("n_samples", n_samples, 0)
        rng = generator(self.random_state if random_state is None else random_state)
        count = max(n_samples, KEPT_ROWS)  # ranks need many rows
        labels = rng.choice(len(self.weights_), count, p=self.weights_)
        scores = np.empty((count, len(self.components_)))
        for c in np.unique(labels):
            independent = rng.uniform(1e-10, 1 - 1e-10, (scores.shape[1], (labels == c).sum()))
            scores[labels == c] = quantiles(pairs.simulate(self.vines_[c], independent), self.margins_[c]).T
        rows = scores @ self.components_ + self.mean_
        if hasattr(self, "kept_rows_"):  # a model of release 0.3.0 has none
            rows += residuals_near(scores, self.kept_rows_ - self.mean_, self.components_, rng)
            for c in np.intersect1d(labels, self.kept_labels_):
                rows[labels == c] = with_margins_of(
                    rows[labels == c], self.kept_rows_[self.kept_labels_ == c]
                )
            rows = np.clip(rows, self.kept_rows_.min(axis=0), self.kept_rows_.max(axis=0))
        return rows[:n_samples], labels[:n_samples]


def _project(X: Array, mean: np.ndarray, components: np.ndarray) -> Array:
    xp = namespace(X)
    return xp.astype(
        (xp.astype(X, xp.float64) - on_device_of(X, mean)) @ on_device_of(X, components.T), xp.float32
    )


def _projected(shard: Features, mean: np.ndarray, components: np.ndarray) -> Features:
    return {"key": shard["key"], "X": _project(shard["X"], mean, components)}


def _given_labels(shard: Features, labels: np.ndarray) -> Clustered:
    if len(shard["key"]) and shard["key"].max() >= len(labels):
        raise InputError("Labels can start a fit of an array only. Use init=average or init=kmeans.")
    return {**shard, "cluster": on_device_of(shard["X"], labels[shard["key"]])}
