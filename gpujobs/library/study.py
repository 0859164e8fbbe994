"""A study: many clusterings tried on samples, a few finalists fitted in full, and one winner."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gpujobs import progress
from gpujobs.clustering.base import Clusterer
from gpujobs.errors import InputError
from gpujobs.evaluation.discrimination import discrimination, less_alike_p
from gpujobs.evaluation.moments import Moments, explained
from gpujobs.evaluation.usefulness import THRESHOLD_DAYS_A_METER, usefulness
from gpujobs.evaluation.validity import INDICES
from gpujobs.library import selection
from gpujobs.library.binning import Binned, fit_binning
from gpujobs.library.fitting import Choice, combined_over_bins, fit_chosen
from gpujobs.library.result import ClusteringResult, label_and_score
from gpujobs.library.stability import stability
from gpujobs.library.sweep import Scoring, best_trial, sweep
from gpujobs.profiles.rows import Rows, count_meters
from gpujobs.storage.columns import KwhRows


@dataclass(frozen=True)
class Experiment:
    method: str
    options: str  # those that the grid varies, in words
    normalise: str
    prebin: str
    zeros: str
    ks: tuple[int, ...]
    estimator: Clusterer = field(compare=False)

    @property
    def name(self) -> str:
        """Describe the experiment in a few words."""
        parts = [self.method, self.options, self.normalise]
        if self.prebin != "none":
            parts.append(f"{self.prebin} bins")
        if self.zeros == "keep":
            parts.append("zeros kept")
        return ", ".join(part for part in parts if part)


@dataclass(frozen=True)
class Candidate:
    experiment: Experiment
    k: int
    choices: list[Choice] = field(default_factory=list)
    sizes: np.ndarray = field(default_factory=lambda: np.empty(0))
    error: str = ""

    @property
    def moments(self) -> list[Moments]:
        """Return the moments of each bin's chosen trial."""
        return [choice.chosen.validity.moments for choice in self.choices]

    def scores(self) -> dict[str, object]:
        """Return the candidate's row of scores.csv."""
        e = self.experiment
        trials = [choice.chosen for choice in self.choices]
        row: dict[str, object] = {
            "name": f"{e.name}, k={self.k}",
            "method": e.method,
            "options": e.options,
            "normalise": e.normalise,
        }
        row |= {"prebin": e.prebin, "zeros": e.zeros}
        if self.error:
            return row | {"k": self.k, "status": "failed", "error": self.error}
        combined, error = combined_over_bins(trials, self.sizes)
        indices = {
            name: np.average([t.validity[name] for t in trials], weights=self.sizes) for name in INDICES
        }
        members = np.concatenate(
            [m.sizes / m.sizes.sum() * n for m, n in zip(self.moments, self.sizes, strict=True)]
        )
        found = {
            "k": self.k,
            "status": "ok",
            "clusters": np.count_nonzero(members),
            "largest_share": members.max() / members.sum(),
            "explained": explained(self.moments, self.sizes.tolist()),
        }
        found |= {"combined_index": combined, "combined_index_error": error}
        criteria = trials[0].criteria if len(trials) == 1 else {}
        return row | found | indices | criteria | discrimination(self.moments, self.sizes.tolist())


@dataclass(frozen=True)
class StudyRules:
    select: str
    min_explained: float
    finalists: int
    weights: dict[str, float]
    threshold: float | None
    rounds: int
    stability_runs: int
    amc_edges: list[float]
    integral_bins: int


@dataclass(frozen=True)
class StudyResult:
    scores: pd.DataFrame  # a row a candidate, best first
    finalists: list[int]  # labels of its rows, the winner first
    ranks: pd.DataFrame  # of the finalists in the scoring matrix
    rounds: list[selection.Round]
    best: ClusteringResult


