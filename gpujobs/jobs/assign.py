"""Label new readings with a saved library."""

from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.errors import InputError
from gpujobs.evaluation.drift import Drift, drift
from gpujobs.library.confidence import label_with_confidence
from gpujobs.library.model import Library, label
from gpujobs.library.nightly import (
    EXPECTED_DAYS,
    LABELS,
    MAX_MISSING,
    Night,
    date_to_judge,
    earlier_labels,
    latest_night,
    with_errors,
    write_listed_labels,
)
from gpujobs.library.survey import survey
from gpujobs.notices import Notice, notice, warning_texts
from gpujobs.options import option, required, settings
from gpujobs.profiles.calendar import day_number, iso_date
from gpujobs.profiles.fit_sample import pilot_of
from gpujobs.profiles.rows import NoRows
from gpujobs.progress import stage
from gpujobs.report import patterns as pages
from gpujobs.report.change import fit_in_words, fit_to_library
from gpujobs.report.findings import Coverage, Findings
from gpujobs.report.nightly import night_in_words, night_section
from gpujobs.report.page import Personal, Title, counted, percent
from gpujobs.storage.files import find_files
from gpujobs.storage.models import model_folder
from gpujobs.storage.output import read_record
from gpujobs.storage.store.census import census_after, census_of
from gpujobs.storage.store.manifest import Manifest, read_manifest
from gpujobs.storage.store.parts import surveyed
from gpujobs.storage.store.table import ProfileTable, open_listed
from gpujobs.workflow.context import JobContext, Result, job_context, output_path
from gpujobs.workflow.inputs import admitted, open_files
from gpujobs.workflow.saved_model import rows_for
from gpujobs.workflow.settings import READINGS, Selecting
from gpujobs.workflow.sizing import Needs, labelling_needs
from gpujobs.workflow.unseen import Unseen, find_unseen

PLAINLY_STALE = 1.5  # a ratio of errors that one night is enough to show
LEFT_OUT_BY_KEYS = {"not_selected", "not_in_only", "excluded"}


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
    expect: str | None = option(
        None, "the date that must have been delivered, as 2024-01-31 or yesterday; it implies alert"
    )


def checked(config: Assign) -> Assign:
    """Refuse a model that does not open, and append together with overwrite."""
    if config.append and config.overwrite:
        raise InputError(
            "append=true adds to earlier labels and overwrite=true replaces them. Give one of them."
        )
    library = Library.load(config.model)
    if _expected(config) is not None and library.preparation.level != "day":
        raise InputError("expect= needs a model of days, and this one is of customers. Leave it out.")
    return config


def _expected(config: Assign) -> int | None:
    """Return the day that expect= names. Yesterday is by this machine's clock."""
    if config.expect == "yesterday":
        return day_number((date.today() - timedelta(days=1)).isoformat(), "expect")
    if config.expect is None:
        return None
    return day_number(config.expect, "expect")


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
        earlier = record["config"]["model"]
        identity = Library.load(earlier).identity if model_folder(earlier, "library") else ""
        parts = [surveyed(file) for file in find_files(str(path / LABELS))]
        old = Manifest(path, {LABELS: parts}, 0, {"model": identity})
    if old.about["model"] != library.identity:
        raise InputError(
            f"output={config.output} was labelled with another model. Name a new folder, or label "
            f"everything again with overwrite=true."
        )
    return old


def _shortfall(meters: int, expected: int, day: str, zeros: int = 0) -> list[Notice]:
    if meters >= (1 - MAX_MISSING) * expected and meters:
        return []
    text = f"{percent(1 - meters / max(expected, 1))} of the expected meters have no label on {day}"
    if zeros:
        text += f", or suddenly read zero, as in an outage filled with zeros. {zeros:,} of them read zero"
    return [notice("meters_missing", f"{text}.")]


def _night(
    job: JobContext, config: Assign, labels: Manifest, library: Library, old: Manifest | None
) -> tuple[Night, list[Notice]]:
    """Judge the date that this run is about, and return any alarm."""
    with stage("Comparing with the days before"):
        census = census_after(job.engine, old, labels, LABELS)
        census.save(labels)
        before = census_of(job.engine, old, LABELS).by_date if old else {}
        previous = labels.about.get("night", {})
        if (day := _expected(config)) is None:
            day = date_to_judge(census.by_date, before, previous.get("day"))
        night = latest_night(job.engine, labels, library, job.scratch, day)
    if strays := [
        stray
        for stray in census.by_date.keys() - before.keys()
        if stray > day + EXPECTED_DAYS and not config.expect
    ]:
        job.notices.append(
            notice(
                "stray_dates", f"Some days are dated far after the others, such as {iso_date(max(strays))}."
            )
        )

    # After a week without labels nobody counts as missing, so the number of meters is compared.
    if any(day - ago in census.by_date for ago in range(1, EXPECTED_DAYS + 1)):
        expected = night["meters"] + night["missing_meters"]
    else:
        expected = previous.get("meters", 0)
    labels.about["night"] = {"day": day, "meters": max(expected, night["meters"])}
    return night, _shortfall(night["meters"], expected, night["date"], night["zero_meters"])


def _is_stale(fit: Drift, rows: int, labels: Manifest, nightly: bool) -> bool:
    """Say whether it is time to recluster. One night must be far out, or be the second in a row that is."""
    if not nightly:
        return fit["recluster"]
    if 2 * rows < labels.about["night"]["meters"]:  # a few corrections say nothing of the library
        return False
    earlier = labels.about.get("poor_fit", False)
    labels.about["poor_fit"] = fit["recluster"]
    many_nights = rows > EXPECTED_DAYS * labels.about["night"]["meters"]
    return bool(fit["recluster"] and (earlier or fit["error_ratio"] > PLAINLY_STALE or many_nights))


