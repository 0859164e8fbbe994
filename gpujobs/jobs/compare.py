"""Rank many clusterings, and write the winner as a run folder."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import TypeVar

from gpujobs import progress
from gpujobs.clustering.methods import method_class
from gpujobs.errors import InputError, check_choice, check_count, check_number
from gpujobs.library.binning import PREBINS
from gpujobs.library.held_out import CHOICES, DEFAULT_K, searching
from gpujobs.library.result import ClusteringResult
from gpujobs.library.selection import Weights
from gpujobs.library.study import Experiment, Study, StudyRules, run_study
from gpujobs.notices import notice
from gpujobs.options import option, required, settings
from gpujobs.profiles.rows import load_rows
from gpujobs.profiles.shape import SHAPE_INDICES, check_indices
from gpujobs.report.findings import Coverage, Findings, write_findings
from gpujobs.report.page import Title
from gpujobs.report.study import study_findings
from gpujobs.report.warnings import library_warnings
from gpujobs.storage.files import write_csv
from gpujobs.workflow.clustering import from_settings
from gpujobs.workflow.clustering.run import write_run_folder
from gpujobs.workflow.context import Result, job_context
from gpujobs.workflow.inputs import at_level_of, open_input
from gpujobs.workflow.settings import READINGS, Clustering, Clusters
from gpujobs.workflow.sizing import Needs, clustering_needs

T = TypeVar("T")
CLASSIFIER_ROWS = 50_000
CLASSIFIER_RULES = 40


Names = str | list[str]


@settings
class Grid:
    methods: Names = required("the methods to try")
    k: Clusters = required("the numbers of clusters to try")
    normalise: Names | None = option(None, "the normalisations; null is the level's own")
    prebin: Names = option("none", "the kinds of bins")
    zeros: Names = option("separate", "the ways with all-zero rows")
    options: dict[str, object] = option({}, "values of the methods' options to try")


@settings
class Compare(Clustering):
    input: str = required(READINGS)
    output: str = "runs/compare"
    grids: list[Grid] = required("the experiments, which study= gives")
    methods: Names | None = option(None, "overrides the study's value, such as [kmeans,som]")
    k: Clusters | None = option(None, "overrides the study's value, such as 5..20")
    normalise: Names | None = option(None, "overrides the study's value, such as [unit,peak]")
    prebin: Names | None = option(None, "overrides the study's value, such as [none,amc,integral]")
    zeros: Names | None = option(None, "overrides the study's value, such as [separate,keep]")
    pairwise_rows: int = 10_000
    select: str = option(
        "matrix", "matrix: the combined index, then weighted ranks of usefulness; votes: indices vote"
    )
    choose: str | None = option(
        None,
        "held_out: the fewest segments with 90% of the best held-out gain; index: by select=; null is "
        "held_out for customers, unless there are bins or votes",
    )
    min_explained: float = option(
        0.75,
        "a candidate must explain this share of the variance that the best of its kind does; 0 is "
        "the papers' rule",
    )
    finalists: int = option(6, "the number of candidates that are refitted and scored on fit_rows rows")
    rounds: int = option(3, "the maximum number of rounds of voting")
    accuracy: str | None = option(None, "tree, pnn or logistic: also test such a classifier on each finalist")
    shape_indices: list[str] = option(list(SHAPE_INDICES), "the indices that a tree may use")
    stability_runs: int = option(2, "refits of each finalist under other seeds, and as many on resamples")
    threshold: float | None = option(
        None, "days that a cluster must cover to count; null is 5% of the meters times 14"
    )
    weights: Weights = option(Weights(), "the weight of each rank in the scoring matrix")


def _listed(value: T | list[T]) -> list[T]:
    return value if isinstance(value, list) else [value]


def _experiments_of(config: Compare, grid: Grid) -> Iterator[Experiment]:
    grid = replace(
        grid, **{key: value for key in asdict(grid) if (value := getattr(config, key, None)) is not None}
    )
    ks = tuple(from_settings.parse_k(grid.k))
    for method, normalise, prebin, zeros in product(
        _listed(grid.methods),
        [None] if grid.normalise is None else _listed(grid.normalise),
        _listed(grid.prebin),
        _listed(grid.zeros),
    ):
        check_choice("prebin", prebin, PREBINS)
        normalise = from_settings.preparation_of(config, normalise, zeros).normalise
        choices = {
            name: _listed(values)
            for name, values in grid.options.items()
            if name in method_class(method)().get_params()
        }
        for values in product(*choices.values()):
            varied = dict(zip(choices, values, strict=True))
            words = " ".join(f"{name}={value}" for name, value in varied.items())
            estimator = from_settings.estimator_of(config, method, ks[0], **varied)
            tried = (2,) if estimator.finds_k else ks  # one fit, which needs two distinct rows
            yield Experiment(method, words, normalise, prebin, zeros, tried, estimator)


def experiments(config: Compare) -> list[Experiment]:
    """List every experiment of the study's grids, each once."""
    found = list(dict.fromkeys(e for grid in config.grids for e in _experiments_of(config, grid)))
    if not found:
        raise InputError(
            "The grid is empty. Give at least one value for methods, normalise, prebin and zeros."
        )
    if config.choose == "held_out":
        return _with_default(config, found)
    return found