class Study:
    """Holds the rows, and the latest binning with its samples, which neighbouring experiments share."""

    def __init__(self, rows: Rows, sample: Rows, scoring: Scoring, rules: StudyRules) -> None:
        self.rows = rows
        self.sample = sample  # on which the finalists are fitted and examined
        self.scoring = scoring
        self.rules = rules
        self.engine = rows.shards.engine
        self._latest: tuple[object, Binned, list[KwhRows]] | None = None

    def _bins(self, e: Experiment) -> tuple[Binned, list[KwhRows]]:
        rows = replace(
            self.sample, preparation=replace(self.rows.preparation, normalise=e.normalise, zeros=e.zeros)
        )
        key = e.zeros, e.prebin != "none" and (e.prebin, e.normalise, min(e.ks))
        if self._latest is None or self._latest[0] != key:
            binned = fit_binning(
                rows, e.prebin, self.rules.amc_edges, self.rules.integral_bins, min(e.ks), self.scoring.seed
            )
            self._latest = key, binned, binned.samples(self.scoring.sweep_rows, self.scoring.seed)
        return replace(self._latest[1], rows=rows), self._latest[2]

    def candidates(self, e: Experiment) -> list[Candidate]:
        """Try an experiment, and return a candidate for each k.

        With bins there is one candidate, which has the best k of each bin.
        """
        binned, samples = self._bins(e)
        sweeps = [
            sweep(self.engine, rows, binned.rows.preparation.shaping, e.estimator, e.ks, self.scoring)
            for rows in samples
        ]
        sizes = binned.sizes
        if e.prebin == "none":
            trials, failures = sweeps[0]
            passed = [Candidate(e, trial.k, [Choice(trials, trial, "study")], sizes) for trial in trials]
            return passed + [Candidate(e, failure.k, error=str(failure)) for failure in failures]
        # In a small bin the larger values of k are out of reach, which is no failure of the experiment.
        failed = [
            Candidate(e, f.k, error=f"bin {b}: {f}")
            for b, (trials, failures) in enumerate(sweeps)
            for f in failures
            if not trials or not isinstance(f.error, InputError)
        ]
        if not all(trials for trials, _ in sweeps):
            return failed[:1]
        choices = [
            Choice(trials, best_trial(trials, "combined_index"), "combined_index") for trials, _ in sweeps
        ]
        return [Candidate(e, sum(choice.chosen.k for choice in choices), choices, sizes), *failed]

    def outcome(self, candidate: Candidate) -> ClusteringResult:
        """Fit a candidate to the sample, and label and score that."""
        binned, _ = self._bins(candidate.experiment)
        estimators = fit_chosen(binned, candidate.choices)
        method = candidate.experiment.method
        return label_and_score(self.sample, binned, method, estimators, candidate.choices, self.scoring)

    def on_all_rows(self, candidate: Candidate, outcome: ClusteringResult) -> ClusteringResult:
        """Extend a candidate's outcome from the sample to every row."""
        if self.sample is self.rows:
            return outcome
        binned, _ = self._bins(candidate.experiment)
        library = outcome.library
        return label_and_score(
            self.rows, binned, library.method, library.estimators, candidate.choices, self.scoring
        )

    @cached_property
    def threshold(self) -> float:
        """Return the days that a cluster must cover to count."""
        if self.rules.threshold is not None:
            return self.rules.threshold
        return THRESHOLD_DAYS_A_METER * (
            self.rows.meters if self.sample is self.rows else count_meters(self.rows)
        )

    def examine(self, candidate: Candidate, outcome: ClusteringResult) -> dict[str, float]:
        """Measure a finalist's usefulness and stability."""
        measures = usefulness(
            outcome.labelled, outcome.patterns, self.threshold, self.scoring.seed, self.sample.share
        )
        if runs := self.rules.stability_runs:
            fitted = [choice.chosen.estimator for choice in candidate.choices]
            binned, samples = self._bins(candidate.experiment)
            measures |= stability(
                self.engine, fitted, samples, candidate.sizes, binned.rows.preparation.shaping, runs
            )
        return measures


