"""Find who seems to have a car or solar panels, and which meters seem broken."""

from functools import partial

import numpy as np

from gpujobs.detection import scan
from gpujobs.errors import InputError
from gpujobs.ingestion.side_tables.equipment import read_registered
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.options import option, required, settings
from gpujobs.profiles.calendar import iso_date
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import selected_days
from gpujobs.progress import stage
from gpujobs.report import detection as pages
from gpujobs.report.findings import Coverage
from gpujobs.report.page import listing
from gpujobs.storage.files import write_csv
from gpujobs.storage.lookup import ByMeter
from gpujobs.workflow.context import JobContext, Result, job_context
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.settings import READINGS, Selecting
from gpujobs.workflow.sizing import AVERAGING, Needs, scan_needs


@settings
class Detect(Selecting):
    input: str = required(READINGS)
    known: str | None = option(
        None, "registered equipment: a table of meter_id with car and solar, or with a column equipment"
    )
    output: str = "runs/detect"


def checked(config: Detect) -> Detect:
    """Refuse a bad interval or range of dates."""
    Preparation(interval=config.interval, start=config.start, end=config.end)
    return config


def needs(config: Detect) -> Needs:
    """Estimate the resources that the job needs."""
    return scan_needs(config, AVERAGING)


def _registered(job: JobContext, config: Detect) -> dict[str, ByMeter]:
    if config.known is None:
        return {}
    table = read_side_table(config.known, "known", config.read)
    found = {kind: ByMeter.of(ids, np.ones(len(ids), bool)) for kind, ids in read_registered(table).items()}
    job.notices.extend(table.notices)
    return found


def run(config: Detect) -> Result:
    """Judge whether each meter has a car or solar panels, and list those that seem broken."""
    config = checked(config)
    with job_context("detect", config) as job:
        registered = _registered(job, config)
        table = open_input(job, config, config.input, config.interval)
        interval = config.interval or table.interval
        with stage("Reading"):
            preparation = Preparation(interval=config.interval, start=config.start, end=config.end)
            days = selected_days(job.engine, table.by_meter(), preparation)
            sums, (count, dropped, ends), sample = scan.sums_by_quarter(days, table.rows, job.scratch)
        if not count:
            reasons = listing(f"{n:,} {reason.replace('_', ' ')}" for reason, n in dropped.items())
            raise InputError(
                f"No complete day is left ({reasons}). Widen start and end, or fill gaps with gpujobs ingest."
            )
        with stage("Judging"):
            judging = scan.Judging(
                interval <= 60,
                sample.peers(),
                (int(ends.low), int(ends.high)),
                np.unique(sample.meter_key),
                registered,
                job.folder / "equipment.parquet",
                job.scratch,
            )
            found = sums.sum_uncached(scan.write_findings, judging)
            lists = list(scan.LISTS) if registered else ["suspect_meters"]
            job.engine.on_cpus(partial(scan.write_list, lists=judging.lists, run=job.folder), lists)
        write_csv(job.folder / "adoption.csv", pages.adoption(found))
        known = {kind: pages.recall(found, kind, len(ids.keys)) for kind, ids in registered.items()}
        job.notices.extend(pages.warnings(found, judging, known))
        first, last = map(iso_date, judging.span)
        coverage = Coverage(pages.meter_count(found), count, first, last, interval, dropped)
        job.finish(pages.findings(found, sample, known, coverage, config.input))
    return job.result
