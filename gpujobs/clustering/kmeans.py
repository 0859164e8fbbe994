"""K-means: restarts on a small weighted sample, then Lloyd passes over every row."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gpujobs.clustering.base import Clusterer, Data, distinct_rows, from_options
from gpujobs.clustering.lloyd import Solution, Spread, Stopping, inertia, lloyd, lloyd_with_cuml, spread
from gpujobs.clustering.swaps import search
from gpujobs.compute.arrays import to_host
from gpujobs.compute.columns import Features, features
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.kernels import nearest
from gpujobs.compute.sampling import draws, lowest, sample
from gpujobs.compute.shards import Shards, take, where
from gpujobs.errors import InputError, check_choice, check_count, check_number
from gpujobs.options import option

RESTARTS = 4
SLOWED = 1e-3
SAMPLE_SHARD_ROWS = 1 << 14
SAMPLE_ROWS_PER_CLUSTER = 600
SAMPLE_ROWS = (8_000, 200_000)
SEGMENT_SWAPS = 300
SWAP_ROWS = 8_000
SWAP_SEARCHES = 2
# The efforts that fit a sample alone: its rows per cluster, and the fall in inertia at which they stop.
SAMPLE_EFFORTS = {"draft": (300, 1e-3), "quick": (1500, 2e-4)}
EFFORTS = (*SAMPLE_EFFORTS, "normal", "best")
START_ROWS_PER_CLUSTER = 100


@from_options
class KMeans(Clusterer):
    """Cluster an array or shards by k-means, in float32 with float64 sums.

    The passes that follow a sample also stop when inertia falls by less than the share `tol`.
    """

    _: KW_ONLY
    effort: str = option(
        "normal",
        "draft, quick, normal or best, from the fastest to the least inertia; the first two fit a sample "
        "alone",
    )
    init: str | ArrayLike = option(
        "k-means++",
        "k-means++ (greedy) or random; in Python also centres, from which all rows are iterated",
        key_type=str,
    )
    n_init: int | str = option(
        RESTARTS, f"restarts, of which the one with the least inertia goes on; auto is {RESTARTS}"
    )
    max_iter: int = option(300, "the maximum number of iterations of one run")
    tol: float = option(
        1e-4, "a run stops when the centres' squared shift is at most this times the columns' mean variance"
    )
    sample_size: int | str | None = option(
        "auto", "rows for the restarts; auto is 600 per cluster, from 8,000 to 200,000; null is all"
    )
    swaps: int | None = option(
        None,
        "in place of restarts, tries of moving one centre, which find the best partition of a few thousand "
        f"rows; null is 0, but {SEGMENT_SWAPS} in segment",
    )

    def check_parameters(self) -> None:
        super().check_parameters()
        if isinstance(self.init, str):
            check_choice("kmeans.init", self.init, ("k-means++", "random"))
        check_choice("kmeans.effort", self.effort, EFFORTS)
        if self.sample_size not in ("auto", None):
            check_count("kmeans.sample_size", self.sample_size)
        if self.n_init != "auto":
            check_count("kmeans.n_init", self.n_init)
        check_count("kmeans.swaps", self.swaps or 0, 0)
        check_count("kmeans.max_iter", self.max_iter)
        check_number("kmeans.tol", self.tol)

    def fit(self, X: Data, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit an array, whose rows may have weights, or shards."""
        return self._fit_any(X, sample_weight)

    def _fit(self, data: Shards[Features], seed: int) -> None:
        if self.effort in SAMPLE_EFFORTS and isinstance(self.init, str) and not self.swaps:
            self.cluster_centers_, self.inertia_, self.n_iter_, self.path_ = self._from_sample(data, seed)
            return
        whole = spread(data, self.n_features_in_)
        min_shift = self.tol * whole.scatter / whole.weight / self.n_features_in_
        if isinstance(self.init, str) and self.swaps:
            best = self._from_swaps(data, whole, min_shift, seed)
        elif isinstance(self.init, str):
            best = self._from_restarts(data, whole, min_shift, seed)
        else:
            best = lloyd_with_cuml(data, self._given_centres(), Stopping(self.max_iter, min_shift), 1.0)
        self.cluster_centers_, self.inertia_, self.n_iter_, self.path_ = best

    def _finish(self, X: Data, data: Shards[Features]) -> None:
        """Measure the inertia if no pass has, together with the labels where that saves a pass."""
        if np.isnan(self.inertia_) and isinstance(X, np.ndarray):
            labels, self.inertia_ = data.sum_uncached(_labels_and_inertia, self.cluster_centers_)
            self.labels_ = np.concatenate(labels)
            return
        if np.isnan(self.inertia_):
            self.inertia_ = inertia(data, self.cluster_centers_)
        super()._finish(X, data)

    def _from_sample(self, data: Shards[Features], seed: int) -> Solution:
        per_cluster, tol = SAMPLE_EFFORTS[self.effort]
        size = max(per_cluster * self.n_clusters, SAMPLE_ROWS[0] // 2)
        rows = lowest(data.gather(_evenly, size / data.n_rows, seed), data.n_rows, seed)
        rows = rows | {"weight": rows.get("weight", np.ones(len(rows["key"]), np.float32))}
        few = Shards.of(rows, LocalEngine(), SAMPLE_SHARD_ROWS)
        if len(distinct_rows(few, self.n_clusters)) < self.n_clusters:  # the sample has missed rare rows
            whole = spread(data, self.n_features_in_)
            return self._from_restarts(data, whole, 0.0, seed)
        weighty = np.flatnonzero(rows["weight"] > 0)[: START_ROWS_PER_CLUSTER * self.n_clusters]
        # In a task, BLAS keeps to one thread. Its others would spin, and slow the passes that follow.
        starting = partial(_start, take(rows, weighty), self.n_clusters, str(self.init))
        (start,) = few.engine.tasks(starting, [seed])
        stall = spread(few, self.n_features_in_), tol
        return lloyd(few, [start], Stopping(self.max_iter, 0.0, stall, with_inertia=False))[0]

    def _given_centres(self) -> np.ndarray:
        centres = np.asarray(self.init, np.float32)
        shape = (self.n_clusters, self.n_features_in_)
        if centres.shape != shape or not np.isfinite(centres).all():
            raise InputError(f"init must hold finite centres of shape {shape}, not {centres.shape}.")
        return centres

    def _from_swaps(self, data: Shards[Features], whole: Spread, min_shift: float, seed: int) -> Solution:
        # Every seed searches the same rows, since another sample would have another best partition.
        rows = sample(data.map_columns(features), max(SWAP_ROWS, 20 * self.n_clusters), 0)
        if "weight" in rows:
            raise InputError("kmeans.swaps does not work with sample_weight. Leave one of them out.")
        X = rows["X"][np.argsort(rows["key"], kind="stable")] - whole.mean
        centred = Features(key=rows["key"], X=X, weight=np.ones(len(X), np.float32))
        seeds = np.random.default_rng(seed).integers(2**31, size=SWAP_SEARCHES).tolist()
        starts = [(_start(centred, self.n_clusters, str(self.init), each), each) for each in seeds]
        best = min(data.engine.tasks(search, starts, X, self.swaps), key=lambda found: found.inertia)
        return lloyd_with_cuml(data, best.centres + whole.mean, Stopping(self.max_iter, min_shift), 1.0)

    def _from_restarts(self, data: Shards[Features], whole: Spread, min_shift: float, seed: int) -> Solution:
        size = self.sample_size or data.n_rows
        if isinstance(size, str):
            size = int(np.clip(SAMPLE_ROWS_PER_CLUSTER * self.n_clusters, *SAMPLE_ROWS))
        size = max(size, 20 * self.n_clusters)
        sampled = data.n_rows > size
        rows = data.gather(_coreset, whole, size if sampled else None, seed)
        rows = take(rows, np.argsort(rows["key"], kind="stable"))
        restarts = RESTARTS if isinstance(self.n_init, str) else self.n_init
        tol = self.tol
        if self.effort == "best":
            restarts *= 2
            tol /= 10
            min_shift /= 10
        seeds = np.random.default_rng(seed).integers(2**31, size=restarts).tolist()
        # On a sample, the restarts are compared once they have slowed down, and only the best is finished.
        stall = (spread(Shards.of(rows), self.n_features_in_), max(tol, SLOWED)) if sampled else None
        rule = Stopping(self.max_iter, min_shift, stall)
        batches = data.engine.batches(seeds)
        runs = data.engine.tasks(
            _restarts, batches, rows, self.n_clusters, str(self.init), rule, on_device=True
        )
        best = min((run for batch in runs for run in batch), key=lambda run: run.inertia)
        if not stall:
            return best
        few = Shards.of(rows, LocalEngine(), SAMPLE_SHARD_ROWS)
        (best,) = lloyd(few, [best.centres], rule._replace(stall=(stall[0], tol / 3), with_inertia=False))
        weights = nearest(rows["X"], best.centres, rows["weight"]).weights
        rule = rule._replace(stall=(whole, tol), with_inertia=False)
        return lloyd_with_cuml(data, best.centres, rule, weights.max() / weights.sum())


def _evenly(shard: Features, share: float, seed: int) -> Features:
    """Take this share of the rows by Fibonacci hashing of their keys, which is quicker than `draws`."""
    places = (shard["key"] + np.uint64(seed << 32)) * np.uint64(0x9E3779B97F4A7C15)
    return where(features(shard), places <= np.uint64(min(int(share * 2**64), 2**64 - 1)))


def _labels_and_inertia(shard: Features, centres: np.ndarray) -> tuple[list[np.ndarray], float]:
    found = nearest(shard["X"], centres, shard.get("weight"))
    return [to_host(found.labels)], float(found.inertia)


def _coreset(shard: Features, whole: Spread, size: int | None, seed: int) -> Features:
    """Draw a weighted sample in which rows far from the mean are likelier.

    It therefore misses no group of outliers.
    """
    weight = to_host(shard["weight"]).astype(np.float64) if "weight" in shard else np.ones(len(shard["key"]))
    chance = (weight > 0).astype(np.float64)
    if size:
        squared = to_host(nearest(shard["X"], whole.mean).squared)
        far = squared / whole.scatter if whole.scatter else 1 / whole.weight
        chance = np.minimum(size * weight * (1 / whole.weight + far) / 2, 1)
    rows = np.flatnonzero(draws(shard["key"], seed) < chance)
    return take(Features(key=shard["key"], X=shard["X"]), rows) | {
        "weight": (weight[rows] / chance[rows]).astype(np.float32)
    }


def greedy_start(X: np.ndarray, weight: np.ndarray, k: int, seed: int) -> list[int]:
    """Pick k rows by k-means++ (Arthur and Vassilvitskii), each the best of a few draws."""
    rng = np.random.RandomState(seed)
    # With two more columns, one product gives the squared distances.
    rows = np.empty((X.shape[1] + 2, len(X)), np.float32)
    centred = rows[:-2]
    centred[:] = X.T
    centred -= centred.mean(axis=1, keepdims=True)
    rows[-2] = 1
    rows[-1] = np.einsum("ij,ij->j", centred, centred)
    weights32 = weight.astype(np.float32)
    least = np.full(len(X), np.inf, np.float32)
    chosen = []
    drawn = rng.choice(len(X), 1, p=weight / weight.sum())
    while True:
        squared = np.vstack([-2 * centred[:, drawn], rows[-1, drawn], rows[-2, drawn]]).T @ rows
        best = int((np.minimum(squared, least, out=squared) @ weights32).argmin())
        chosen.append(int(drawn[best]))
        if len(chosen) == k:
            return chosen
        least = np.maximum(squared[best], 0)
        mass = np.cumsum(weight * least)
        drawn = np.searchsorted(mass[:-1], rng.uniform(size=2 + int(np.log(k))) * mass[-1])


def _start(rows: Features, k: int, init: str, seed: int) -> np.ndarray:
    X = rows["X"]
    weight = rows["weight"].astype(np.float64)
    if init == "random" or len(X) < k:
        return X[np.random.default_rng(seed).choice(len(X), k, replace=len(X) < k, p=weight / weight.sum())]
    return X[greedy_start(X, weight, k, seed)]


def _restarts(seeds: Sequence[int], rows: Features, k: int, init: str, rule: Stopping) -> list[Solution]:
    return lloyd(Shards.of(rows), [_start(rows, k, init, seed) for seed in seeds], rule)
