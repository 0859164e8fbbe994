"""Choosing k: each is fitted and scored on one sample, side by side, and the best is fitted on all rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import clone

from gpujobs import progress
from gpujobs.clustering.base import Clusterer, TooFewRows, distinct_rows
from gpujobs.compute.sampling import sample
from gpujobs.compute.shards import Shard, Shards
from gpujobs.errors import check_count
from gpujobs.evaluation.validity import Validity, validity


@dataclass(frozen=True)
class Scoring:
    seed: int = 0
    sweep_rows: int = 100_000
    pairwise_rows: int = 20_000

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0, 2**32 - 1)
        check_count("sweep_rows", self.sweep_rows, 100)
        check_count("pairwise_rows", self.pairwise_rows, 100, 1_000_000)


@dataclass(frozen=True)
class Trial:
    estimator: Clusterer
    validity: Validity
    rows: int

    @property
    def k(self) -> int:
        return self.estimator.n_clusters

    @property
    def rank(self) -> tuple[float, ...]:
        """Lowest Ix first; among those that have none, the highest silhouette."""
        return tuple(np.nan_to_num([self.validity.ix, -self.validity["silhouette"], self.k], nan=np.inf))

    def summary(self) -> dict[str, float]:
        ix, error = self.validity.ix, self.validity.ix_error
        return {
            "k": self.k,
            "combined_index": np.log(ix),
            "combined_index_error": error / ix,
            **self.validity.indices,
        }


def with_common_sd(trials: list[Trial]) -> list[Trial]:
    """The SD index weighs scatter by the separation term of the largest k tried."""
    defined = [trial for trial in trials if np.isfinite(trial.validity["sd"])]
    alpha = max(defined, key=lambda trial: trial.k).validity["sd_separation"] if defined else np.nan
    return [replace(trial, validity=trial.validity.with_sd_weight(alpha)) for trial in trials]


def _try(estimator: Clusterer, rows: Shard, scoring: Scoring) -> Trial:
    data = Shards.of(rows)
    labelled = estimator.fit(data).predict(data).keep()
    scores = validity(labelled, len(estimator.cluster_centers_), scoring.pairwise_rows, scoring.seed)
    return Trial(estimator, scores, len(rows["key"]))


def fit_best(
    data: Shards, method: Clusterer, ks: Sequence[int], scoring: Scoring
) -> tuple[Clusterer, list[Trial]]:
    candidates = [clone(method).set_params(n_clusters=k) for k in ks]
    if len(candidates) == 1:
        return candidates[0].fit(data), []
    rows = sample(data, scoring.sweep_rows, scoring.seed)
    most = len(distinct_rows(Shards.of(rows), max(ks))) if len(rows["key"]) else 0
    if most < min(ks):
        raise TooFewRows(min(ks), most)
    if most < max(ks):
        progress.note(f"There are only {most} distinct rows, so no k above that is tried.")
    possible = [candidate for candidate in candidates if candidate.n_clusters <= most]
    trials = data.engine.tasks(_try, possible, rows, scoring, on_device=True)
    trials = with_common_sd(trials)
    best = min(trials, key=lambda trial: trial.rank)
    return best.estimator if best.rows == data.n_rows else clone(best.estimator).fit(data), trials
