"""Choosing k: each is fitted and scored on one sample of its bin, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.base import clone

from gpujobs import progress
from gpujobs.clustering.base import Clusterer, TooFewRows
from gpujobs.clustering.mixture import Mixture
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Shard, Shards
from gpujobs.errors import InputError, RunError, check_count
from gpujobs.evaluation.validity import Validity, validity
from gpujobs.profiles.normalise import normalise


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
    def criteria(self) -> dict[str, float]:
        return self.estimator.criteria() if isinstance(self.estimator, Mixture) else {}

    @property
    def rule(self) -> str:
        """What chooses among a method's own values of k."""
        return getattr(self.estimator, "criterion", "combined_index")

    def rank(self, rule: str) -> tuple[float, ...]:
        """An undefined value comes last, and among those the highest silhouette first."""
        return tuple(np.nan_to_num([self.summary()[rule], -self.validity["silhouette"], self.k], nan=np.inf))

    def summary(self) -> dict[str, float]:
        ix, error = self.validity.ix, self.validity.ix_error
        combined = {"combined_index": np.log(ix), "combined_index_error": error / ix}
        return {"k": self.k, **self.criteria, **combined, **self.validity.indices}


@dataclass(frozen=True)
class Failure:
    k: int
    error: Exception

    def __str__(self) -> str:
        return str(self.error) if isinstance(self.error, InputError) else repr(self.error)


def with_common_sd(trials: Sequence[Trial]) -> list[Trial]:
    """The SD index weighs scatter by the separation term of the largest k tried."""
    defined = [trial for trial in trials if np.isfinite(trial.validity["sd"])]
    alpha = max(defined, key=lambda trial: trial.k).validity["sd_separation"] if defined else np.nan
    return [replace(trial, validity=trial.validity.with_sd_weight(alpha)) for trial in trials]


def _try(
    estimator: Clusterer, rows: Shard, scoring: Scoring, engine: Engine | None = None
) -> Trial | Failure:
    try:
        if not len(rows["key"]):
            raise TooFewRows(estimator.n_clusters, 0)
        data = Shards.of(rows, engine)
        labelled = estimator.fit(data).predict(data).keep()
        scores = validity(labelled, len(estimator.cluster_centers_), scoring.pairwise_rows, scoring.seed)
    except (RunError, OSError):
        raise  # the machine has failed, and not the candidate
    except Exception as error:
        return Failure(estimator.n_clusters, error)
    return Trial(estimator, scores, len(rows["key"]))


def sweep(
    engine: Engine, rows: Shard, normalisation: str, method: Clusterer, ks: Sequence[int], scoring: Scoring
) -> tuple[list[Trial], list[Failure]]:
    """`rows` is a host sample, with "kwh" and "key"."""
    features = {"key": rows["key"], "X": normalise(rows["kwh"], normalisation)}
    candidates = [clone(method).set_params(n_clusters=k) for k in ks]
    if method.fits_in_a_task:
        longest_first = candidates[::-1]
        results = engine.tasks(_try, longest_first, features, scoring, on_device=True)[::-1]
    else:
        results = []
        for candidate in candidates:
            progress.note(f"Trying k={candidate.n_clusters}.")
            results.append(
                engine.remember(
                    (candidate, features, scoring), partial(_try, candidate, features, scoring, engine)
                )
            )
    trials = with_common_sd([result for result in results if isinstance(result, Trial)])
    return trials, [result for result in results if isinstance(result, Failure)]


def best_trial(trials: Sequence[Trial], rule: str | None = None) -> Trial:
    return min(trials, key=lambda trial: trial.rank(rule or trial.rule))
