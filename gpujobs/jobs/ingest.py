"""Read meter exports into a store."""

from pathlib import Path
from typing import Any

from gpujobs.compute.shards import Shard
from gpujobs.jobs.schema import Ingest
from gpujobs.jobs.session import Run, running
from gpujobs.profiles.rows import coarsen, coarsening
from gpujobs.progress import stage
from gpujobs.storage.files import find_files, write_json
from gpujobs.storage.long_csv import read_long_csv
from gpujobs.storage.store import ProfileTable, check_interval, open_table, write_profiles


def check(config: Ingest) -> None:
    if config.interval is not None:
        check_interval(config.interval)


def open_input(job: Run, config: Any) -> ProfileTable:
    """The job's input as a profile table. Raw exports are ingested on the way."""
    files = find_files(config.input)
    if table := open_table(files):
        return table
    with stage("Ingesting"):
        meters, days, kwh, dropped = read_long_csv(files)
        write_profiles(job.scratch / "profiles", 0, meters, days, kwh)
        write_json(job.folder / "quality.json", {"dropped": dropped})
    table = open_table(find_files(str(job.scratch / "profiles")))
    assert table is not None
    return table


def _write(shard: Shard, folder: Path, factor: int) -> int:
    write_profiles(
        folder, shard["about"]["part"], shard["meter"], shard["date"], coarsen(shard["kwh"], factor)
    )
    return len(shard["key"])


def run(config: Ingest) -> None:
    with running("ingest", config) as job:
        table = open_input(job, config)
        factor = coarsening(table.interval, config.interval)
        days = sum(table.shards(job.engine).each(_write, job.folder / "profiles", factor))
        job.summary.append(f"{days:,} days.")
