"""A study: many clusterings tried on samples, a few finalists fitted in full, and one winner."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs import progress
from gpujobs.clustering.base import Clusterer
from gpujobs.compute.columns import Features
from gpujobs.errors import InputError
from gpujobs.evaluation.discrimination import discrimination, less_alike_p
from gpujobs.evaluation.moments import Moments, explained
from gpujobs.evaluation.patterns import pattern_sums
from gpujobs.evaluation.usefulness import THRESHOLD_DAYS_A_METER, usefulness
from gpujobs.evaluation.validity import INDICES
from gpujobs.library import selection
from gpujobs.library.binning import Binned, fit_binning, shaped
from gpujobs.library.fitting import BinSweep, combined_over_bins, fit_chosen
from gpujobs.library.held_out import by_held_out, held_out
from gpujobs.library.model import label
from gpujobs.library.result import ClusteringResult, label_and_score, unnumbered_library
from gpujobs.library.stability import stability
from gpujobs.library.sweep import Scoring, Sweep, Swept, best_trial, run_sweeps
from gpujobs.profiles.rows import Rows, count_meters
from gpujobs.storage.columns import KwhRows

MAX_WAVE_BYTES = 128 << 20  # of the samples of experiments that run together; every worker holds them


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
    choices: list[BinSweep] = field(default_factory=list)
    sizes: np.ndarray = field(default_factory=lambda: np.empty(0))
    error: str = ""

    @property
    def asked_k(self) -> int:
        """Return the experiment's k that gave this candidate. Some methods find another themselves."""
        return self.experiment.ks[0] if self.experiment.estimator.finds_k else self.k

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
    scores: pd.DataFrame  # one row per candidate, best first
    finalists: list[int]  # labels of its rows, the winner first
    ranks: pd.DataFrame  # of the finalists in the scoring matrix
    rounds: list[selection.Round]
    best: ClusteringResult
    is_held_out: bool  # the test on held-out weeks has ranked the finalists


class _Bins(NamedTuple):
    """A binning with the sample of each bin, which neighbouring experiments share."""

    key: object
    binned: Binned
    samples: list[KwhRows]
    normalised: dict[str, list[Features]]


class _Prepared(NamedTuple):
    experiment: Experiment
    sizes: np.ndarray  # of its bins
    samples: list[Features]


def _candidates(e: Experiment, sizes: np.ndarray, sweeps: Sequence[Swept]) -> list[Candidate]:
    """Return a candidate for each k. With bins there is one candidate, which has the best k of each bin."""
    if e.prebin == "none":
        trials, failures = sweeps[0]
        passed = [Candidate(e, trial.k, [BinSweep(trials, trial, "study")], sizes) for trial in trials]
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
    index = "combined_index"
    choices = [BinSweep(trials, best_trial(trials, index), index) for trials, _ in sweeps]
    return [Candidate(e, sum(choice.chosen.k for choice in choices), choices, sizes), *failed]


