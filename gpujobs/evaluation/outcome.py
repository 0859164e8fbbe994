"""From binned rows and a method to a labelled, scored and described pattern library."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import clone

from gpujobs import progress
from gpujobs.clustering.base import Clusterer
from gpujobs.clustering.binning import Binned
from gpujobs.clustering.library import Library, label_by_size
from gpujobs.compute.arrays import namespace, to_host
from gpujobs.compute.kernels import group_counts
from gpujobs.compute.shards import Shard, Shards
from gpujobs.errors import InputError
from gpujobs.evaluation.drift import own_fit
from gpujobs.evaluation.patterns import Patterns, describe
from gpujobs.evaluation.sweep import Scoring, Trial, best_trial, sweep
from gpujobs.evaluation.validity import Validity, combined_index, validity

CERTAINTY_BINS = 20


@dataclass(frozen=True)
class Choice:
    """One bin's sweep."""

    trials: list[Trial]
    chosen: Trial
    rule: str  # a key of a trial's summary, or "study"


@dataclass(frozen=True)
class Outcome:
    binned: Binned
    library: Library
    labelled: Shards
    validity: Validity
    patterns: Patterns
    choices: list[Choice]  # by bin; none for a single k without bins

    @property
    def combined_index(self) -> tuple[float, float]:
        """With its standard error. Bins are scored each by itself, on its sweep's sample."""
        if len(self.library.estimators) == 1:
            return combined_index([self.validity.ix], [self.validity.ix_error], [1])
        return combined_over_bins([choice.chosen for choice in self.choices], self.binned.sizes)

    @property
    def notes(self) -> list[str]:
        several = len(self.library.estimators) > 1
        return [
            f"Bin {b}: " * several + note for b, e in enumerate(self.library.estimators) for note in e.notes()
        ]


def combined_over_bins(trials: Sequence[Trial], sizes: np.ndarray) -> tuple[float, float]:
    return combined_index(
        [t.validity.ix for t in trials], [t.validity.ix_error for t in trials], sizes.tolist()
    )


def choose(binned: Binned, method: Clusterer, ks: Sequence[int], scoring: Scoring) -> list[Choice]:
    choices = []
    for rows in binned.samples(scoring.sweep_rows, scoring.seed):
        trials, failures = sweep(
            binned.shards.engine, rows, binned.rows.preparation.normalise, method, ks, scoring
        )
        for failure in failures:
            if not trials or not isinstance(failure.error, InputError):
                raise failure.error
        if failures:
            progress.note(f"{len(failures)} values of k are passed over: {failures[0]}")
        choices.append(Choice(trials, best_trial(trials), trials[0].rule))
    return choices


def fit_all_rows(binned: Binned, choices: Sequence[Choice]) -> list[Clusterer]:
    """A trial that saw all its bin's rows is used as it is."""
    normalisation = binned.rows.preparation.normalise
    return [
        choice.chosen.estimator
        if choice.chosen.rows == size
        else clone(choice.chosen.estimator).fit(binned.features(b, normalisation))
        for b, (choice, size) in enumerate(zip(choices, binned.sizes, strict=True))
    ]


def fit(
    binned: Binned, method: Clusterer, ks: Sequence[int], scoring: Scoring
) -> tuple[list[Clusterer], list[Choice]]:
    if len(ks) == 1 and binned.binning.kind == "none":
        return [
            clone(method)
            .set_params(n_clusters=ks[0])
            .fit(binned.features(0, binned.rows.preparation.normalise))
        ], []
    choices = choose(binned, method, ks, scoring)
    return fit_all_rows(binned, choices), choices


def conclude(
    binned: Binned, method: str, estimators: list[Clusterer], choices: list[Choice], scoring: Scoring
) -> Outcome:
    with progress.stage("Labelling"):
        library, labelled = label_by_size(binned, method, estimators)
    with progress.stage("Scoring"):
        scores = validity(labelled, library.k, scoring.pairwise_rows, scoring.seed)
        patterns = describe(labelled, library, scoring.seed)
        learned = own_fit(labelled, scores.moments.centroids, scoring.seed)
    learned |= {"next_number": library.k, "last_date": binned.rows.last_date}
    learned |= {"patterns": patterns.means[:-1], "sizes": patterns.sizes[:-1], "names": patterns.names[:-1]}
    return Outcome(binned, replace(library, learned=learned), labelled, scores, patterns, choices)


def _certainty(shard: Shard) -> dict[str, np.ndarray]:
    if "probability" not in shard:
        return {}
    xp = namespace(shard["probability"])
    step = xp.minimum(xp.astype(shard["probability"] * CERTAINTY_BINS, xp.int32), CERTAINTY_BINS - 1)
    found = {"histogram": group_counts(xp.where(shard["cluster"] < 0, -1, step), CERTAINTY_BINS)}
    return found | ({"unusual": to_host(shard["unusual"]).sum()} if "unusual" in shard else {})


def certainty(labelled: Shards) -> dict[str, np.ndarray]:
    """A histogram of the rows' highest membership, and the count of unusual rows, where a method
    gives them.
    """
    return labelled.total(_certainty)
