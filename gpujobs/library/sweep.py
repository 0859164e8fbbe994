"""Choosing k: each is fitted and scored on one sample of its bin, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpujobs import progress
from gpujobs.clustering.base import Clusterer, TooFewRows
from gpujobs.clustering.mixture import Mixture
from gpujobs.compute.columns import Features
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Shards
from gpujobs.errors import InputError, RunError, check_count
from gpujobs.evaluation.validity import Validity, validity
from gpujobs.profiles.normalise import Shaping
from gpujobs.storage.columns import KwhRows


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
        """Return the number of clusters that was asked for."""
        return self.estimator.n_clusters

    @property
    def criteria(self) -> dict[str, float]:
        """Return a mixture's AIC and BIC. Other methods have none."""
        return self.estimator.criteria() if isinstance(self.estimator, Mixture) else {}

    @property
    def rule(self) -> str:
        """Name the measure that chooses among a method's own values of k."""
        return getattr(self.estimator, "criterion", "combined_index")

    def rank(self, rule: str) -> tuple[float, ...]:
        """Return a key that sorts trials from the best. Undefined values come last, by falling silhouette."""
        return tuple(np.nan_to_num([self.summary()[rule], -self.validity["silhouette"], self.k], nan=np.inf))

    def summary(self) -> dict[str, float]:
        """Return the trial's k, criteria and indices, for metrics.json."""
        ix = self.validity.ix
        error = self.validity.ix_error
        combined = {"combined_index": np.log(ix), "combined_index_error": error / ix}
        return {"k": self.k, **self.criteria, **combined, **self.validity.indices}


@dataclass(frozen=True)
class Failure:
    k: int
    error: Exception

    def __str__(self) -> str:
        return str(self.error) if isinstance(self.error, InputError) else repr(self.error)


def with_common_sd(trials: Sequence[Trial]) -> list[Trial]:
    """Make the trials' SD indices comparable, by weighing scatter with the separation of the largest k."""
    defined = [trial for trial in trials if np.isfinite(trial.validity["sd"])]
    alpha = max(defined, key=lambda trial: trial.k).validity["sd_separation"] if defined else np.nan
    return [replace(trial, validity=trial.validity.with_sd_weight(alpha)) for trial in trials]


def _try(
    estimator: Clusterer, rows: Features, scoring: Scoring, engine: Engine | None = None
) -> Trial | Failure:
    try:
        if not len(rows["key"]):
            raise TooFewRows(estimator.n_clusters, 0)
        data = Shards.of(rows, engine)
        labelled = estimator.fit(data).predict(data).persist()
        scores = validity(labelled, len(estimator.cluster_centers_), scoring.pairwise_rows, scoring.seed)
    except (RunError, OSError):
        raise  # the machine has failed, and not the candidate
    except Exception as error:
        return Failure(estimator.n_clusters, error)
    return Trial(estimator, scores, len(rows["key"]))


def sweep(
    engine: Engine, rows: KwhRows, shaping: Shaping, method: Clusterer, ks: Sequence[int], scoring: Scoring
) -> tuple[list[Trial], list[Failure]]:
    """Fit and score each k on a host sample, and give the trials and the failures."""
    features = Features(key=rows["key"], X=shaping(rows["kwh"]))
    candidates = [method.with_parameters(n_clusters=k) for k in ks]
    if len(features["key"]):
        method.share_work(Shards.of(features, engine), candidates)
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
    """Pick the best trial by this rule, or else by its method's own."""
    return min(trials, key=lambda trial: trial.rank(rule or trial.rule))
