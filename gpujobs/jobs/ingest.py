"""Read meter exports into a store, or add them to one."""

import tempfile
from bisect import bisect_left, bisect_right
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import cast

from gpujobs.compute.engines.checkpoints import once, token
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.errors import InputError
from gpujobs.ingestion.daily.append import in_key_order
from gpujobs.ingestion.daily.quality import DAY_COUNTS, DETAIL, SLOT_COUNTS, Quality
from gpujobs.ingestion.pipeline import Ingestion, ingest
from gpujobs.ingestion.settings import changed_keys
from gpujobs.notices import Notice, notice
from gpujobs.options import option, required, settings
from gpujobs.profiles.calendar import DaysOff, day_number
from gpujobs.profiles.preparation import Preparation
from gpujobs.progress import stage
from gpujobs.report.preview import preview
from gpujobs.report.quality import missing_dates
from gpujobs.report.store import ingest_findings
from gpujobs.storage.files import Json, find_files
from gpujobs.storage.lakes.dates import Dates
from gpujobs.storage.lakes.listing import Fetched, Listing, fetching
from gpujobs.storage.lakes.sources import Unread, sources_of, unread_files
from gpujobs.storage.output import STORE_VERSION, has_links, link_or_copy, read_record
from gpujobs.storage.store.census import census_after
from gpujobs.storage.store.commit import carry_parts_forward, retire
from gpujobs.storage.store.history import changes_of, keep_for_undo, link_entry, with_change
from gpujobs.storage.store.manifest import Manifest, Remembered, read_manifest, store_at
from gpujobs.workflow.context import JobContext, Result, job_context, output_path
from gpujobs.workflow.deliveries import entries_between, list_readings, local_files
from gpujobs.workflow.inputs import account_for, open_store
from gpujobs.workflow.settings import Common

KEPT_ACCOUNTS = 30  # of earlier deliveries


@settings
class Ingest(Common):
    input: str = required(
        "a file, folder or quoted glob, or a Delta or Iceberg table; all but a glob may be on s3://"
    )
    output: str = "stores/ingest"
    interval: int | None = option(None, "minutes per slot; null is the coarsest of the meters")
    start: str | None = option(None, "the first date to use, as 2024-01-31")
    end: str | None = option(None, "the last date to use")
    append: bool = option(False, "add to the store at output; corrected readings replace old ones")
    accept_level: bool = option(
        False, "add a delivery although its level is far from the stored days, or zeros replace them"
    )
    dry_run: bool = option(
        False, "show how the input would be read, from its first and last rows, and write nothing"
    )
    weekend: list[str] | None = option(
        None, "the days of the weekend, as [Fri,Sat], for filling gaps; null is the store's, or [Sat,Sun]"
    )

    @property
    def dates(self) -> Dates:
        """Return the first and the last day to use."""
        return Preparation(start=self.start, end=self.end).date_range


def checked(config: Ingest) -> Ingest:
    """Refuse a bad interval or date, and append together with overwrite."""
    Preparation(interval=config.interval, start=config.start, end=config.end)
    if config.append and config.overwrite:
        raise InputError("append=true adds to a store and overwrite=true replaces it. Give one of them.")
    return config


def _store(config: Ingest) -> tuple[Manifest, dict[str, list[Path]]] | None:
    """Return the store to add to, and its files by table.

    One of format 1 is given a manifest without parts.
    """
    path = output_path(config)
    if not config.append or not (record := read_record(path)):
        return None
    if not (path / "profiles").is_dir():
        raise InputError(f"output={path} is not a store, so append=true has nothing to add to.")
    if manifest := store_at(str(path)) and read_manifest(path):
        return manifest, {
            table: [path / table / part.name for part in parts] for table, parts in manifest.tables.items()
        }
    about: Remembered = {
        "interval": open_store(path).interval,
        "flow": record.get("config", {}).get("read", {}).get("flow", "import"),
    }
    files = {
        "profiles": find_files(str(path / "profiles")),
        "marks": sorted((path / "marks").glob("[!._]*.parquet")),
    }
    return Manifest(path, {}, record.get("additions", 0), about), files


