"""The main job: profiles in, a pattern library and a report out."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpujobs.clustering.library import label_by_size, write_labels
from gpujobs.evaluation.patterns import describe
from gpujobs.evaluation.sweep import fit_best
from gpujobs.evaluation.validity import validity
from gpujobs.jobs import options
from gpujobs.jobs.ingest import open_input
from gpujobs.jobs.schema import Cluster, OneClustering
from gpujobs.jobs.session import Run, running
from gpujobs.profiles.rows import features, load_rows
from gpujobs.progress import stage
from gpujobs.report import patterns as pattern_report
from gpujobs.report import validity as validity_report
from gpujobs.report.page import write_report
from gpujobs.storage.files import write_csv, write_json
from gpujobs.storage.store import ProfileTable


def check(config: OneClustering) -> None:
    options.parse_k(config.k)
    options.preparation_of(config, config.normalise, config.zeros)
    options.estimator_of(config, config.method)
    options.scoring_of(config)


def run(config: Cluster) -> None:
    with running("cluster", config) as job:
        cluster(job, config, open_input(job, config), Path(config.input).name)


def cluster(job: Run, config: OneClustering, table: ProfileTable, source: str) -> None:
    preparation = options.preparation_of(config, config.normalise, config.zeros)
    method, ks = options.estimator_of(config, config.method), options.parse_k(config.k)
    with stage("Reading"):
        rows = load_rows(job.engine, table, preparation, job.scratch)
    with stage("Fitting"):
        estimator, trials = fit_best(
            rows.shards.map(features, preparation).keep(), method, ks, options.scoring_of(config)
        )
    with stage("Labelling"):
        library, labelled = label_by_size(rows.shards, preparation, rows.interval, config.method, estimator)
        write_labels(labelled, library, job.folder)
    with stage("Scoring"):
        scores = validity(labelled, library.k, config.pairwise_rows, config.seed)
        patterns = describe(labelled, library, config.seed)
    with stage("Reporting"):
        learned = {
            "patterns": patterns.means[:-1],
            "sizes": patterns.sizes[:-1],
            "names": patterns.names[:-1],
        }
        replace(library, learned=learned).save(job.folder)
        write_csv(job.folder / "patterns.csv", patterns.table(preparation.columns(rows.interval)))
        sweep = [trial.summary() for trial in trials]
        metrics = {
            "k": library.k,
            "rows": rows.count,
            "dropped": rows.dropped,
            "zero_rows": patterns.sizes[-1],
            "indices": scores.indices,
            "combined_index": np.log(scores.ix),
            "silhouette_error": scores["silhouette_error"],
            "pairwise_rows": scores["pairwise_rows"],
            "names": dict(zip(library.numbers, patterns.names, strict=False)),
            "sweep": sweep,
        }
        write_json(job.folder / "metrics.json", metrics)
        how = (
            f"They were sorted into {library.k} typical patterns by {config.method}. "
            f"{validity_report.verdict(scores['silhouette'])}"
        )
        sections = [
            pattern_report.summary(rows, patterns, how),
            pattern_report.gallery(rows, patterns),
            pattern_report.calendar_use(rows, patterns),
        ]
        if trials:
            sections.append(
                validity_report.index_curves(
                    sweep, estimator.n_clusters, trials[0].rows, "which has the lowest combined index"
                )
            )
        sections += [validity_report.index_table(scores), pattern_report.left_out(rows.dropped)]
        write_report(job.folder, f"Load patterns in {source}", sections)
    job.summary.append(
        f"{library.k} patterns in {rows.count:,} {preparation.unit}; {sum(rows.dropped.values()):,} left out."
    )
