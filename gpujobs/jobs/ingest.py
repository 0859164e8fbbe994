"""Read meter exports into a store, or add them to one."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from gpujobs.errors import InputError
from gpujobs.ingestion.pipeline import Ingestion, ingest
from gpujobs.jobs.schema import Ingest
from gpujobs.jobs.session import Run, output_path, running
from gpujobs.progress import stage
from gpujobs.report.page import counted, write_report
from gpujobs.report.quality import quality_sections
from gpujobs.storage.files import find_files, write_json
from gpujobs.storage.output import check_version, link_or_copy, read_record
from gpujobs.storage.store import ProfileTable, check_interval, open_table

# The other read keys also apply to tables of customers and prices.
EXPORT_KEYS = ("clean", "read.unit", "read.stamp", "read.flow", "read.cumulative", "read.interval")


def check(config: Ingest) -> None:
    if config.interval is not None:
        check_interval(config.interval)
    if config.append and config.overwrite:
        raise InputError("append=true adds to a store and overwrite=true replaces it. Give one of them.")


def _readings(name: str) -> list[Path]:
    folder = Path(name).expanduser()
    if (record := read_record(folder)) and not (folder / "profiles").is_dir():
        raise InputError(
            f"input={name} holds the results of {record.get('job')}, and no readings. Give exports or a "
            "store; a run goes in model= or previous=."
        )
    return find_files(name)


def _stored(store: Path) -> ProfileTable:
    table = open_table(find_files(str(store / "profiles"), "store"))
    if table is None:
        raise InputError(
            f"{store}/profiles holds files that are not profile tables of one interval. Move them away."
        )
    return table


def _account(job: Run, quality: dict[str, Any]) -> None:
    write_json(job.folder / "quality.json", quality)
    job.sections.extend(quality_sections(quality))
    job.summary.append(
        f"{quality['readings']:,} readings gave {counted(quality['days'], 'days')} of "
        f"{quality['interval']}-minute slots; "
        f"{counted(sum(quality['dropped'].values()), 'readings')} and "
        f"{counted(quality['days_dropped'], 'days')} left out, "
        f"{counted(quality['days_filled'], 'days')} filled."
    )


def open_input(job: Run, config: Any) -> ProfileTable:
    """The job's input as a profile table. Raw exports are ingested on the way."""
    files = _readings(config.input)
    if table := open_table(files):
        job.ignore(EXPORT_KEYS, "a profile table, which is taken as it stands; gpujobs ingest applies them")
        return table
    plan = Ingestion(config.read, config.clean, config.interval, job.scratch / "store", job.scratch / "spool")
    plan.target.mkdir(exist_ok=True)
    with stage("Ingesting"):
        _account(job, job.engine.remember(("ingest",), lambda: ingest(job.engine, files, plan)))
    return _stored(plan.target)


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
    return replace(plan, store=store, store_interval=_stored(store).interval, batch=batch)


def run(config: Ingest) -> None:
    with running("ingest", config) as job:
        plan = Ingestion(config.read, config.clean, config.interval, job.folder, job.scratch / "spool")
        store = output_path(config)
        if config.append and read_record(store):
            plan = _adding_to(store, plan, job)
        with stage("Ingesting"):
            _account(job, ingest(job.engine, _readings(config.input), plan))
        write_report(job.folder, f"Readings of {Path(config.input).name}", job.sections)