def _plan(config: Ingest, store: Manifest | None, target: Path, work: Path) -> Ingestion:
    about = store.about if store else {}
    if config.interval not in (None, about.get("interval", config.interval)):
        raise InputError(
            f"The store has a {about['interval']}-minute interval, so interval={config.interval} cannot be "
            f"added to it."
        )
    flow = about.get("flow", config.read.flow)
    if flow != config.read.flow and "read.flow" in config.given_keys():
        raise InputError(
            f"The store holds read.flow={flow}, so read.flow={config.read.flow} cannot be added to it. Make "
            f"another store."
        )
    return Ingestion(
        replace(config.read, flow=flow),
        config.clean,
        config.interval,
        target,
        work,
        store,
        config.accept_level,
        dates=config.dates,
        days_off=DaysOff.of(None, config.weekend) if config.weekend else None,
    )


def _is_in_key_order(store: Manifest) -> bool:
    return bool(store.tables) and all(part.keys for parts in store.tables.values() for part in parts)


def _preview(config: Ingest) -> Result:
    store = (_store(config) or [None])[0]
    source = list_readings(config.input)
    entries = entries_between(source, config.dates)
    is_whole = source.is_in_place or len(entries) <= 2
    if not is_whole:
        entries = [entries[0], entries[-1]]
    with (
        tempfile.TemporaryDirectory() as folder,
        fetching(LocalEngine(), source, entries, Path(folder)) as fetched,
    ):
        files = fetched.files
        plan = _plan(config, store, Path(folder), Path(folder, "work"))
        # Only this input's own days are shown, so the store's parts are left out.
        bare = store and replace(store, tables={"profiles": []})
        ingested = ingest(LocalEngine(), files, replace(plan, store=bare, preview=True))
        if store and _is_in_key_order(store):  # the check of its level needs them
            (against := Path(folder, "against")).mkdir()
            again = replace(plan, target=against, work=against / "work", preview=True)
            ingested.quality["notices"] = ingest(LocalEngine(), files, again).quality["notices"]
        notes = []
        if config.append and not store:
            notes = [str(_new_store(config))]
        return Result(
            "ingest",
            None,
            [*map(fetched.renamed, preview(ingested._replace(whole=ingested.whole and is_whole))), *notes],
        )


def _new_store(config: Ingest) -> Notice:
    return notice(
        "new_store", f"There was no store at output={config.output}, so append=true starts a new one."
    )


def _keep_earlier_accounts(store: Path, generation: int, job: JobContext) -> None:
    for name, kept in (("quality.json", f"quality-{generation}.json"), ("customers.csv", "customers.csv")):
        if (store / name).exists():
            link_or_copy(store / name, job.folder / kept)
    for number in range(max(generation - KEPT_ACCOUNTS + 1, 0), generation):
        link_entry(store / f"quality-{number}.json", job.folder / f"quality-{number}.json")


def _recorded(
    job: JobContext, config: Ingest, store: Manifest | None, manifest: Manifest, quality: Quality, files: str
) -> Manifest:
    """Return the manifest with this delivery among its changes, and warn of one that brought nothing.

    `files` is the hash by which the same delivery is known again.
    """
    earlier = changes_of(store) if store else []
    repeat = bool(earlier) and earlier[-1].get("files") == files
    if store and not quality["days"] and not repeat:
        job.notices.append(notice("empty_delivery", "This delivery added no day, and corrected none."))
    if store and not has_links(job.scratch):
        job.notices.append(
            notice(
                "no_hard_links",
                "This file system has no hard links, so every append copies the whole store. Keep it on one "
                "that has.",
            )
        )
    facts = {
        name: value
        for name, value in quality.items()
        if name in ("days", "days_corrected", "first_date", "last_date")
    }
    return with_change(
        manifest, earlier, "ingest", source=Path(config.input).name, files=files, repeat=repeat, **facts
    )


def _gaps_beside(manifest: Manifest, quality: Quality) -> list[Notice]:
    """Warn of missing dates within this delivery or just before it. Older gaps have had their warning."""
    days = manifest.days("profiles")
    if not quality["first_date"] or not quality["last_date"]:
        return []
    first = bisect_left(days, day_number(quality["first_date"], "date"))
    stop = bisect_right(days, day_number(quality["last_date"], "date"))
    return missing_dates(days[max(first - 1, 0) : stop])


