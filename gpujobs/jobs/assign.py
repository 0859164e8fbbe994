"""Label new readings with a saved library."""

from pathlib import Path

from gpujobs.evaluation.drift import drift
from gpujobs.evaluation.patterns import describe
from gpujobs.library.model import Library, label, write_labels
from gpujobs.options import required, settings
from gpujobs.progress import stage
from gpujobs.report import patterns as pages
from gpujobs.report.change import fit_to_library
from gpujobs.report.page import counted, write_report
from gpujobs.storage.files import write_json
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.result import Result
from gpujobs.workflow.running import running
from gpujobs.workflow.saved_run import rows_for
from gpujobs.workflow.settings import READINGS, Selecting


@settings
class Assign(Selecting):
    input: str = required(READINGS)
    model: str = required("a run of cluster or compare")
    output: str = "runs/assign"


def checked(config: Assign) -> Assign:
    """Refuse a model that does not open."""
    Library.load(config.model)
    return config


def run(config: Assign) -> Result:
    """Label the readings with the model's patterns, and say whether those still fit."""
    config = checked(config)
    library = Library.load(config.model)
    with running("assign", config) as job:
        rows = rows_for(library, job, config, open_input(job, config, config.input, config.interval))
        with stage("Labelling"):
            labelled = label(rows, library)
            write_labels(labelled, library, job.folder)
        with stage("Scoring"):
            patterns = describe(
                labelled, library.numbers, library.interval, config.seed, library.learned["names"]
            )
            fit = drift(labelled, library.learned, library.learned["sizes"], patterns.sizes[:-1], config.seed)
        sizes = {patterns.numbers[p]: patterns.sizes[p] for p in patterns.shown}
        write_json(
            job.folder / "metrics.json",
            {"k": library.k, "rows": rows.count, "dropped": rows.dropped, "sizes": sizes, "fit": fit},
        )
        how = (
            f"Each was given one of the {library.k} patterns of the saved library {Path(config.model).name}."
        )
        sections = [
            pages.summary(rows, patterns, how),
            fit_to_library(fit),
            pages.gallery(rows, patterns),
            pages.calendar_use(rows, patterns),
            pages.left_out(rows.dropped),
        ]
        write_report(job.folder, f"Patterns assigned to {Path(config.input).name}", sections + job.sections)
        advice = "The library no longer fits well." if fit["recluster"] else "The library still fits."
        labelled_rows = counted(rows.count, rows.preparation.unit)
        job.summary.append(f"{labelled_rows} labelled; {pages.left_out_in_words(rows.dropped)}. {advice}")
    return job.result