def _label(job: JobContext, config: Assign, library: Library, table: ProfileTable, unseen: Unseen) -> bool:
    """Write the whole run, and say whether it calls for attention."""
    old = unseen.old
    about = unseen.about
    alarms = unseen.alarms
    rows = rows_for(library, job, config, table, with_groups=True)
    generation = old.generation + 1 if old else 0
    with stage("Labelling"):
        pilot = pilot_of(rows, config.seed)
        labelled = label_with_confidence(rows, library).map_columns(with_errors, library.learned["centroids"])
        found = survey(rows, labelled, pilot, label(pilot, library), library.k, config.seed)
        parts, unfit = write_listed_labels(found.labels, library, job.folder, generation)
        if old:
            parts += earlier_labels(job.engine, old, table, rows.preparation.selects, job.scratch, job.folder)
        labels = Manifest(job.folder, {LABELS: parts}, generation, about | {"model": library.identity})
    with stage("Scoring"):
        patterns = found.patterns(library.numbers, library.learned["names"])
        patterns = pages.as_shown(rows, replace(patterns, unusual=library.unusual), config.anonymous)
        fit = drift(found.sample(), library.learned, library.learned["sizes"], patterns.sizes[:-1])
    noun = library.preparation.noun
    more = dict[str, object]()
    nightly = []
    remarks = []
    if (config.append or config.expect) and library.preparation.level == "day":
        night, shortfall = _night(job, config, labels, library, old)
        alarms = alarms + shortfall
        more = {"night": night}
        nightly = [night_section(night, library, unfit, rows.count)]
        remarks = [night_in_words(night)]
    fit["recluster"] = _is_stale(fit, rows.count, labels, bool(old and nightly))
    advice = fit_in_words(fit)
    counts = (
        f"{counted(rows.count, rows.preparation.unit)} labelled; {pages.left_out_in_words(rows.dropped)}."
    )
    summary = [f"{counts} {advice}", *remarks]
    if fit["recluster"]:
        alarms = [
            *alarms,
            notice(
                "time_to_recluster", f"It is time to recluster, with previous= to keep the {noun}s' numbers."
            ),
        ]
    job.notices.extend(alarms)
    labels.about["alarms"] = warning_texts(alarms)
    labels.save()
    sizes = {patterns.numbers[p]: patterns.sizes[p] for p in patterns.shown}
    metrics = {"k": library.k, "rows": rows.count, "dropped": rows.dropped, "sizes": sizes, "fit": fit}
    metrics |= {
        "all_rows": sum(part.rows for part in parts),
        "unfit_rows": unfit,
        "names": library.names,
        **more,
    }
    how = Personal(
        f"Each of the {rows.preparation.unit} was given a {noun} from the saved library "
        f"{Path(config.model).name}."
    )
    sections = [
        pages.summary(rows, patterns, how),
        *nightly,
        fit_to_library(fit, noun),
        *pages.pattern_sections(rows, patterns, found.look),
        pages.left_out(rows.dropped),
    ]
    sections[0].blocks.append(advice)
    title = Title(f"{noun.title()}s", f"assigned to {Path(config.input).name}")
    job.finish(Findings(title, metrics, sections, Coverage.of(rows), summary))
    return bool(alarms)


class _NothingNew(InputError):
    """Leaves the earlier output as it is."""


def _as_before(config: Assign, unseen: Unseen) -> Result:
    """Return the result of a run with nothing to label. The alarms of the last run still stand."""
    about = unseen.old.about if unseen.old else {}
    alarms = about.get("alarms", []) + warning_texts(unseen.alarms)
    if unseen.old and (day := _expected(config)) is not None and day != about.get("night", {}).get("day"):
        counts = census_of(LocalEngine(), unseen.old, LABELS).by_date
        recent = max(counts.get(day - ago, 0) for ago in range(1, EXPECTED_DAYS + 1))
        alarms = warning_texts(unseen.alarms + _shortfall(counts.get(day, 0), recent, iso_date(day)))
    lines = [
        "No day is new or changed since the last run.",
        *(f"Warning: {alarm}" for alarm in dict.fromkeys(alarms)),
    ]
    return Result(
        "assign", output_path(config), lines, 3 if alarms and (config.alert or config.expect) else 0
    )


def needs(config: Assign) -> Needs:
    """Estimate the resources that the job needs."""
    return labelling_needs(config, Library.load(config.model))


def run(config: Assign) -> Result:
    """Label the readings with the model's patterns, and say whether those still fit."""
    config = checked(config)
    library = Library.load(config.model)
    wanted = replace(library.preparation, start=config.start, end=config.end).selects
    try:
        with job_context("assign", config, lambda: needs(config).work) as job:
            unseen = find_unseen(job, config, config.input, _earlier(config, library))
            if not (readings := unseen.readings):
                raise _NothingNew
            if config.append and not _labels_each_day_alone(library):
                job.notices.append(
                    notice(
                        "labelled_again",
                        "This model judges a meter by all its days, so every row was labelled again.",
                    )
                )
            if isinstance(readings, Manifest):
                table = open_listed(readings, wanted)
            else:
                table = open_files(job, config, readings, readings.entries, config.interval, wanted)
            table = admitted(job, config, table, config.input, wanted)
            try:
                attention = _label(job, config, library, table, unseen)
            except NoRows as error:
                labels_stand = unseen.old and unseen.old.folder == job.path
                if labels_stand and error.dropped and error.dropped.keys() <= LEFT_OUT_BY_KEYS:
                    raise _NothingNew from None
                raise error from None
            status = job.record["exit_status"] = 3 if attention and (config.alert or config.expect) else 0
    except _NothingNew:
        return _as_before(config, unseen)
    return replace(job.result, status=status)
