"""Trying many candidates at once: each is fitted and scored on one sample of its bin."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from gpujobs import progress
from gpujobs.clustering.base import Clusterer, TooFewRows, host_clusters
from gpujobs.clustering.mixture import Mixture
from gpujobs.compute.columns import Clustered, Features
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.engines.tasks import is_gpu_failure
from gpujobs.compute.offload import gpu_turn
from gpujobs.compute.sampling import positions_by_cluster
from gpujobs.compute.shards import Shards, row_count, take
from gpujobs.errors import InputError, RunError, check_count
from gpujobs.evaluation.moments import Moments, moments
from gpujobs.evaluation.pairwise import PairSample, pair_sample, quotas
from gpujobs.evaluation.validity import Validity, has_pairs, validities

MAX_BATCH = 16  # fits, whose samples for the restarts are on a GPU together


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
        if not isinstance(self.estimator, Mixture):
            return {}
        return self.estimator.criteria()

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
        if isinstance(self.error, InputError):
            return str(self.error)
        return repr(self.error)


def with_common_sd(trials: Sequence[Trial]) -> list[Trial]:
    """Make the trials' SD indices comparable, by weighing scatter with the separation of the largest k."""
    defined = [trial for trial in trials if np.isfinite(trial.validity["sd"])]
    if defined:
        alpha = max(defined, key=lambda trial: trial.k).validity["sd_separation"]
    else:
        alpha = np.nan
    return [replace(trial, validity=trial.validity.with_sd_weight(alpha)) for trial in trials]


class Sweep(NamedTuple):
    """One method's values of k, on one sample."""

    rows: Features  # on the host; sweeps that have the same object share its copy on a GPU
    method: Clusterer
    ks: Sequence[int]


class Swept(NamedTuple):
    trials: list[Trial]
    failures: list[Failure]

    def in_order(self) -> "Swept":
        """Sort both by k, and make the trials' SD indices comparable."""
        by_k = attrgetter("k")
        return Swept(with_common_sd(sorted(self.trials, key=by_k)), sorted(self.failures, key=by_k))


class _Batch(NamedTuple):
    sweep: int
    table: int
    candidates: Sequence[Clusterer]


class _Fitted(NamedTuple):
    estimator: Clusterer
    moments: Moments
    pairs: PairSample | None


def _measured(
    estimator: Clusterer, data: Shards[Features], rows: Features, table: int, scoring: Scoring
) -> _Fitted:
    labelled = estimator.predict(data).persist()
    every = moments(labelled, len(estimator.cluster_centers_))
    if not has_pairs(every):
        return _Fitted(estimator, every, None)
    clustered = Clustered(key=rows["key"], X=rows["X"], cluster=host_clusters(labelled))
    wanted = quotas(every.sizes, scoring.pairwise_rows)
    positions = positions_by_cluster(clustered, wanted, every.sizes, scoring.seed)
    return _Fitted(estimator, every, pair_sample(take(clustered, positions), every, table, positions))


def _try(
    batch: _Batch, tables: Sequence[Features], scoring: Scoring, engine: Engine | None = None
) -> list[_Fitted | Failure]:
    rows = tables[batch.table]
    first = batch.candidates[0]
    try:
        if not row_count(rows):
            raise TooFewRows(first.n_clusters, 0)
        data = Shards.shared(rows, engine)
        fit_together([(estimator, data) for estimator in batch.candidates])
        return [_measured(estimator, data, rows, batch.table, scoring) for estimator in batch.candidates]
    except Exception as error:
        if isinstance(error, RunError | OSError) or is_gpu_failure(error):
            raise  # the machine has failed, and not the candidate
        if len(batch.candidates) == 1:
            return [Failure(first.n_clusters, error)]
        if not isinstance(error, InputError):
            raise
    # Some k is too large for these rows, so each is tried alone.
    return [_try(batch._replace(candidates=[one]), tables, scoring)[0] for one in batch.candidates]


def fit_together(fits: Sequence[tuple[Clusterer, Shards[Features]]]) -> None:
    """Fit a batch of one method's estimators. A GPU has room for only a few batches at a time."""
    with gpu_turn() if len(fits) > 1 else nullcontext():
        type(fits[0][0]).fit_batch(fits)


def _batches(engine: Engine, sweeps: Sequence[Sweep], tables: Sequence[Features]) -> list[_Batch]:
    """Return the tasks of all sweeps, with the slowest first."""
    batches = []
    for number, (rows, method, ks) in enumerate(sweeps):
        table = next(table for table, other in enumerate(tables) if other is rows)
        candidates = [method.with_parameters(n_clusters=k) for k in ks]
        if row_count(rows):
            method.share_work(Shards.shared(rows, engine), candidates)
        together = engine.batches(candidates, MAX_BATCH if method.fits_in_batches else 1)
        batches += [_Batch(number, table, some) for some in together]
    return sorted(batches, key=lambda batch: -sum(each.n_clusters for each in batch.candidates))


def _fit_all(
    engine: Engine, batches: Sequence[_Batch], tables: Sequence[Features], scoring: Scoring
) -> list[tuple[int, _Fitted | Failure]]:
    """Return each candidate's result, with the number of its sweep."""
    small = [batch for batch in batches if batch.candidates[0].fits_in_a_task]
    large = [batch for batch in batches if not batch.candidates[0].fits_in_a_task]
    results = engine.tasks(_try, small, tables, scoring, on_device=True)
    for batch in large:  # each of these starts tasks of its own
        progress.note(f"Trying k={batch.candidates[0].n_clusters}.")
        key = batch, tables[batch.table], scoring
        results.append(engine.remember(key, partial(_try, batch, tables, scoring, engine)))
    return [(batch.sweep, one) for batch, some in zip(small + large, results, strict=True) for one in some]


def run_sweeps(engine: Engine, sweeps: Sequence[Sweep], scoring: Scoring) -> list[Swept]:
    """Fit all candidates of all sweeps side by side, and then score them together."""
    tables = list({id(sweep.rows): sweep.rows for sweep in sweeps}.values())
    results = _fit_all(engine, _batches(engine, sweeps, tables), tables, scoring)
    fitted = [(number, result) for number, result in results if isinstance(result, _Fitted)]
    partitions = [(result.moments, result.pairs) for _, result in fitted]
    scores = validities(engine, partitions, [table["X"] for table in tables])
    found = [Swept([], []) for _ in sweeps]
    for (number, result), validity in zip(fitted, scores, strict=True):
        found[number].trials.append(Trial(result.estimator, validity, row_count(sweeps[number].rows)))
    for number, failure in results:
        if isinstance(failure, Failure):
            found[number].failures.append(failure)
    return [swept.in_order() for swept in found]


def best_trial(trials: Sequence[Trial], rule: str | None = None) -> Trial:
    """Pick the best trial by this rule, or else by its method's own."""
    return min(trials, key=lambda trial: trial.rank(rule or trial.rule))
