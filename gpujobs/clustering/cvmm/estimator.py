"""The CVMM estimator: principal components, a starting partition, then EM."""

from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from gpujobs.clustering.base import Clusterer, distinct_rows
from gpujobs.clustering.cvmm import pairs
from gpujobs.clustering.cvmm.em import EM
from gpujobs.clustering.cvmm.expectation import Model, from_labels, log_joint
from gpujobs.clustering.cvmm.margins import quantiles
from gpujobs.clustering.cvmm.maximisation import Fitting
from gpujobs.clustering.hierarchical import MOST_ROWS, Hierarchical
from gpujobs.clustering.kmeans import KMeans
from gpujobs.clustering.mixture import Mixture
from gpujobs.compute.arrays import Array, beside, namespace
from gpujobs.compute.kernels.vine.table import FAMILIES
from gpujobs.compute.pca import principal_axes
from gpujobs.compute.sampling import sample
from gpujobs.compute.shards import Shard, Shards
from gpujobs.errors import InputError, check_choice, check_count, check_number

SPREAD_FLOOR = 0.05  # of a principal component's own, for margins of few or equal rows
MARGIN_ROWS = 8  # times vine_rows, since margins are cheap
PASSES_AFTER_SAMPLE = 5
SHARD_ROWS = 4096  # a row costs so much here that small shards pay