class Study:
    """Holds the rows, and the latest binning with its samples."""

    def __init__(self, rows: Rows, sample: Rows, scoring: Scoring, rules: StudyRules) -> None:
        self.rows = rows
        self.is_sampled = sample is not rows
        self.sample = replace(sample, shards=sample.shards.kept_on_device())  # for the finalists
        self.scoring = scoring
        self.rules = rules
        self.engine = rows.shards.engine
        self._latest: _Bins | None = None

    def _bins(self, e: Experiment) -> tuple[Binned, list[Features]]:
        """Return an experiment's binned rows, and the normalised sample of each bin."""
        preparation = replace(self.rows.preparation, normalise=e.normalise, zeros=e.zeros)
        rows = replace(self.sample, preparation=preparation)
        key = e.zeros, e.prebin != "none" and (e.prebin, e.normalise, min(e.ks))
        if self._latest is None or self._latest.key != key:
            binned = fit_binning(
                rows, e.prebin, self.rules.amc_edges, self.rules.integral_bins, min(e.ks), self.scoring.seed
            )
            self._latest = _Bins(key, binned, binned.samples(self.scoring.sweep_rows, self.scoring.seed), {})
        _, binned, samples, normalised = self._latest
        if e.normalise not in normalised:
            normalised[e.normalise] = [shaped(sample, preparation.shaping) for sample in samples]
        return replace(binned, rows=rows), normalised[e.normalise]

    def waves(self, experiments: Sequence[Experiment]) -> Iterator[list[_Prepared]]:
        """Yield the experiments that run together. That is all of them, unless their samples are large."""
        wave: list[_Prepared] = []
        held: dict[int, int] = {}  # bytes, by the identity of the sample
        for experiment in sorted(experiments, key=lambda e: (e.zeros, e.prebin, e.normalise)):
            binned, samples = self._bins(experiment)
            needed = {id(sample): sample["X"].nbytes for sample in samples}
            if wave and not needed.keys() <= held.keys() and sum((held | needed).values()) > MAX_WAVE_BYTES:
                yield wave
                wave = []
                held = {}
            wave.append(_Prepared(experiment, binned.sizes, samples))
            held |= needed
        yield wave

    def candidates(self, wave: Sequence[_Prepared]) -> list[Candidate]:
        """Try all candidates of these experiments as one batch."""
        sweeps = [Sweep(rows, e.estimator, e.ks) for e, _, samples in wave for rows in samples]
        results = iter(run_sweeps(self.engine, sweeps, self.scoring))
        found = []
        for experiment, sizes, samples in wave:
            found += _candidates(experiment, sizes, list(islice(results, len(samples))))
        return found

    def held_out_scores(self, candidates: Sequence[Candidate]) -> pd.DataFrame:
        """Test the candidates on held-out meters and weeks, as `segment` does."""
        assert self.rows.halves
        passed = {label: each for label, each in enumerate(candidates) if not each.error}
        tests = {}
        for e in dict.fromkeys(each.experiment for each in passed.values()):
            shaping = replace(self.rows.preparation, normalise=e.normalise).shaping
            seed = self.scoring.seed
            tests[e] = held_out(self.engine, self.rows.halves, e.estimator, e.ks, shaping, seed, False)
        by_label = {label: tests[each.experiment][each.asked_k] for label, each in passed.items()}
        return pd.DataFrame.from_dict(by_label, orient="index")[["gain", "agreement"]]

    def fit(self, candidate: Candidate) -> list[Clusterer]:
        """Fit a candidate to the whole sample, and return the estimator of each bin."""
        return fit_chosen(self._bins(candidate.experiment)[0], candidate.choices)

    def outcome(self, candidate: Candidate, estimators: list[Clusterer], rows: Rows) -> ClusteringResult:
        """Label, score and describe these rows with a fitted candidate."""
        binned, _ = self._bins(candidate.experiment)
        method = candidate.experiment.method
        return label_and_score(rows, binned, method, estimators, candidate.choices, self.scoring)

    @cached_property
    def threshold(self) -> float:
        """Return the days that a cluster must cover to count."""
        if self.rules.threshold is not None:
            return self.rules.threshold
        if self.is_sampled:
            meters = count_meters(self.rows)
        else:
            meters = self.rows.meters
        return THRESHOLD_DAYS_A_METER * meters

    def examine(self, candidate: Candidate, estimators: list[Clusterer]) -> dict[str, float]:
        """Measure a finalist's usefulness on the sample, and its stability."""
        binned, samples = self._bins(candidate.experiment)
        library = unnumbered_library(binned, candidate.experiment.method, estimators)
        labelled = label(self.sample, library).persist()
        sums = labelled.sum(pattern_sums, library.k)
        measures = usefulness(labelled, sums, self.threshold, self.scoring.seed, self.sample.share)
        if runs := self.rules.stability_runs:
            fitted = [choice.chosen.estimator for choice in candidate.choices]
            measures |= stability(self.engine, fitted, samples, candidate.sizes, runs)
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
    rounds = []
    if rules.select == "votes":
        rounds = selection.voting_rounds(passed, rules.rounds)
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
    if seconds < 100:
        return f"roughly {seconds:.0f} s"
    return f"roughly {seconds / 60:,.0f} min"


def run_study(
    study: Study,
    experiments: Sequence[Experiment],
    more_measures: Callable[[ClusteringResult], dict[str, float]] | None,
) -> StudyResult:
    """Try every experiment, examine the finalists, and pick the winner."""
    candidates: list[Candidate] = []
    fits = sum(len(e.ks) for e in experiments)
    done = 0
    start = time.monotonic()
    binned = ""
    if any(e.prebin != "none" for e in experiments):
        binned = " Those with bins are made for each bin."
    progress.note(f"This study is {fits:,} fits in {len(experiments):,} experiments.{binned}")
    with progress.stage("Trying candidates"):
        for wave in study.waves(experiments):
            count = sum(len(prepared.experiment.ks) for prepared in wave)
            left = ""
            if done:
                left = f"; {_time_left(time.monotonic() - start, done, fits)} to go"
            progress.note(f"Fits {done + 1:,} to {done + count:,} of {fits:,}{left}")
            candidates += study.candidates(wave)
            done += count
        scores = _score_table(candidates)
    scores["explained_of_best"] = selection.explained_of_best(scores)
    scores["admitted"] = scores["explained_of_best"] >= study.rules.min_explained
    ranking: list[int] = []
    if study.rows.halves:
        with progress.stage("Testing on held-out weeks"):
            scores = scores.join(study.held_out_scores(candidates))
        ranking = by_held_out(scores[scores["admitted"]])
    if ranking:
        finalists = ranking[: study.rules.finalists]
        rounds: list[selection.Round] = []
    else:
        finalists, rounds = _shortlist(scores, candidates, study.rules)
    with progress.stage("Examining finalists"):
        measures = {}
        fitted = {}
        for i in reversed(finalists):  # the likeliest winner last, so that its bins are at hand
            fitted[i] = study.fit(candidates[i])
            measures[i] = study.examine(candidates[i], fitted[i])
            if more_measures:
                measures[i] |= more_measures(study.outcome(candidates[i], fitted[i], study.sample))
        table = pd.DataFrame.from_dict(measures, orient="index").loc[finalists]
        ranks = selection.matrix_ranks(table)
        table["score"] = selection.matrix_scores(ranks, study.rules.weights)
        if rounds or ranking:
            order = finalists
        else:
            order = table["score"].sort_values(kind="stable").index.tolist()
    winner = candidates[order[0]]
    if ranking:
        winner = replace(winner, choices=[replace(winner.choices[0], rule="held_out")])
    outcome = study.outcome(winner, fitted[order[0]], study.rows)
    scores["error_distance_sum"] *= study.rows.count / study.sample.count
    scores = scores.join(table).loc[order + scores.index.drop(order).tolist()]
    scores.insert(1, "finalist", scores.index.isin(order))
    scores.insert(1, "winner", scores.index == order[0])
    return StudyResult(scores, order, ranks.loc[order], rounds, outcome, bool(ranking))
