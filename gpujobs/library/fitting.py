"""Fitting a method to each bin, at the best of a range of k."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpujobs import progress
from gpujobs.clustering.base import Clusterer
from gpujobs.errors import InputError
from gpujobs.evaluation.validity import combined_index
from gpujobs.library.binning import Binned, shaped
from gpujobs.library.sweep import Scoring, Sweep, Trial, best_trial, run_sweeps


@dataclass(frozen=True)
class BinSweep:
    """One bin's sweep."""

    trials: list[Trial]
    chosen: Trial
    rule: str  # a key of a trial's summary, "study" or "held_out"


def combined_over_bins(trials: Sequence[Trial], sizes: np.ndarray) -> tuple[float, float]:
    """Return the combined index of one trial per bin, and its standard error."""
    return combined_index(
        [t.validity.ix for t in trials], [t.validity.ix_error for t in trials], sizes.tolist()
    )


def choose(binned: Binned, method: Clusterer, ks: Sequence[int], scoring: Scoring) -> list[BinSweep]:
    """Try each k on a sample of each bin, and pick the best."""
    choices = []
    samples = binned.samples(scoring.sweep_rows, scoring.seed)
    sweeps = [Sweep(shaped(rows, binned.rows.preparation.shaping), method, ks) for rows in samples]
    for trials, failures in run_sweeps(binned.shards.engine, sweeps, scoring):
        for failure in failures:
            if not trials or not isinstance(failure.error, InputError):
                raise failure.error
        if failures:
            progress.note(f"{len(failures)} values of k are passed over: {failures[0]}")
        choices.append(BinSweep(trials, best_trial(trials), trials[0].rule))
    return choices


def fit_chosen(binned: Binned, choices: Sequence[BinSweep]) -> list[Clusterer]:
    """Fit each bin's chosen trial to all its rows. One that saw them all is used as it is."""
    shaping = binned.rows.preparation.shaping
    return [
        choice.chosen.estimator
        if choice.chosen.rows == size
        else choice.chosen.estimator.with_parameters().fit(binned.features(b, shaping))
        for b, (choice, size) in enumerate(zip(choices, binned.sizes, strict=True))
    ]


def fit(
    binned: Binned,
    method: Clusterer,
    ks: Sequence[int],
    scoring: Scoring,
    preferred: Sequence[Clusterer] = (),
) -> tuple[list[Clusterer], list[BinSweep]]:
    """Return an estimator for each bin, with the sweeps that chose their k.

    If held-out weeks have ranked some estimators as `preferred`, the sweep only describes each k.
    """
    shaping = binned.rows.preparation.shaping
    if len(ks) == 1 and binned.binning.kind == "none":
        return [method.with_parameters(n_clusters=ks[0]).fit(binned.features(0, shaping))], []
    choices = choose(binned, method, ks, scoring)
    trials = {trial.k: trial for trial in choices[0].trials}
    for estimator in preferred:
        if estimator.n_clusters in trials:
            sweep = replace(choices[0], chosen=trials[estimator.n_clusters], rule="held_out")
            return [estimator.fit(binned.features(0, shaping))], [sweep]
    return fit_chosen(binned, choices), choices