class CVMM(Mixture):
    """A mixture of C-vine copulas with kernel margins, on principal components.

    Parameters
    ----------
    n_clusters : the number of components.
    n_pcs : how many principal components, or below 1 the share of variance to keep, up to `max_pcs`.
    init : "average" (linkage, on at most `init_rows` rows), "kmeans", centres, or a label for each row.
    families : the pair copulas to choose among by AIC; None is all six, with their rotations.
    truncation : trees beyond this many are independent.
    assignment : "hard" (the paper's) or "soft", which weights the M-step by membership.
    max_iter, tol : EM stops on a relative change in log likelihood of at most `tol`.
    criterion : "aic" or "bic", by which a job chooses from a range of k.
    unusual_share : the share of rows, of the lowest density, that a job flags.

    Shortcuts, with the value that turns each off to give the paper's algorithm:

    em_rows (None) : EM runs on a sample this large, and then a few times on all rows.
    vine_rows (None) : the most rows of a component that its vine is fitted on.
    warm_start (False) : continue from the last parameters, and leave alone those that still fit.
    refit_change (0) : a component is refitted when this share of its members has changed.
    reselect_change (0) : its families are chosen again when this share has.

    Densities, AIC and BIC are those of the principal component scores.
    """

    fits_in_a_task: ClassVar[bool] = False

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        n_pcs: float = 12,
        max_pcs: int = 20,
        init: Any = "average",
        init_rows: int = 10_000,
        families: Any = None,
        truncation: int | None = None,
        assignment: str = "hard",
        max_iter: int = 50,
        tol: float = 1e-5,
        criterion: str = "aic",
        unusual_share: float = 0.01,
        em_rows: int | None = 50_000,
        vine_rows: int | None = 3000,
        warm_start: bool = True,
        refit_change: float = 0.005,
        reselect_change: float = 0.25,
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_pcs = n_pcs
        self.max_pcs = max_pcs
        self.init = init
        self.init_rows = init_rows
        self.families = families
        self.truncation = truncation
        self.assignment = assignment
        self.max_iter = max_iter
        self.tol = tol
        self.criterion = criterion
        self.unusual_share = unusual_share
        self.em_rows = em_rows
        self.vine_rows = vine_rows
        self.warm_start = warm_start
        self.refit_change = refit_change
        self.reselect_change = reselect_change
        self.random_state = random_state

    def check_parameters(self) -> None:
        super().check_parameters()
        if isinstance(self.init, str):
            check_choice("cvmm.init", self.init, ("average", "kmeans"))
        if not (isinstance(self.n_pcs, float) and 0 < self.n_pcs < 1):
            check_count("cvmm.n_pcs", self.n_pcs, 1, 100)
        for family in self.families or []:
            check_choice("cvmm.families", family, FAMILIES)
        check_choice("cvmm.assignment", self.assignment, ("hard", "soft"))
        check_count("cvmm.init_rows", self.init_rows, 2, MOST_ROWS)
        for name, least in (
            ("max_pcs", 1),
            ("max_iter", 1),
            ("truncation", 0),
            ("em_rows", 100),
            ("vine_rows", 100),
        ):
            if getattr(self, name) is not None:
                check_count(f"cvmm.{name}", getattr(self, name), least)
        for name in ("tol", "refit_change", "reselect_change"):
            check_number(f"cvmm.{name}", getattr(self, name), 0, 1)

    def _fit(self, data: Shards, seed: int) -> None:
        variances = self._fit_projection(data)
        scores = data.map(_projected, self.mean_, self.components_).keep()
        # Given labels may name a group that a sample would miss.
        bounded = self.em_rows is not None and (np.ndim(self.init) != 1 or data.n_rows <= self.em_rows)
        first = (
            Shards.of(sample(scores, self.em_rows or 0, seed), data.engine, SHARD_ROWS) if bounded else scores
        )
        em = self._em(variances, seed)
        labelled = self._start(first, seed)
        sizes = from_labels(labelled, em.draw(np.full(self.n_clusters, first.n_rows))).sizes
        start = em.step(first, None, from_labels(labelled, em.draw(sizes)))
        best, trace, self.stop_reason_ = em.run(first, start, self.max_iter)
        self.sample_iterations_ = len(trace) * (first.n_rows < data.n_rows)
        if self.sample_iterations_:
            start = em.evaluate(scores, best.components, best.model.weights * data.n_rows)
            best, more, _ = em.run(scores, start, min(self.max_iter, PASSES_AFTER_SAMPLE))
            trace += more
        self.weights_, self.margins_, self.vines_ = best.model
        self.trace_, self.n_iter_ = np.array(trace), len(trace)
        self.log_likelihood_, self.n_rows_ = best.found.log_likelihood, data.n_rows
        self.n_parameters_ = self.n_clusters - 1 + sum(c.n_parameters for c in best.components)
        means = [np.average(c.fitted_on.X, axis=0, weights=c.fitted_on.weights) for c in best.components]
        self.cluster_centers_ = np.array(means) @ self.components_ + self.mean_
        self._set_threshold(sample(data, 10_000, seed)["X"])

    def _fit_projection(self, data: Shards) -> np.ndarray:
        axes = principal_axes(data, self.n_features_in_)
        share = axes.variances / (axes.variances.sum() or 1)
        wanted = (
            int(self.n_pcs)
            if isinstance(self.n_pcs, Integral)
            else min(int(np.searchsorted(np.cumsum(share), self.n_pcs)) + 1, self.max_pcs)
        )
        # Directions with no variance, from constant or copied columns, have no density.
        count = max(1, min(wanted, int((share > 1e-10).sum())))
        self.mean_ = axes.mean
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
        return EM(
            fitting,
            self.assignment == "hard",
            self.tol,
            self.vine_rows and MARGIN_ROWS * self.vine_rows,
            seed,
        )

    def _start(self, scores: Shards, seed: int) -> Shards:
        if isinstance(self.init, str):
            if len(distinct_rows(scores, self.n_clusters)) < self.n_clusters:
                raise InputError(
                    f"The principal components tell fewer than k={self.n_clusters} rows apart. Lower "
                    "k, or raise cvmm.n_pcs."
                )
            starter: Clusterer = KMeans(self.n_clusters, random_state=seed)
            if self.init == "average":
                starter = Hierarchical(self.n_clusters, max_rows=self.init_rows, random_state=seed)
            return starter.fit(scores).predict(scores).keep()
        if np.ndim(self.init) == 2:
            centres = _project(np.asarray(self.init), self.mean_, self.components_)
            return KMeans(self.n_clusters, init=centres, max_iter=1).fit(scores).predict(scores).keep()
        names, labels = np.unique(np.asarray(self.init), return_inverse=True)
        if labels.shape != (scores.n_rows,) or len(names) != self.n_clusters:
            raise InputError(
                f"init needs one label for each of the {scores.n_rows} rows, in {self.n_clusters} groups."
            )
        return scores.map(_given_labels, labels)

    def log_joint(self, X: Array) -> Array:
        model = Model(self.weights_, self.margins_, self.vines_)
        return log_joint(_project(X, self.mean_, self.components_), model, model.tables())

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Synthetic rows, within the span of the principal components, and the component of each."""
        check_is_fitted(self)
        rng = check_random_state(self.random_state if random_state is None else random_state)
        labels = rng.choice(len(self.weights_), n_samples, p=self.weights_)
        scores = np.empty((n_samples, len(self.components_)))
        for c in np.unique(labels):
            independent = rng.uniform(1e-10, 1 - 1e-10, (scores.shape[1], (labels == c).sum()))
            scores[labels == c] = quantiles(pairs.simulate(self.vines_[c], independent), self.margins_[c]).T
        return scores @ self.components_ + self.mean_, labels


def _project(X: Array, mean: np.ndarray, components: np.ndarray) -> Array:
    xp = namespace(X)
    return xp.astype((xp.astype(X, xp.float64) - beside(X, mean)) @ beside(X, components.T), xp.float32)


def _projected(shard: Shard, mean: np.ndarray, components: np.ndarray) -> Shard:
    return {"key": shard["key"], "X": _project(shard["X"], mean, components)}


def _given_labels(shard: Shard, labels: np.ndarray) -> Shard:
    if len(shard["key"]) and shard["key"].max() >= len(labels):
        raise InputError("Labels can start a fit of an array only. Use init=average or init=kmeans.")
    return shard | {"cluster": beside(shard["X"], labels[shard["key"]])}