def _unread(job: JobContext, config: Ingest, store: Manifest | None, source: Listing) -> Unread:
    """Choose the files to read, and say so if rows that the store has read may be gone from the source."""
    wanted = entries_between(source, config.dates)
    folder = store.folder if store else None
    if source.is_in_place and Path(config.input).expanduser().is_file():  # a file that is named is read
        return Unread(wanted, False, sources_of(folder))
    keys = {"read": changed_keys(config.read), "clean": asdict(config.clean)}
    unread = unread_files(folder, source, wanted, config.dates, keys)
    remedy = "Their readings stay in the store. To remove a customer, run gpujobs store action=erase."
    if unread.may_have_lost_rows and source.snapshot:
        text = f"Rows of the table were deleted or overwritten after it was last read. {remedy}"
        job.notices.append(notice("rows_deleted_at_source", text))
    elif unread.may_have_lost_rows:
        text = f"Files that were read before are gone or rewritten, so rows may have been deleted. {remedy}"
        job.notices.append(notice("files_gone_at_source", text))
    return unread


def _in_order(job: JobContext, plan: Ingestion, files: dict[str, list[Path]]) -> Ingestion:
    """Return the plan with a store whose parts are in the order of keys."""
    if plan.store is None or _is_in_key_order(plan.store):
        return plan
    with stage("Rearranging the store, once"):
        rearrange = partial(in_key_order, job.engine, plan.store, files, plan.work / "store")
        return replace(plan, store=once(plan.work / "rearranged", rearrange))


def _unchanged(job: JobContext, store: Manifest) -> tuple[Quality, Manifest]:
    """Return the next generation of a store when no file is new."""
    tables = {
        table: carry_parts_forward(job.engine, store, table, (), job.scratch, job.folder)
        for table in store.tables
    }
    link_entry(store.folder / DETAIL, job.folder / DETAIL)
    quality = dict.fromkeys(("rows", "readings", "used", "meter_count", *DAY_COUNTS, *SLOT_COUNTS), 0)
    lists: Json = {"dropped": {}, "meters": {}, "notices": [], "notes": [], "inputs": [], "skipped_files": []}
    others = {
        "interval": store.about["interval"],
        "first_date": None,
        "last_date": None,
        "typical_kwh_a_day": 0.0,
    }
    detail = {"meters_are_complete": True, "meter_detail": DETAIL}
    following = Manifest(job.folder, tables, store.generation + 1, store.about)
    return cast(Quality, quality | lists | others | detail), following


def _add(
    job: JobContext,
    config: Ingest,
    source: Listing,
    fetched: Fetched,
    store: Manifest | None,
    files: dict[str, list[Path]],
) -> Quality:
    """Write the store with the fetched files' readings added."""
    path = output_path(config)
    work = job.scratch / f"onto-{token(store.generation, store.about) if store else 'nothing'}"
    plan = _in_order(job, _plan(config, store, job.folder, work), files)
    if store and not fetched.files:
        quality, manifest = _unchanged(job, store)
    else:
        with stage("Ingesting"):
            quality, manifest, _ = ingest(job.engine, fetched.files, plan)
    if store:
        job.record["additions"] = store.generation + 1
        _keep_earlier_accounts(path, store.generation, job)
        is_same = not (quality["days"] or quality["days_dropped"]) and (
            quality["days_unchanged"] or not fetched.files
        )
        keep_for_undo(path, job.folder, changed=not is_same)
    elif config.append:
        job.notices.append(_new_store(config))
    manifest = _recorded(job, config, store, manifest, quality, source.identity[:16])
    names = {
        table: [file.name for file in written if file.parent.name == table]
        for table, written in files.items()
    }
    replace(manifest, retired=retire(path, names, store.retired if store else {}, job.folder)).save()
    census_after(job.engine, store if plan.store is store else None, manifest, "profiles").save(manifest)
    job.record["format_version"] = STORE_VERSION
    quality["notices"] += _gaps_beside(manifest, quality)
    return quality


def run(config: Ingest) -> Result:
    """Read exports into a new store, or add them to one."""
    config = checked(config)
    if config.dry_run:
        return _preview(config)
    with job_context("ingest", config) as job:
        store, files = _store(config) or (None, {})
        source = list_readings(config.input)
        unread = _unread(job, config, store, source)
        with local_files(job, source, unread.entries, config.end) as fetched:
            quality = _add(job, config, source, fetched, store, files)
        unread.save(job.folder)
        account_for(job, quality, fetched)
        read, listed = len(unread.entries), len(source.entries)
        job.finish(
            ingest_findings(quality, job.intake, config.input, read, listed, (config.start, config.end))
        )
    return job.result