def _with_default(config: Compare, tried: list[Experiment]) -> list[Experiment]:
    """Add what `segment` does by default, at every k that is tried."""
    ks = {k for each in tried if not each.estimator.finds_k for k in each.ks}
    ks.update(from_settings.parse_k(config.k or DEFAULT_K))
    method = searching(from_settings.estimator_of(config, "kmeans", min(ks)))
    default = Experiment("kmeans", "", "sqrt", "none", "separate", tuple(sorted(ks)), method)
    return [default, *(each for each in tried if each.name != default.name)]


def _choice(config: Compare) -> str:
    """Return the rule that chooses the winner. Only customers without bins can be tested on other weeks."""
    has_bins = any(each.prebin != "none" for each in experiments(config))
    can_test = config.level == "customer" and not has_bins
    if config.choose is None:
        return "held_out" if can_test and config.select == "matrix" else "index"
    check_choice("choose", config.choose, CHOICES)
    if config.choose == "held_out" and not can_test:
        raise InputError("choose=held_out needs level=customer and prebin=none. Set those, or choose=index.")
    return config.choose


def checked(config: Compare) -> Compare:
    """Refuse bad rules, or a grid with a bad experiment."""
    check_choice("select", config.select, ("matrix", "votes"))
    check_indices(config.shape_indices)
    if config.accuracy is not None:
        from gpujobs.customers.classifiers import CLASSIFIERS  # scikit-learn takes a second to import

        check_choice("accuracy", config.accuracy, CLASSIFIERS)
    check_count("finalists", config.finalists, 1, 26)
    check_number("min_explained", config.min_explained, 0, 1)
    check_count("rounds", config.rounds)
    check_count("stability_runs", config.stability_runs, 0)
    for name, weight in asdict(config.weights).items():
        check_number(f"weights.{name}", weight)
    from_settings.check_bins(config)
    from_settings.scoring_of(config)
    return replace(config, choose=_choice(config))


def _accuracy(config: Compare, outcome: ClusteringResult) -> dict[str, float]:
    assert config.accuracy
    from gpujobs.customers import classification

    library = outcome.library
    features = classification.Predictors(library.preparation.joined, [], config.shape_indices)
    rows = classification.examples(outcome.labelled, library.k, CLASSIFIER_ROWS, config.seed)
    _, data = classification.training_data(config.accuracy, rows, library, features, None)
    found = classification.evaluate(
        outcome.labelled.engine, data, config.accuracy, CLASSIFIER_RULES, config.seed
    )
    return classification.headline(found)


def needs(config: Compare) -> Needs:
    """Estimate the resources that the job needs."""
    tried = [each.estimator.with_parameters(n_clusters=k) for each in experiments(config) for k in each.ks]
    return clustering_needs(config, tried, config.finalists)


def run(config: Compare) -> Result:
    """Try the study's clusterings, rank them, and write the winner to best/."""
    config = checked(config)
    rules = StudyRules(
        **{name: value for name, value in asdict(config).items() if name in StudyRules.__dataclass_fields__}
    )
    with job_context("compare", config, lambda: needs(config).work) as job:
        table = open_input(job, config, config.input, config.interval)
        config = at_level_of(table, config)
        source = Path(config.input).name
        best = job.folder / "best"
        with progress.stage("Reading"):
            preparation = from_settings.preparation_of(config, None, "separate")
            rows = load_rows(job.engine, table, preparation, job.scratch, config.choose == "held_out")
            tried = experiments(config)
            sample = from_settings.sample_to_fit(rows, config, [experiment.estimator for experiment in tried])
        verdict = run_study(
            Study(rows, sample, from_settings.scoring_of(config), rules),
            tried,
            partial(_accuracy, config) if config.accuracy else None,
        )
        if rows.halves and not verdict.is_held_out:
            text = "No candidate shows a gain on held-out weeks, so the indices have chosen among them."
            job.notices.append(notice("chosen_by_index", text))
        with progress.stage("Writing"):
            best.mkdir()
            title = Title("Load patterns", f"in {source}")
            job.notices.extend(library_warnings(verdict.best))
            of_winner = Findings(
                title, *write_run_folder(best, verdict.best, config.anonymous), Coverage.of(rows)
            )
            write_findings(best, of_winner, job.notices, config.anonymous)
            write_csv(job.folder / "scores.csv", verdict.scores)
        job.nested.append(best)
        job.finish(study_findings(verdict, rules, rows, sample.count, source, config.anonymous))
    return job.result
