"""Rank many clusterings, and write the winner as a run folder."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from gpujobs import progress
from gpujobs.clustering.methods import method_class
from gpujobs.customers import classification
from gpujobs.customers.classifiers import CLASSIFIERS
from gpujobs.errors import InputError, check_choice, check_count, check_number
from gpujobs.jobs import options
from gpujobs.jobs.cluster import write_run
from gpujobs.jobs.ingest import open_input
from gpujobs.jobs.schema import Compare, Grid
from gpujobs.jobs.session import running
from gpujobs.library.binning import PREBINS
from gpujobs.library.outcome import Outcome
from gpujobs.library.study import Experiment, Rules, Study, run_study
from gpujobs.profiles.rows import load_rows
from gpujobs.report.page import write_report
from gpujobs.report.study import study_sections
from gpujobs.storage.files import write_csv, write_json

CLASSIFIER_ROWS, CLASSIFIER_RULES = 50_000, 40


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _experiments_of(config: Compare, grid: Grid) -> Iterator[Experiment]:
    grid = replace(
        grid, **{key: value for key in asdict(grid) if (value := getattr(config, key, None)) is not None}
    )
    ks = tuple(options.parse_k(grid.k))
    for method, normalise, prebin, zeros in product(
        *map(_listed, (grid.methods, grid.normalise, grid.prebin, grid.zeros))
    ):
        check_choice("prebin", prebin, PREBINS)
        normalise = options.preparation_of(config, normalise, zeros).normalise
        own = {
            name: _listed(values)
            for name, values in grid.options.items()
            if name in method_class(method)().get_params()
        }
        for values in product(*own.values()):
            varied = dict(zip(own, values, strict=True))
            words = " ".join(f"{name}={value}" for name, value in varied.items())
            yield Experiment(
                method,
                words,
                normalise,
                prebin,
                zeros,
                ks,
                options.estimator_of(config, method, ks[0], **varied),
            )


def experiments(config: Compare) -> list[Experiment]:
    found = list(dict.fromkeys(e for grid in config.grids for e in _experiments_of(config, grid)))
    if not found:
        raise InputError(
            "The grid is empty. Give at least one value for methods, normalise, prebin and zeros."
        )
    return found


def check(config: Compare) -> None:
    check_choice("select", config.select, ("matrix", "votes"))
    check_choice("accuracy", config.accuracy or "tree", CLASSIFIERS)
    check_count("finalists", config.finalists, 1, 26)
    check_count("rounds", config.rounds)
    check_count("stability_runs", config.stability_runs, 0)
    for name, weight in asdict(config.weights).items():
        check_number(f"weights.{name}", weight)
    options.check_bins(config)
    options.scoring_of(config)
    experiments(config)


def _accuracy(config: Compare, outcome: Outcome) -> dict[str, float]:
    if config.accuracy is None:
        return {}
    features = classification.Features(outcome.library.preparation.joined, [])
    data = classification.examples(
        outcome.labelled, outcome.library.numbers, features, None, CLASSIFIER_ROWS, config.seed
    )
    found = classification.evaluate(
        outcome.labelled.engine, data, config.accuracy, CLASSIFIER_RULES, config.seed
    )
    return {
        name: found["cross_validation"][name]
        for name in ("accuracy", "balanced_accuracy", "largest_class_share")
    }


def run(config: Compare) -> None:
    rules = Rules(
        **{name: value for name, value in asdict(config).items() if name in Rules.__dataclass_fields__}
    )
    with running("compare", config) as job:
        table = open_input(job, config)
        source = Path(config.input).name
        best = job.folder / "best"
        with progress.stage("Reading"):
            rows = load_rows(job.engine, table, options.preparation_of(config, None, "separate"), job.scratch)
        verdict = run_study(
            Study(rows, options.scoring_of(config), rules), experiments(config), partial(_accuracy, config)
        )
        with progress.stage("Writing"):
            best.mkdir()
            write_report(best, f"Load patterns in {source}", write_run(best, verdict.best))
            write_csv(job.folder / "scores.csv", verdict.scores)
            winner = verdict.scores.iloc[0]
            failed = int((verdict.scores["status"] == "failed").sum())
            counts = {
                "candidates": len(verdict.scores),
                "failed": failed,
                "rows": rows.count,
                "dropped": rows.dropped,
            }
            write_json(
                job.folder / "metrics.json",
                counts | {"k": verdict.best.library.k, "winner": winner.to_dict()},
            )
            write_report(
                job.folder, f"Clusterings of {source} compared", study_sections(verdict, rules) + job.sections
            )
        job.nested.append(best)
        job.summary.append(f"{winner['name']} wins among {len(verdict.scores)} candidates; {failed} failed.")
