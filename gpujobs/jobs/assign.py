"""Label new readings with a saved library."""

from dataclasses import replace
from pathlib import Path
from typing import cast

from gpujobs.errors import InputError
from gpujobs.evaluation.drift import drift
from gpujobs.library.model import Library, label
from gpujobs.library.nightly import (
    LABELS,
    MAX_MISSING,
    earlier_labels,
    latest_night,
    with_errors,
    write_listed_labels,
)
from gpujobs.library.survey import survey
from gpujobs.options import option, required, settings
from gpujobs.profiles.fit_sample import pilot_of
from gpujobs.profiles.rows import NoRows
from gpujobs.progress import stage
from gpujobs.report import patterns as pages
from gpujobs.report.change import fit_to_library
from gpujobs.report.findings import Coverage
from gpujobs.report.nightly import night_section
from gpujobs.report.page import Section, counted, percent
from gpujobs.storage.files import Json, find_files, fingerprint
from gpujobs.storage.models import model_folder
from gpujobs.storage.output import read_record
from gpujobs.storage.store.manifest import Manifest, read_manifest, store_at
from gpujobs.storage.store.parts import surveyed
from gpujobs.storage.store.table import ProfileTable, open_listed
from gpujobs.workflow.context import JobContext, Result, job_context, output_path
from gpujobs.workflow.inputs import find_readings, open_files
from gpujobs.workflow.saved_model import rows_for
from gpujobs.workflow.settings import READINGS, Selecting
from gpujobs.workflow.sizing import Needs, labelling_needs


@settings
class Assign(Selecting):
    input: str = required(READINGS)
    model: str = required("a run of segment, cluster or compare")
    output: str = "runs/assign"
    append: bool = option(
        False, "label only the days that are new or changed since the last run, and add them to its output"
    )
    alert: bool = option(
        False, "exit with status 3 if it is time to recluster, or if many meters are missing"
    )


def checked(config: Assign) -> Assign:
    """Refuse a model that does not open, and append together with overwrite."""
    if config.append and config.overwrite:
        raise InputError(
            "append=true adds to earlier labels and overwrite=true replaces them. Give one of them."
        )
    Library.load(config.model)
    return config


def _labels_each_day_alone(library: Library) -> bool:
    return library.preparation.level == "day" and library.binning.kind != "amc"


def _earlier(config: Assign, library: Library) -> Manifest | None:
    """Return the labels to add to."""
    path = output_path(config)
    if not config.append or not (record := read_record(path)):
        return None
    if record.get("job") != "assign":
        raise InputError(
            f"output={config.output} holds a run of {record.get('job')}, so append=true has nothing to add "
            f"to."
        )
    if not _labels_each_day_alone(library):
        return None
    if (old := read_manifest(path)) is None:  # from a release that kept no list
        same = (
            model_folder(record["config"]["model"], "library")
            and Library.load(record["config"]["model"]).identity == library.identity
        )
        parts = [surveyed(file) for file in find_files(str(path / LABELS))]
        old = Manifest(path, {LABELS: parts}, 0, {"model": same and library.identity})
    if old.about["model"] != library.identity:
        raise InputError(
            f"output={config.output} was labelled with another model. Name a new folder, or label "
            f"everything again with overwrite=true."
        )
    return old


def _unseen(config: Assign, old: Manifest | None) -> tuple[Manifest | list[Path], Json]:
    """Return the parts or files that are new or changed since the earlier run, and the record of all."""
    selection = [config.start, config.end, config.interval]
    seen = dict(old.about["seen"]) if old and old.about.get("selection") == selection else {}
    if store := store_at(config.input):
        manifest = cast(Manifest, read_manifest(store))
        since = seen.get(manifest.about["identity"], -1)
        seen[manifest.about["identity"]] = manifest.generation
        parts = [part for part in manifest.tables["profiles"] if part.generation > since]
        return replace(manifest, tables={"profiles": parts}) if parts else [], {
            "selection": selection,
            "seen": seen,
        }
    prints = {str(file): fingerprint([file])[:16] for file in find_readings(config.input)}
    return [Path(name) for name, file_print in prints.items() if seen.get(name) != file_print], {
        "selection": selection,
        "seen": seen | prints,
    }