def _score_table(candidates: list[Candidate]) -> pd.DataFrame:
    def setting(c: Candidate) -> tuple:
        return (
            c.experiment.normalise,
            c.experiment.prebin,
            c.experiment.zeros,
            c.experiment.prebin != "none" or c.k,
        )

    passed = [c for c in candidates if not c.error]
    if not passed:
        raise InputError(
            f"Every candidate failed. The first, {candidates[0].experiment.name}: {candidates[0].error}"
        )
    baselines = {setting(c): c for c in passed if c.experiment.method == "kmeans"}
    scores = pd.DataFrame([c.scores() for c in candidates])
    scores["less_alike_than_kmeans_p"] = [
        less_alike_p(c.moments, baseline.moments)
        if (baseline := baselines.get(setting(c), c)) is not c and not c.error
        else np.nan
        for c in candidates
    ]
    return scores.sort_values(["combined_index", "silhouette"], ascending=[True, False], kind="stable")


def _shortlist(
    scores: pd.DataFrame, candidates: list[Candidate], rules: StudyRules
) -> tuple[list[int], list[selection.Round]]:
    passed = scores[scores["admitted"]]
    rounds = selection.voting_rounds(passed, rules.rounds) if rules.select == "votes" else []
    if rounds:
        held = selection.elected(rounds)
        voted = [*held.tied, *(other.winner for other in rounds), *held.votes.values()]
        return list(dict.fromkeys(voted))[: rules.finalists], rounds
    defined = passed.index[passed["combined_index"].notna()]
    if not len(defined):
        raise InputError(
            "No candidate has a combined index: each is one cluster, or has no positive silhouette. "
            "Try another k."
        )
    # As in the paper, the best run of each of the best experiments; then the next best runs.
    repeat = pd.Series([candidates[i].experiment.name for i in defined], defined).duplicated()
    return repeat.sort_values(kind="stable").index[: rules.finalists].tolist(), []


def _time_left(spent: float, done: int, fits: int) -> str:
    seconds = spent * (fits - done) / done
    return f"roughly {seconds:.0f} s" if seconds < 100 else f"roughly {seconds / 60:,.0f} min"


def run_study(
    study: Study,
    experiments: Sequence[Experiment],
    more_measures: Callable[[ClusteringResult], dict[str, float]],
) -> StudyResult:
    """Try every experiment, examine the finalists, and pick the winner."""
    candidates: list[Candidate] = []
    fits = sum(len(e.ks) for e in experiments)
    done = 0
    start = time.monotonic()
    binned = " Those with bins are made for each bin." if any(e.prebin != "none" for e in experiments) else ""
    progress.note(f"This study is {fits:,} fits in {len(experiments):,} experiments.{binned}")
    with progress.stage("Trying candidates"):
        for i, experiment in enumerate(
            sorted(experiments, key=lambda e: (e.zeros, e.prebin, e.normalise)), 1
        ):
            left = f"; {_time_left(time.monotonic() - start, done, fits)} to go" if done else ""
            progress.note(f"Experiment {i} of {len(experiments)}: {experiment.name}{left}")
            candidates += study.candidates(experiment)
            done += len(experiment.ks)
        scores = _score_table(candidates)
    scores["explained_of_best"] = selection.explained_of_best(scores)
    scores["admitted"] = scores["explained_of_best"] >= study.rules.min_explained
    finalists, rounds = _shortlist(scores, candidates, study.rules)
    with progress.stage("Examining finalists"):
        measures = {}
        outcome = None
        for i in reversed(finalists):  # one at a time, for memory's sake; the likeliest winner last
            outcome = None
            outcome = study.outcome(candidates[i])
            measures[i] = study.examine(candidates[i], outcome) | more_measures(outcome)
        table = pd.DataFrame.from_dict(measures, orient="index").loc[finalists]
        ranks = selection.matrix_ranks(table)
        table["score"] = selection.matrix_scores(ranks, study.rules.weights)
        order = finalists if rounds else table["score"].sort_values(kind="stable").index.tolist()
        if outcome is None or order[0] != finalists[0]:
            outcome = None
            outcome = study.outcome(candidates[order[0]])
    outcome = study.on_all_rows(candidates[order[0]], outcome)
    scores["error_distance_sum"] *= study.rows.count / study.sample.count
    scores = scores.join(table).loc[order + scores.index.drop(order).tolist()]
    scores.insert(1, "finalist", scores.index.isin(order))
    scores.insert(1, "winner", scores.index == order[0])
    return StudyResult(scores, order, ranks.loc[order], rounds, outcome)
