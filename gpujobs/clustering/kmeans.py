"""K-means: restarts on a small weighted sample, then Lloyd passes over every row."""

from typing import Any, Self

import numpy as np
from sklearn.cluster import kmeans_plusplus

from gpujobs.clustering.base import Clusterer, weights_of
from gpujobs.clustering.lloyd import Solution, Spread, inertia, lloyd, spread
from gpujobs.compute.arrays import to_host
from gpujobs.compute.kernels import nearest
from gpujobs.compute.sampling import draws
from gpujobs.compute.shards import Shard, Shards, take
from gpujobs.errors import InputError, check_choice, check_count, check_number

SAMPLE_ROWS_PER_CLUSTER = 600
SAMPLE_ROWS = (8_000, 200_000)


class KMeans(Clusterer):
    """K-means clustering of an array or of shards, in float32 with float64 sums.

    Parameters
    ----------
    n_clusters : how many clusters.
    init : "k-means++" (greedy), "random", or centres, from which Lloyd's algorithm runs on all rows.
    n_init : restarts; the one with the least inertia goes on.
    max_iter : the most iterations of one run.
    tol : a run stops when the centres' squared shift is at most `tol` times the mean variance of the
        columns. The passes that follow a sample also stop when inertia falls by less than this share.
    sample_size : rows for the restarts. "auto" is 600 a cluster, from 8,000 to 200,000; None is all.
    random_state : the seed.

    Attributes
    ----------
    cluster_centers_, labels_, inertia_ (over all rows), n_iter_ (of the last run).
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        n_init: int = 4,
        max_iter: int = 300,
        tol: float = 1e-4,
        sample_size: Any = "auto",
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.sample_size = sample_size
        self.random_state = random_state

    def check_parameters(self) -> None:
        super().check_parameters()
        if isinstance(self.init, str):
            check_choice("kmeans.init", self.init, ("k-means++", "random"))
        if self.sample_size not in ("auto", None):
            check_count("kmeans.sample_size", self.sample_size)
        check_count("kmeans.n_init", self.n_init)
        check_count("kmeans.max_iter", self.max_iter)
        check_number("kmeans.tol", self.tol)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        return self._fit_any(X, sample_weight)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the inertia of X."""
        return -inertia(self._shards(X, sample_weight), self.cluster_centers_)

    def _fit(self, data: Shards, seed: int) -> None:
        whole = spread(data, self.n_features_in_)
        least_shift = self.tol * whole.scatter / whole.weight / self.n_features_in_
        if isinstance(self.init, str):
            best = self._from_restarts(data, whole, least_shift, seed)
        else:
            best = lloyd(data, self._given_centres(), self.max_iter, least_shift)
        self.cluster_centers_, self.inertia_, self.n_iter_ = best

    def _given_centres(self) -> np.ndarray:
        centres = np.asarray(self.init, np.float32)
        shape = (self.n_clusters, self.n_features_in_)
        if centres.shape != shape or not np.isfinite(centres).all():
            raise InputError(f"init must hold finite centres of shape {shape}, not {centres.shape}.")
        return centres

    def _from_restarts(self, data: Shards, whole: Spread, least_shift: float, seed: int) -> Solution:
        size = self.sample_size or data.n_rows
        if size == "auto":
            size = int(np.clip(SAMPLE_ROWS_PER_CLUSTER * self.n_clusters, *SAMPLE_ROWS))
        size = max(size, 20 * self.n_clusters)
        sampled = data.n_rows > size
        rows = data.gather(_coreset, whole, size if sampled else None, seed)
        rows = take(rows, np.argsort(rows["key"], kind="stable"))
        seeds = np.random.default_rng(seed).integers(2**31, size=self.n_init).tolist()
        settings = self.n_clusters, self.init, self.max_iter, least_shift
        runs = data.engine.tasks(_restart, seeds, rows, *settings, on_device=True)
        best = min(runs, key=lambda run: run.inertia)
        return lloyd(data, best.centres, self.max_iter, least_shift, (whole, self.tol)) if sampled else best


def _coreset(shard: Shard, whole: Spread, size: int | None, seed: int) -> Shard:
    """A weighted sample in which rows far from the mean are likelier, so that it misses no outlier group."""
    weight = to_host(weights_of(shard))
    chance = (weight > 0).astype(np.float64)
    if size:
        squared = to_host(nearest(shard["X"], whole.mean).squared)
        far = squared / whole.scatter if whole.scatter else 1 / whole.weight
        chance = np.minimum(size * weight * (1 / whole.weight + far) / 2, 1)
    rows = np.flatnonzero(draws(shard["key"], seed) < chance)
    return take(shard, rows, ["X", "key"]) | {"weight": (weight[rows] / chance[rows]).astype(np.float32)}


def _restart(seed: int, rows: Shard, k: int, init: str, max_iter: int, least_shift: float) -> Solution:
    X, weight = rows["X"].astype(np.float64), rows["weight"].astype(np.float64)
    if init == "random" or len(X) < k:
        chosen = np.random.default_rng(seed).choice(len(X), k, replace=len(X) < k, p=weight / weight.sum())
    else:
        chosen = kmeans_plusplus(X - X.mean(axis=0), k, sample_weight=weight, random_state=seed)[1]
    return lloyd(Shards.of(rows), rows["X"][chosen], max_iter, least_shift)