def _night(
    job: JobContext, labels: Manifest, library: Library, unfit: int, rows: int
) -> tuple[Json, Section]:
    with stage("Comparing with the days before"):
        night = latest_night(job.engine, labels, library, job.scratch)
    missing = night["missing_meters"]
    job.summary.append(
        f"{night['date']}: {counted(night['meters'], 'meters')}, {missing:,} missing and "
        f"{night['new_meters']:,} new."
    )
    if missing > MAX_MISSING * (missing + night["meters"]):
        job.warnings.append(
            f"{percent(missing / (missing + night['meters']))} of the expected meters have no label on "
            f"{night['date']}."
        )
    return {"night": night}, night_section(night, library, unfit, rows)


def _label(
    job: JobContext, config: Assign, library: Library, table: ProfileTable, old: Manifest | None, about: Json
) -> bool:
    """Write the whole run, and say whether it calls for attention."""
    rows = rows_for(library, job, config, table)
    generation = old.generation + 1 if old else 0
    with stage("Labelling"):
        pilot = pilot_of(rows, config.seed)
        labelled = label(rows, library).map_columns(with_errors, library.learned["centroids"])
        found = survey(rows, labelled, pilot, label(pilot, library), library.k, config.seed)
        parts, unfit = write_listed_labels(found.labels, library, job.folder, generation)
        if old:
            parts += earlier_labels(job.engine, old, table, rows.preparation.selects, job.scratch, job.folder)
        labels = Manifest(job.folder, {LABELS: parts}, generation, about | {"model": library.identity})
        labels.save()
    with stage("Scoring"):
        patterns = found.patterns(library.numbers, library.learned["names"])
        fit = drift(found.sample(), library.learned, library.learned["sizes"], patterns.sizes[:-1])
    advice = "The library no longer fits well." if fit["recluster"] else "The library still fits."
    job.summary.append(
        f"{counted(rows.count, rows.preparation.unit)} labelled; {pages.left_out_in_words(rows.dropped)}. "
        f"{advice}"
    )
    before = len(job.warnings)
    more = dict[str, object]()
    nightly = []
    if config.append and library.preparation.level == "day":
        more, section = _night(job, labels, library, unfit, rows.count)
        nightly = [section]
    if fit["recluster"]:
        job.warnings.append("It is time to recluster, with previous= to keep the patterns' numbers.")
    sizes = {patterns.numbers[p]: patterns.sizes[p] for p in patterns.shown}
    metrics = {"k": library.k, "rows": rows.count, "dropped": rows.dropped, "sizes": sizes, "fit": fit}
    metrics |= {"all_rows": sum(part.rows for part in parts), "unfit_rows": unfit, **more}
    how = (
        f"Each of the {rows.preparation.unit} was given one of the {library.k} patterns of the saved "
        f"library {Path(config.model).name}."
    )
    sections = [
        pages.summary(rows, patterns, how),
        *nightly,
        fit_to_library(fit),
        *pages.pattern_sections(rows, patterns, found.look),
        pages.left_out(rows.dropped),
    ]
    sections[0].blocks.append(advice)
    job.finish(f"Patterns assigned to {Path(config.input).name}", metrics, sections, Coverage.of(rows))
    return len(job.warnings) > before


class _NothingNew(InputError):
    """Leaves the earlier output as it is."""


def needs(config: Assign) -> Needs:
    """Project what the job needs."""
    return labelling_needs(config, Library.load(config.model))


def run(config: Assign) -> Result:
    """Label the readings with the model's patterns, and say whether those still fit."""
    config = checked(config)
    library = Library.load(config.model)
    wanted = replace(library.preparation, start=config.start, end=config.end).selects
    try:
        with job_context("assign", config, lambda: needs(config).work) as job:
            old = _earlier(config, library)
            unseen, about = _unseen(config, old)
            if not unseen:
                raise _NothingNew
            if config.append and not _labels_each_day_alone(library):
                job.unused.append(
                    "Note: this model judges a meter by all its days, so every row was labelled again."
                )
            table = (
                open_listed(unseen, wanted)
                if isinstance(unseen, Manifest)
                else open_files(job, config, unseen, config.interval, wanted)
            )
            try:
                attention = _label(job, config, library, table, old, about)
            except NoRows as error:
                raise _NothingNew if old and error.dropped.keys() == {"not_selected"} else error from None
    except _NothingNew:
        return Result("assign", output_path(config), ["No day is new or changed since the last run."])
    return replace(job.result, status=3 if attention and config.alert else 0)
