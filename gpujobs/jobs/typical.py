"""Standard load profiles for segments, or for any classes of customers."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpujobs.compute.shards import Shards
from gpujobs.customers.classes import Classes
from gpujobs.errors import ALL_ZERO, InputError, check_choice
from gpujobs.evaluation.typical_days import typical_table
from gpujobs.library.model import Library
from gpujobs.options import option, required, settings
from gpujobs.planning.shapes import Shapes, usual_days
from gpujobs.planning.standard_profiles import StandardProfiles, kind_of, sums_by_kind
from gpujobs.planning.standard_year import dates_of, net_sums, year_table
from gpujobs.profiles import calendar
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import selected_days
from gpujobs.profiles.tally import Tally
from gpujobs.progress import stage
from gpujobs.report import typical as pages
from gpujobs.report.findings import Coverage, Findings
from gpujobs.report.page import Title, listing
from gpujobs.report.patterns import left_out
from gpujobs.storage.columns import DayProfiles
from gpujobs.storage.files import write_csv
from gpujobs.storage.models import model_folder
from gpujobs.workflow.classes import ClassKeys, classes_of
from gpujobs.workflow.context import JobContext, Result, job_context
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.settings import READINGS, Selecting
from gpujobs.workflow.sizing import AVERAGING, Needs, scan_needs

MAX_CLASSES = 200
MAX_FILLED_MONTHS = 3  # unless a year is asked for
KWH_PER_MWH = 1000
KEPT_METERS = 5000  # whose sums stay in memory between passes


@settings
class Typical(Selecting, ClassKeys):
    input: str = required(READINGS)
    year: int | None = option(
        None, "the calendar year of the coefficients; null is the year in the middle of the readings"
    )
    holidays: str | None = option(
        None,
        "a country code, such as GB-ENG, whose holidays count as Sundays; null follows a run in classes=",
    )
    shapes: str = option(
        "smooth",
        "smooth: each date of the year is a mean of the days around it; months: it repeats the tables",
    )
    output: str = "runs/typical"


def _preparation(config: Typical) -> Preparation:
    """Say which days are used, and which are days off. Those are as in the run of the classes, if any."""
    earlier = Preparation()
    if config.classes and model_folder(config.classes, "library"):
        earlier = Library.load(config.classes, "classes").preparation
    chosen = Preparation(
        interval=config.interval,
        start=config.start,
        end=config.end,
        holidays=earlier.holidays,
        weekend=earlier.weekend,
    )
    return chosen.with_days_off(config.holidays, config.weekend)


def checked(config: Typical) -> Typical:
    """Refuse a bad year, country or range of dates."""
    check_choice("shapes", config.shapes, ("smooth", "months"))
    if config.year is not None and not 1970 <= config.year <= 2099:
        raise InputError(f"year={config.year} must be from 1970 to 2099.")
    _preparation(config)
    return config


def needs(config: Typical) -> Needs:
    """Estimate the resources that the job needs."""
    return scan_needs(config, AVERAGING).plus(AVERAGING)


def _check_days(tally: Tally) -> None:
    if not tally.rows:
        reasons = listing(f"{n:,} {reason.replace('_', ' ')}" for reason, n in tally.dropped.items())
        raise InputError(
            f"No complete day is left ({reasons}). Widen start and end, or fill gaps with gpujobs ingest."
        )


def _check_profiles(profiles: StandardProfiles, config: Typical) -> None:
    if config.classes and not profiles.sums.meters[:-1].any():
        raise InputError(
            f"classes={config.classes} gives no meter of the readings a class. Write the ids as the readings "
            "do, with any leading zeros."
        )
    if not profiles.is_known.any():
        raise InputError(ALL_ZERO)


def _estimate(
    job: JobContext, config: Typical, days: Shards[DayProfiles], classes: Classes
) -> tuple[pages.Standard, Tally]:
    """Fit the profiles, and lay them on the year."""
    days_off = _preparation(config).days_off
    with stage("Reading"):
        sums, tally = sums_by_kind(days, days_off, job.scratch)
        _check_days(tally)
    if tally.meters <= KEPT_METERS:
        sums = sums.persist()
    with stage("Averaging"):
        profiles = StandardProfiles.fit(sums, classes)
        _check_profiles(profiles, config)
        by_date = profiles.sums_by_date(days, sums, classes, job.scratch)
    seen, _, meters = by_date
    middle = np.quantile(seen, 0.5, weights=meters.sum(axis=0), method="inverted_cdf")
    year = config.year or int(calendar.iso_date(middle)[:4])
    dates = dates_of(year)
    by_table = profiles.filled[:, kind_of(dates, days_off)]
    shapes = by_table
    if config.shapes == "smooth":
        shapes = usual_days(by_date, Shapes(dates, by_table), days_off)
    shares = shapes / net_sums(shapes)[:, None, None]
    if config.year is None:
        shares[pages.missing_months(profiles).sum(axis=1) > MAX_FILLED_MONTHS] = np.nan
    kw_per_mwh = KWH_PER_MWH * shapes.shape[2] / 24 / net_sums(by_table)
    return pages.Standard(classes, profiles, kw_per_mwh, year, dates, shares, days_off), tally


def _write_tables(folder: Path, found: pages.Standard) -> None:
    classes = found.classes
    names = pd.DataFrame({"class": classes.labels, "name": classes.names})
    table = typical_table(
        found.profiles.sums.per_meter,
        names,
        "month",
        range(1, 13),
        kw_per_mwh=found.kw,
        low_kw_per_mwh=found.kw - found.margins,
        high_kw_per_mwh=found.kw + found.margins,
    )
    write_csv(folder / "typical_days.csv", table)
    if len(found.in_year):
        labels = [classes.labels[place] for place in found.in_year]
        year_table(found.shares[found.in_year], labels, found.dates).to_parquet(
            folder / "year.parquet", index=False
        )


def run(config: Typical) -> Result:
    """Make each class's typical days by month and day type, and a calendar year of coefficients."""
    config = checked(config)
    with job_context("typical", config) as job:
        classes = classes_of(job, config.classes, config.by, config.read)
        if len(classes.labels) > MAX_CLASSES + 1:
            raise InputError(f"classes={config.classes} has more than {MAX_CLASSES} classes. Group them.")
        table = open_input(job, config, config.input, config.interval)
        days = selected_days(job.engine, table.by_meter(), _preparation(config))
        found, tally = _estimate(job, config, days, classes)
        with stage("Writing"):
            _write_tables(job.folder, found)
            job.notices.extend(pages.notices(found))
            meters = int(found.profiles.sums.meters.sum())
            ends = (calendar.iso_date(int(end)) for end in (tally.dates.low, tally.dates.high))
            coverage = Coverage(
                meters, tally.rows, next(ends), next(ends), config.interval or table.interval, tally.dropped
            )
            metrics = {
                "meters": meters,
                "rows": tally.rows,
                "dropped": tally.dropped,
                "year": found.year,
                "holidays": found.days_off.holidays,
                "classes": pages.class_figures(found).to_dict("records"),
            }
            sections = [*pages.sections(found, config.shapes), left_out(tally.dropped)]
            title = Title("Standard load profiles", f"from {Path(config.input).name}")
            job.finish(Findings(title, metrics, sections, coverage, [pages.in_words(found)]))
    return job.result
