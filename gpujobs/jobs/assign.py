"""Label new readings with a saved library."""

from dataclasses import replace
from pathlib import Path

from gpujobs.clustering.library import Library, label, write_labels
from gpujobs.errors import InputError
from gpujobs.evaluation.patterns import describe
from gpujobs.jobs.ingest import open_input
from gpujobs.jobs.schema import Assign, Selecting
from gpujobs.jobs.session import Run, running
from gpujobs.profiles.rows import Rows, load_rows
from gpujobs.progress import stage
from gpujobs.report import patterns as pattern_report
from gpujobs.report.page import write_report
from gpujobs.storage.files import write_json
from gpujobs.storage.store import ProfileTable


def check(config: Assign) -> None:
    Library.load(config.model)


def rows_for(library: Library, job: Run, config: Selecting, table: ProfileTable) -> Rows:
    """Prepare readings as the library's own were, but for its dates, which new readings lie beyond."""
    interval = config.interval or library.preparation.interval or table.interval
    if interval != library.interval or library.interval % table.interval:
        finer = library.interval % table.interval == 0
        remedy = (
            f"Add interval={library.interval} to coarsen the input"
            if finer
            else f"Cluster again with interval={table.interval}"
        )
        raise InputError(
            f"The model has a {library.interval}-minute interval, and the input a "
            f"{config.interval or table.interval}-minute one. {remedy}."
        )
    preparation = replace(library.preparation, interval=interval, start=config.start, end=config.end)
    with stage("Reading"):
        return load_rows(job.engine, table, preparation, job.scratch)


def run(config: Assign) -> None:
    library = Library.load(config.model)
    with running("assign", config) as job:
        rows = rows_for(library, job, config, open_input(job, config))
        with stage("Labelling"):
            labelled = label(rows, library)
            write_labels(labelled, library, job.folder)
        with stage("Reporting"):
            patterns = describe(labelled, library, config.seed)
            sizes = {patterns.numbers[p]: patterns.sizes[p] for p in patterns.shown}
            write_json(
                job.folder / "metrics.json",
                {"k": library.k, "rows": rows.count, "dropped": rows.dropped, "sizes": sizes},
            )
            how = (
                f"Each was given one of the {library.k} patterns of the saved library "
                f"{Path(config.model).name}."
            )
            sections = [
                pattern_report.summary(rows, patterns, how),
                pattern_report.gallery(rows, patterns),
                pattern_report.calendar_use(rows, patterns),
                pattern_report.left_out(rows.dropped),
            ]
            write_report(
                job.folder, f"Patterns assigned to {Path(config.input).name}", sections + job.sections
            )
        job.summary.append(
            f"{rows.count:,} {rows.preparation.unit} labelled; {sum(rows.dropped.values()):,} left out."
        )
