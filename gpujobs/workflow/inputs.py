"""A job's readings as a profile table, whether they come as a store or as raw exports."""

from pathlib import Path

from gpujobs.errors import InputError
from gpujobs.ingestion.pipeline import Ingestion, ingest
from gpujobs.ingestion.quality import Quality
from gpujobs.progress import stage
from gpujobs.report.page import counted
from gpujobs.report.quality import quality_sections
from gpujobs.storage.files import find_files, write_json
from gpujobs.storage.output import read_record
from gpujobs.storage.store import ProfileTable, open_table
from gpujobs.workflow.running import Run
from gpujobs.workflow.settings import Common

# The other read keys also apply to tables of customers and prices.
EXPORT_KEYS = ("clean", "read.unit", "read.stamp", "read.flow", "read.cumulative", "read.interval")


def find_readings(name: str) -> list[Path]:
    """List the files of `input`, and refuse a run folder that is given in their place."""
    folder = Path(name).expanduser()
    if (record := read_record(folder)) and not (folder / "profiles").is_dir():
        raise InputError(
            f"input={name} holds the results of {record.get('job')}, and no readings. Give exports or a "
            "store; a run goes in model= or previous=."
        )
    return find_files(name)


def open_store(store: Path) -> ProfileTable:
    """Open the profiles of a store that this product wrote."""
    table = open_table(find_files(str(store / "profiles"), "store"))
    if table is None:
        raise InputError(
            f"{store}/profiles holds files that are not profile tables of one interval. Move them away."
        )
    return table


def account_for(job: Run, quality: Quality) -> None:
    """Write quality.json, and add its figures to the job's report and summary."""
    write_json(job.folder / "quality.json", quality)
    job.sections.extend(quality_sections(quality))
    job.summary.append(
        f"{quality['readings']:,} readings gave {counted(quality['days'], 'days')} of "
        f"{quality['interval']}-minute slots; "
        f"{counted(sum(quality['dropped'].values()), 'readings')} and "
        f"{counted(quality['days_dropped'], 'days')} left out, "
        f"{counted(quality['days_filled'], 'days')} filled."
    )


def open_input(job: Run, config: Common, name: str, interval: int | None) -> ProfileTable:
    """Give the job's input as a profile table. Raw exports are ingested on the way."""
    files = find_readings(name)
    if table := open_table(files):
        job.ignore(EXPORT_KEYS, "a profile table, which is taken as it stands; gpujobs ingest applies them")
        return table
    plan = Ingestion(config.read, config.clean, interval, job.scratch / "store", job.scratch / "spool")
    plan.target.mkdir(exist_ok=True)
    with stage("Ingesting"):
        account_for(job, job.engine.remember(("ingest",), lambda: ingest(job.engine, files, plan)))
    return open_store(plan.target)
