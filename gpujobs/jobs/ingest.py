"""Read meter exports into a store, or add them to one."""

from dataclasses import replace
from pathlib import Path

from gpujobs.errors import InputError
from gpujobs.ingestion.pipeline import Ingestion, ingest
from gpujobs.options import option, required, settings
from gpujobs.progress import stage
from gpujobs.report.page import write_report
from gpujobs.storage.output import check_version, link_or_copy, read_record
from gpujobs.storage.store import check_interval
from gpujobs.workflow.inputs import account_for, find_readings, open_store
from gpujobs.workflow.result import Result
from gpujobs.workflow.running import Run, output_path, running
from gpujobs.workflow.settings import Common


@settings
class Ingest(Common):
    input: str = required("a file, folder or quoted glob")
    output: str = "stores/ingest"
    interval: int | None = option(None, "minutes a slot; null is the coarsest of the meters")
    append: bool = option(False, "add to the store at output; corrected readings replace old ones")


def checked(config: Ingest) -> Ingest:
    """Refuse an interval that does not divide the day, and append together with overwrite."""
    if config.interval is not None:
        check_interval(config.interval)
    if config.append and config.overwrite:
        raise InputError("append=true adds to a store and overwrite=true replaces it. Give one of them.")
    return config


def _adding_to(store: Path, plan: Ingestion, job: Run) -> Ingestion:
    record = read_record(store) or {}
    if not (store / "profiles").is_dir():
        raise InputError(f"output={store} is not a store, so append=true has nothing to add to.")
    check_version(record.get("format_version"), store)
    job.record["additions"] = batch = record.get("additions", 0) + 1
    for name, kept in (("quality.json", f"quality-{batch - 1}.json"), ("customers.csv", "customers.csv")):
        if (store / name).exists():
            link_or_copy(store / name, job.folder / kept)
    for earlier in store.glob("quality-*.json"):
        link_or_copy(earlier, job.folder / earlier.name)
    return replace(plan, store=store, store_interval=open_store(store).interval, batch=batch)


def run(config: Ingest) -> Result:
    """Read exports into a new store, or add them to one."""
    config = checked(config)
    with running("ingest", config) as job:
        plan = Ingestion(config.read, config.clean, config.interval, job.folder, job.scratch / "spool")
        store = output_path(config)
        if config.append and read_record(store):
            plan = _adding_to(store, plan, job)
        with stage("Ingesting"):
            account_for(job, ingest(job.engine, find_readings(config.input), plan))
        write_report(job.folder, f"Readings of {Path(config.input).name}", job.sections)
    return job.result
