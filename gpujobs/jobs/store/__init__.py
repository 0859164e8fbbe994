"""Inspect and maintain a store or a folder of labels."""

from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import pandas as pd
import pyarrow as pa

from gpujobs.compute.engines.engine import Engine, LocalEngine
from gpujobs.errors import InputError, check_choice
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.jobs.store import changing
from gpujobs.jobs.store.inspecting import status_of, verify
from gpujobs.jobs.store.kept import StoreRecord, open_kept
from gpujobs.options import option, required, settings
from gpujobs.profiles.calendar import day_number
from gpujobs.progress import stage
from gpujobs.report.findings import write_findings
from gpujobs.report.store import status_findings, verified_in_words
from gpujobs.storage.files import write_csv
from gpujobs.storage.output import read_record, writing
from gpujobs.storage.store.census import Census, census_of, count_parts
from gpujobs.workflow.context import Result, job_context, output_path
from gpujobs.workflow.settings import Common

CHANGES = ("undo", "erase", "trim")


@settings
class Store(Common):
    input: str = required("a store, or a folder of labels that assign wrote")
    output: str = option(
        "runs/status", "the folder for the report, which replaces an earlier one of this job"
    )
    action: str = option(
        "status", "status, verify, undo (the latest delivery), erase (meters=) or trim (before=)"
    )
    meters: str | None = option(None, "for erase: a table of meter ids")
    before: str | None = option(None, "for trim: the first date to keep, as 2024-01-31")
    dry_run: bool = option(False, "show what undo, erase or trim would do, and write nothing")


def checked(config: Store) -> Store:
    """Refuse an action without its key, and a key without its action."""
    check_choice("action", config.action, ("status", "verify", *CHANGES))
    for action, key in (("erase", "meters"), ("trim", "before")):
        if (config.action == action) != (getattr(config, key) is not None):
            raise InputError(f"action={action} and {key}= go together. Give both, or neither.")
    if config.before is not None:
        day_number(config.before, "before")
    if output_path(config).is_relative_to(Path(config.input).expanduser().resolve()):
        raise InputError(
            f"output={config.output} is for the report, and must lie outside input={config.input}."
        )
    return config


def _listed_meters(config: Store) -> tuple[pa.Array, int]:
    """Read the ids to erase, and count them. A bare list's first line may be an id, and comes last."""
    table = read_side_table(str(config.meters), "meters", config.read)
    if len(table.columns) > 1:
        table.column("meter_id")
    column = table.find("meter_id") or next(iter(table.columns))
    ids = [text for text in table.ids(column).unique().to_pylist() if text]
    header = []
    if len(table.columns) == 1 and column not in ids:
        header = [column]
    return pa.array(ids + header, pa.string()), len(ids)


def _change(engine: Engine, config: Store, kept: StoreRecord, target: Path | None) -> changing.Change:
    if config.action == "undo":
        return changing.undo(kept, target)
    if config.action == "trim":
        return changing.trim(engine, kept, day_number(str(config.before), "before"), target)
    return changing.erase(engine, kept, *_listed_meters(config), target)


def _commit(engine: Engine, config: Store, path: Path) -> tuple[changing.Change, Census]:
    """Make a change under the folder's lock, and put the result in its place in one step."""
    with writing(path, uuid4().hex, overwrite=True) as output:
        kept = open_kept(path)
        change = _change(engine, config, kept, output.folder)
        manifest = change.manifest
        census = count_parts(engine, output.folder / kept.table, manifest.tables[kept.table])
        if kept.listed:
            manifest.save()
            census.save(manifest)
        if config.action == "erase":  # the earlier report may name the meters
            status = status_of(kept._replace(manifest=manifest), census)
            write_findings(output.folder, status_findings(status, change.summary[:1]), [])
        output.record.update(change.record)
    return change, census


def run(config: Store) -> Result:
    """Describe or check a store or a folder of labels; or undo a delivery, erase meters, or trim old days."""
    config = checked(config)
    path = Path(config.input).expanduser().resolve()
    kept = open_kept(path, checked=config.action != "verify")
    if config.dry_run and config.action in CHANGES:
        change = _change(LocalEngine(), config, kept, None)
        return Result("store", None, [*change.summary, *map(str, change.notices), "Nothing was written."])
    ours = (read_record(output_path(config)) or {}).get("job") == "store"
    with job_context("store", replace(config, overwrite=config.overwrite or ours)) as job:
        done = {}
        summary = []
        if config.action in CHANGES:
            with stage("Rewriting"):
                try:
                    change, census = _commit(job.engine, config, path)
                except changing.NothingToRemove as unchanged:
                    change = unchanged.change
                    census = census_of(job.engine, change.manifest, kept.table)
            kept = open_kept(path)
            done = {config.action: change.facts}
            summary = list(change.summary)
            job.notices.extend(change.notices)
        else:
            if config.action == "verify":
                with stage("Reading every part"):
                    summary = verified_in_words(verify(job.engine, kept))
            census = census_of(job.engine, kept.manifest, kept.table)
        status = status_of(kept, census)
        write_csv(
            job.folder / "coverage.csv", pd.DataFrame(status["coverage"].items(), columns=["date", "meters"])
        )
        job.finish(status_findings(status | done, summary, path))
    return job.result
