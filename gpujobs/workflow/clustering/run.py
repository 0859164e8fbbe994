"""One clustering from a profile table to a run folder, as `cluster`, `demo` and `compare` write it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from gpujobs import progress
from gpujobs.clustering.base import Clusterer
from gpujobs.clustering.methods import METHODS
from gpujobs.errors import check_choice
from gpujobs.evaluation.discrimination import discrimination
from gpujobs.library.binning import PREBINS, fit_binning
from gpujobs.library.fitting import fit
from gpujobs.library.match_patterns import check_same_rows, warm_start
from gpujobs.library.model import Library, write_labels
from gpujobs.library.naming import with_names
from gpujobs.library.result import ClusteringResult, label_and_score
from gpujobs.library.tables import shapes_table, unusual_customers
from gpujobs.profiles.rows import Rows, load_rows
from gpujobs.report.findings import Coverage, Findings
from gpujobs.report.library import library_sections
from gpujobs.report.page import Section, Title, counted
from gpujobs.report.patterns import as_shown, found_in_words, left_out_in_words
from gpujobs.report.warnings import library_warnings
from gpujobs.storage.files import write_csv
from gpujobs.storage.store.table import ProfileTable
from gpujobs.workflow.clustering import from_settings, recluster
from gpujobs.workflow.context import JobContext
from gpujobs.workflow.settings import OneClustering
from gpujobs.workflow.sizing import Needs, clustering_needs

Settings = TypeVar("Settings", bound=OneClustering)


def checked_clustering(config: Settings) -> Settings:
    """Check the settings of one clustering, and fill in those that carry on from `previous`."""
    if config.previous is not None:
        config = recluster.inherited(config, Library.load(config.previous, "previous"))
    check_choice("prebin", config.prebin, PREBINS)
    from_settings.check_bins(config)
    from_settings.preparation_of(config, config.normalise, config.zeros)
    from_settings.estimator_of(config, config.method, min(from_settings.parse_k(config.k)))
    from_settings.scoring_of(config)
    return config


def needs_of(config: OneClustering) -> Needs:
    """Project what one clustering needs."""
    method = from_settings.estimator_of(config, config.method, 1)
    return clustering_needs(
        config, [method.with_parameters(n_clusters=k) for k in from_settings.parse_k(config.k)]
    )


@dataclass(frozen=True)
class Additions:
    """What a job adds to the metrics, the report and the summary of a clustering."""

    metrics: dict[str, object] = field(default_factory=dict)
    sections: list[Section] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def find_patterns(job: JobContext, config: OneClustering, table: ProfileTable, title: Title) -> None:
    """Cluster the table's rows, and write the whole run into the job's folder."""
    preparation = from_settings.preparation_of(config, config.normalise, config.zeros)
    method = from_settings.estimator_of(config, config.method, min(from_settings.parse_k(config.k)))
    with progress.stage("Reading"):
        rows = load_rows(job.engine, table, preparation, job.scratch)
        sample = from_settings.sample_to_fit(rows, config, [method])
    outcome, added = fit_patterns(job, config, rows, sample, method)
    with progress.stage("Writing"):
        job.finish(write_run(job, outcome, added, title))


def fit_patterns(
    job: JobContext,
    config: OneClustering,
    rows: Rows,
    sample: Rows,
    method: Clusterer,
    preferred: Sequence[Clusterer] = (),
    names: Mapping[int, str] | None = None,
) -> tuple[ClusteringResult, Additions]:
    """Fit the sample, label the rows, and carry on any earlier run. `preferred` is as in `fit`."""
    ks = from_settings.parse_k(config.k)
    scoring = from_settings.scoring_of(config)
    previous = None
    if config.previous:
        previous = Library.load(config.previous, "previous")
    with progress.stage("Fitting"):
        binned = fit_binning(
            sample, config.prebin, config.amc_edges, config.integral_bins, ks[0], config.seed
        )
        if previous:
            check_same_rows(previous, rows)
            started = warm_start(previous, method, ks, binned, config.seed)
        else:
            started = method
        estimators, choices = fit(binned, started, ks, scoring, preferred)
    outcome = label_and_score(rows, binned, config.method, estimators, choices, scoring, previous)
    added = Additions()
    if previous:
        followed = recluster.follow(job, previous, str(config.previous), outcome, rows.table, names or {})
        outcome = followed.outcome
        added = Additions({"previous": followed.metrics}, [followed.section], [followed.summary])
    else:
        outcome = with_names(outcome, names or {}, None)
    job.notices.extend(library_warnings(outcome))
    others = [name for name in METHODS if name != config.method]
    if "must_link" not in method.get_params():
        others.append("constraints")
    job.ignore(others, f"method={config.method}")
    return outcome, added


def write_run(job: JobContext, outcome: ClusteringResult, added: Additions, title: Title) -> Findings:
    """Write the labels, patterns and model, and return the findings."""
    rows = outcome.rows
    found = f"{found_in_words(rows, outcome.patterns)} in {counted(rows.count, rows.preparation.unit)}"
    metrics, (main, gallery, *sections) = write_run_folder(job.folder, outcome, job.anonymous)
    main.blocks.extend(added.remarks)
    summary = [f"{found}; {left_out_in_words(rows.dropped)}.", *outcome.notes, *added.remarks]
    sections = [main, gallery, *added.sections, *sections]
    return Findings(title, metrics | added.metrics, sections, Coverage.of(rows), summary)


def write_run_folder(
    folder: Path, outcome: ClusteringResult, anonymous: bool
) -> tuple[dict[str, object], list[Section]]:
    """Write a run's labels, patterns and model, and give its metrics and the sections of its report."""
    rows = outcome.rows
    library = outcome.library
    patterns = outcome.patterns
    scores = outcome.validity
    sure = write_labels(outcome.labels, library, folder)
    library.save(folder)
    write_csv(folder / "patterns.csv", patterns.table(rows.preparation.columns(rows.interval)))
    write_csv(folder / "shapes.csv", shapes_table(library))
    unusual = unusual_customers(outcome)
    if rows.preparation.level == "customer":
        write_csv(folder / "unusual_customers.csv", unusual)
    combined, error = outcome.combined_index
    bins = {}
    if library.binning.kind != "none":
        bins = dict(enumerate(outcome.bin_sizes))
    metrics: dict[str, object] = {
        "k": library.k,
        "rows": rows.count,
        "fitted_rows": outcome.fitted_rows,
        "dropped": rows.dropped,
        "zero_rows": patterns.sizes[-1],
        "unusual_customers": len(unusual),
        "indices": scores.indices,
        "combined_index": combined,
        "combined_index_error": error,
        "silhouette_error": scores["silhouette_error"],
        "pairwise_rows": scores["pairwise_rows"],
        "discrimination": discrimination([scores.moments], [patterns.sizes[:-1].sum()]),
        "names": dict(zip(library.numbers, patterns.names, strict=False)),
        "notes": outcome.notes,
        "bins": [
            {"name": library.binning.name(b), "rows": n, "k": library.estimators[b].n_clusters}
            for b, n in bins.items()
        ],
        "sweep": [
            {"bin": b} | trial.summary()
            for b, choice in enumerate(outcome.choices)
            for trial in choice.trials
        ],
        "fits": outcome.fits,
    }
    if "unusual" in sure:
        metrics["unusual"] = sure["unusual"]
    shown = replace(outcome, patterns=as_shown(rows, patterns, anonymous))
    return metrics, library_sections(shown, sure, unusual)
