"""K-means: restarts on a small weighted sample, then Lloyd passes over every row."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gpujobs.clustering.base import Clusterer, Data, distinct_rows, from_options
from gpujobs.clustering.lloyd import Run, Solution, Spread, Stopping, inertia, lloyd, lloyd_with_cuml, spread
from gpujobs.clustering.restarts import (
    START_ROWS_PER_CLUSTER,
    Restarts,
    best_restarts,
    coreset,
    first_centres,
    least_inertia,
    small_shards,
)
from gpujobs.clustering.swaps import search
from gpujobs.compute.arrays import to_device, to_host
from gpujobs.compute.columns import Features, features
from gpujobs.compute.kernels import nearest
from gpujobs.compute.kernels.starts import Start
from gpujobs.compute.sampling import lowest, sample
from gpujobs.compute.shards import Shards, join, take, where
from gpujobs.errors import InputError, check_choice, check_count, check_number
from gpujobs.options import option

RESTARTS = 4
SLOWED = 1e-3
SAMPLE_ROWS_PER_CLUSTER = 600
SAMPLE_ROWS = (8_000, 200_000)
SEGMENT_SWAPS = 300
SWAP_ROWS = 8_000
SWAP_SEARCHES = 2
# The efforts that fit a sample alone: its rows per cluster, and the fall in inertia at which they stop.
SAMPLE_EFFORTS = {"draft": (300, 1e-3), "quick": (1500, 2e-4)}
EFFORTS = (*SAMPLE_EFFORTS, "normal", "best")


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
    sample_first: bool = option(
        False, "given centres settle on the sample first, and then stop as a new fit does", is_key=False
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
        min_shift = self._min_shift(whole)
        if isinstance(self.init, str) and self.swaps:
            best = self._from_swaps(data, whole, min_shift, seed)
        elif isinstance(self.init, str) or (self.sample_first and self._sample_rows(data)):
            best = self._from_restarts(data, whole, min_shift, seed)
        else:
            best = lloyd_with_cuml(data, self._given_centres(), Stopping(self.max_iter, min_shift), 1.0)
        self.cluster_centers_, self.inertia_, self.n_iter_, self.path_ = best

    def _min_shift(self, whole: Spread) -> float:
        return self.tol * whole.scatter / whole.weight / self.n_features_in_

    @property
    def fits_in_batches(self) -> bool:
        return isinstance(self.init, str) and not self.swaps and self.effort not in SAMPLE_EFFORTS

    @classmethod
    def fit_batch(cls, fits: Sequence[tuple[Self, Shards[Features]]]) -> None:
        """Take the steps of `_from_restarts` for all fits together, with the samples left on the device.

        cuML would take one fit at a time, so the built-in kernels make every pass.
        """
        if len(fits) == 1 or not fits[0][0].fits_in_batches:
            return super().fit_batch(fits)
        plans = [model._plan_on_device(data) for model, data in fits]
        solutions = dict(enumerate(best_restarts(plans)))
        if sampled := [number for number, plan in enumerate(plans) if plan.rule.stall]:
            on_samples = lloyd([plans[number].on_sample(solutions[number].centres) for number in sampled])
            last_runs = [
                Run(fits[number][1], best.centres, plans[number].last_rule._replace(with_inertia=True))
                for number, best in zip(sampled, on_samples, strict=True)
            ]
            solutions.update(zip(sampled, lloyd(last_runs), strict=True))
        for (model, _), best in zip(fits, solutions.values(), strict=True):
            model.cluster_centers_, model.inertia_, model.n_iter_, model.path_ = best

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
        few = small_shards(rows)
        if len(distinct_rows(few, self.n_clusters)) < self.n_clusters:  # the sample has missed rare rows
            whole = spread(data, self.n_features_in_)
            return self._from_restarts(data, whole, 0.0, seed)
        weighty = np.flatnonzero(rows["weight"] > 0)[: START_ROWS_PER_CLUSTER * self.n_clusters]
        # In a task, BLAS keeps to one thread. Its others would spin, and slow the passes that follow.
        starts = [Start(rows["X"][weighty], rows["weight"][weighty], self.n_clusters, seed)]
        ((start,),) = few.engine.tasks(first_centres, [starts], self.init)
        stall = spread(few, self.n_features_in_), tol
        return lloyd([Run(few, start, Stopping(self.max_iter, 0.0, stall, with_inertia=False))])[0]

    def _given_centres(self) -> np.ndarray:
        centres = to_host(self.init, np.float32)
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
        seeds = np.random.default_rng(seed).integers(2**31, size=SWAP_SEARCHES).tolist()
        weights = np.ones(len(X), np.float32)
        centres = first_centres([Start(X, weights, self.n_clusters, each) for each in seeds], str(self.init))
        starts = list(zip(centres, seeds, strict=True))
        best = min(data.engine.tasks(search, starts, X, self.swaps), key=lambda found: found.inertia)
        return lloyd_with_cuml(data, best.centres + whole.mean, Stopping(self.max_iter, min_shift), 1.0)

    def _sample_rows(self, data: Shards[Features]) -> int | None:
        """Return the size of the restarts' sample, or None if they take all rows."""
        size = self.sample_size or data.n_rows
        if isinstance(size, str):
            size = int(np.clip(SAMPLE_ROWS_PER_CLUSTER * self.n_clusters, *SAMPLE_ROWS))
        size = max(size, 20 * self.n_clusters)
        return size if data.n_rows > size else None

    def _plan(self, rows: Features, sampled: bool, whole: Spread, min_shift: float, seed: int) -> Restarts:
        rows = take(rows, np.argsort(rows["key"], kind="stable"))
        restarts = RESTARTS if isinstance(self.n_init, str) else self.n_init
        tol = self.tol
        if self.effort == "best":
            restarts *= 2
            tol /= 10
            min_shift /= 10
        seeds = np.random.default_rng(seed).integers(2**31, size=restarts).tolist()
        # On a sample, the restarts are compared once they have slowed down, and only the best is finished.
        stall = None
        if sampled:
            stall = (spread(Shards.of(rows), self.n_features_in_), max(tol, SLOWED))
        rule = Stopping(self.max_iter, min_shift, stall)
        return Restarts(rows, self.n_clusters, str(self.init), seeds, rule, whole, tol)

    def _plan_on_device(self, data: Shards[Features]) -> Restarts:
        self.check_parameters()
        self._begin(data)
        seed = self._seed()
        whole = spread(data, self.n_features_in_)
        size = self._sample_rows(data)
        rows = join(data.map(coreset, whole, size, seed).listed())
        rows["weight"] = to_device(rows["weight"])
        return self._plan(rows, size is not None, whole, self._min_shift(whole), seed)

    def _from_restarts(self, data: Shards[Features], whole: Spread, min_shift: float, seed: int) -> Solution:
        size = self._sample_rows(data)
        plan = self._plan(data.gather(coreset, whole, size, seed), size is not None, whole, min_shift, seed)
        if isinstance(self.init, str):
            batches = data.engine.batches(plan.seeds)
            best = least_inertia(data.engine.tasks(_best_of, batches, plan, on_device=True))
            if size is None:
                return best
            start = best.centres
        else:
            start = self._given_centres()
        (best,) = lloyd([plan.on_sample(start)])
        weights = nearest(plan.sample["X"], best.centres, plan.sample["weight"]).weights
        return lloyd_with_cuml(data, best.centres, plan.last_rule, weights.max() / weights.sum())


def _evenly(shard: Features, share: float, seed: int) -> Features:
    """Take this share of the rows by Fibonacci hashing of their keys, which is quicker than `draws`."""
    places = (shard["key"] + np.uint64(seed << 32)) * np.uint64(0x9E3779B97F4A7C15)
    return where(features(shard), places <= np.uint64(min(int(share * 2**64), 2**64 - 1)))


def _labels_and_inertia(shard: Features, centres: np.ndarray) -> tuple[list[np.ndarray], float]:
    found = nearest(shard["X"], centres, shard.get("weight"))
    return [to_host(found.labels)], float(found.inertia)


def _best_of(seeds: list[int], plan: Restarts) -> Solution:
    return best_restarts([plan._replace(seeds=seeds)])[0]
