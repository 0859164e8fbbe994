"""A job's readings as a profile table, whether they come as a store or as raw exports."""

import shutil
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from gpujobs.compute.engines.checkpoints import once
from gpujobs.errors import InputError
from gpujobs.ingestion.daily.clock import Clock
from gpujobs.ingestion.daily.quality import DETAIL, Quality
from gpujobs.ingestion.parsing.encoding import NoReadings
from gpujobs.ingestion.settings import CleanSettings, ReadSettings
from gpujobs.notices import as_json, notice
from gpujobs.profiles.calendar import DaysOff
from gpujobs.profiles.preparation import Preparation
from gpujobs.progress import stage
from gpujobs.report.page import counted, listing
from gpujobs.report.quality import missing_dates
from gpujobs.storage.files import find_files, write_json
from gpujobs.storage.lakes.dates import ALL_DATES
from gpujobs.storage.lakes.inputs import is_lake
from gpujobs.storage.lakes.listing import Entry, Fetched, Listing
from gpujobs.storage.lookup import Excluded
from gpujobs.storage.output import link_or_copy
from gpujobs.storage.store.duplicates import drop_duplicate_days
from gpujobs.storage.store.manifest import Manifest, read_manifest, store_at
from gpujobs.storage.store.screening import screen_table
from gpujobs.storage.store.table import DateFilter, ProfileTable, open_listed, open_table
from gpujobs.storage.store.zero_days import outages_of
from gpujobs.workflow.clustering.from_settings import preparation_of
from gpujobs.workflow.context import JobContext, table_in
from gpujobs.workflow.deliveries import entries_between, find_readings, list_readings, local_files
from gpujobs.workflow.settings import SPELLING_KEYS, Clustering, Common, Selecting

Settings = TypeVar("Settings", bound=Clustering)
TAKE_MEAN_DAYS = ("segment", "cluster", "compare", "assign", "classify")
# The other read keys also apply to tables of customers and prices.
EXPORT_KEYS = (
    *(f"clean.{key.name}" for key in fields(CleanSettings) if key.name != "max_kw"),
    "read.unit",
    "read.stamp",
    "read.flow",
    "read.cumulative",
    "read.interval",
    "read.multiplier",
    "read.imports",
    "read.exports",
    "read.invalid",
    "read.shape",
    "read.date_format",
    "read.separator",
    "read.sheet",
    "read.year",
    "read.where",
    "read.day_one",
    "read.sampled",
)


def table_at(name: str, wanted: DateFilter | None = None) -> ProfileTable | None:
    """Open a store or profile tables, for the wanted dates. Raw exports and lakes give None."""
    if store := store_at(name):
        return open_listed(cast(Manifest, read_manifest(store)), wanted)
    if is_lake(name):
        return None
    return open_table(find_readings(name), wanted)


def on_the_clock_of(name: str, read: ReadSettings) -> ReadSettings:
    """Return the keys for a table that goes with these readings, with their store's zone if it has one."""
    manifest = (store := store_at(name)) and read_manifest(store)
    return replace(read, timezone=(Clock.of(manifest.about).zone if manifest else None) or read.timezone)


def open_store(store: Path) -> ProfileTable:
    """Open the profiles of a store that this product wrote."""
    table = open_table(find_files(str(store / "profiles"), "store"))
    if table is None:
        raise InputError(
            f"{store}/profiles holds files that are not profile tables of one interval. Move them away."
        )
    return table


def account_for(job: JobContext, quality: Quality, fetched: Fetched) -> None:
    """Write quality.json, and add its figures to the job's report and summary."""
    for file in (file for kind in quality["inputs"] for file in kind["files"]):
        file["file"] = fetched.renamed(file["file"])
    quality["skipped_files"] = list(map(fetched.renamed, quality["skipped_files"]))
    write_json(job.folder / "quality.json", {**quality, **as_json(quality["notices"])})
    job.intake.quality = quality
    job.notices.extend(quality["notices"])
    if "snapshot" in job.record and (conflicts := quality["dropped"].get("conflicting_duplicate")):
        text = (
            f"{conflicts:,} readings share a meter and time with a different one. A table loses the order of "
            "its rows when it is compacted or rewritten, so a correction may not count. Merge corrections "
            "into the table, instead of appending them."
        )
        job.notices.append(notice("conflicts_in_table", text))


def open_files(
    job: JobContext,
    config: Common,
    source: Listing,
    entries: list[Entry],
    interval: int | None,
    wanted: DateFilter | None,
) -> ProfileTable:
    """Return profile tables or raw exports as one table, with each meter's day once."""
    with local_files(job, source, entries, getattr(config, "end", None)) as fetched:
        return _open_local(job, config, fetched, interval, wanted)


def _ingested(
    job: JobContext, config: Common, files: list[Path], interval: int | None
) -> tuple[Quality, Manifest]:
    from gpujobs.ingestion.pipeline import Ingestion, ingest  # a store or a table is spared this import

    days_off = DaysOff.of(getattr(config, "holidays", None), getattr(config, "weekend", None))
    plan = Ingestion(
        config.read,
        config.clean,
        interval,
        job.scratch / "store",
        job.scratch / "ingesting",
        days_off=days_off,
    )
    plan.target.mkdir(exist_ok=True)
    with stage("Ingesting"):
        quality, manifest, _ = once(job.scratch / "ingested", lambda: ingest(job.engine, files, plan))
    shutil.rmtree(plan.work, ignore_errors=True)
    return quality, manifest


def _mean_days(job: JobContext, config: Common, file: Path, interval: int | None) -> ProfileTable | None:
    """Read customers' mean days as the readings of one date. Any other table gives None."""
    from gpujobs.ingestion.side_tables.mean_days import unit_above, write_with_a_date
    from gpujobs.ingestion.side_tables.opening import read_side_table

    try:
        source = read_side_table(str(file), "input", config.read)
    except InputError:
        return None
    dated = job.scratch / f"{file.stem}.parquet"
    if not write_with_a_date(source, dated):
        return None
    shutil.rmtree(job.scratch / "ingesting", ignore_errors=True)
    read = replace(config.read, unit=config.read.unit or unit_above(source), sheet=None, separator=None)
    quality, manifest = _ingested(job, replace(config, read=read), [dated], interval)
    text = "The input has no dates, so it is taken as one mean day per customer."
    job.notices.extend([notice("mean_days", text), *source.notices, *quality["notices"]])
    if lost := quality["days_dropped"]:
        job.notices.append(
            notice("mean_days_incomplete", f"Too many slots are blank for {counted(lost, 'customers')}.")
        )
    return replace(open_listed(manifest), about=manifest.about | {"undated": True}, days=())


def _open_local(
    job: JobContext, config: Common, fetched: Fetched, interval: int | None, wanted: DateFilter | None
) -> ProfileTable:
    files = fetched.files
    if table := open_table(files, wanted):
        job.ignore(EXPORT_KEYS, "a profile table, which is taken as it stands; gpujobs ingest applies them")
        with stage("Looking for repeated days"):
            return drop_duplicate_days(table, job.engine, job.scratch)
    if getattr(config, "table_read", None) and (
        kept := sorted(job.given & {f"read.{key}" for key in SPELLING_KEYS})
    ):
        job.notices.append(
            notice(
                "keys_for_tables",
                f"{listing(kept)} applied to the tables. The model's own readings were read as before.",
            )
        )
    try:
        quality, manifest = _ingested(job, config, files, interval)
    except NoReadings:
        if (
            job.job in TAKE_MEAN_DAYS
            and len(files) == 1
            and (table := _mean_days(job, config, files[0], interval))
        ):
            return table
        raise
    shutil.copytree(job.scratch / "store" / DETAIL, job.folder / DETAIL, copy_function=link_or_copy)
    account_for(job, quality, fetched)
    return open_listed(manifest, wanted)


def _listed_days(job: JobContext, config: Selecting, key: str) -> Excluded:
    """Read the meters and dates of `only` or `exclude`. The table may have a header alone."""
    # Most runs are spared these imports.
    from gpujobs.ingestion.side_tables.equipment import read_excluded
    from gpujobs.ingestion.side_tables.opening import EmptyTable, read_side_table

    if (name := getattr(config, key)) is not None:
        with suppress(EmptyTable):
            listed = read_side_table(table_in(key, name), key, config.read)
            job.notices.extend(listed.notices)
            return read_excluded(listed)
    return Excluded(np.empty(0, np.uint64), np.empty(0, int), np.empty(0, int))


def excluding(job: JobContext, config: Selecting, table: ProfileTable) -> ProfileTable:
    """Leave out the days that `exclude` lists, and those that `only` does not."""
    if config.exclude is None and config.only is None:
        return table
    excluded = _listed_days(job, config, "exclude")
    if config.exclude is not None:
        job.intake.excluded_meters = len(excluded.keys)
    if config.only is not None:
        only = _listed_days(job, config, "only")
        if not len(only.keys):
            raise InputError(f"only={config.only} lists no meter. Add some, or leave it out.")
        excluded = replace(excluded, only=only)
    return replace(table, excluded=excluded)


def _check_only(job: JobContext, table: ProfileTable, only: Excluded) -> None:
    """Warn of the meters in `only` that the readings lack, and refuse if that is all of them."""
    names = replace(table, excluded=None, limits=None).shards(job.engine, with_readings=False)
    found = int(np.unpackbits(names.fold(np.bitwise_or, only.seen_in)).sum())
    remedy = "Write the ids as the readings do, with any leading zeros."
    if not found:
        raise InputError(f"No meter that only= lists has readings on the chosen dates. {remedy}")
    if absent := len(only.keys) - found:
        text = f"There are no readings for {absent:,} of the {len(only.keys):,} meters in only=. {remedy}"
        job.notices.append(notice("only_meters_absent", text))


def screened(
    job: JobContext, table: ProfileTable, name: str, max_kw: float | None, wanted: DateFilter | None = None
) -> ProfileTable:
    """Leave out the days with an impossible reading, and warn of them and of doubtful readings."""
    with stage("Looking for impossible readings"):
        table, found = screen_table(table, job.engine, job.scratch, max_kw, wanted)
    consequence = f"Their days in {Path(name).name} are left out; gpujobs ingest would fill the gaps."
    job.notices.extend(each.about(name) for each in found.notices(consequence))
    return table


def admitted(
    job: JobContext, config: Common, table: ProfileTable, name: str, wanted: DateFilter | None
) -> ProfileTable:
    """Return a job's readings without the days that are excluded or impossible."""
    if isinstance(config, Selecting):
        table = excluding(job, config, table)
    if job.intake.quality:  # raw exports were screened as they were read
        return table
    return screened(job, table, name, config.clean.max_kw, wanted)


def at_level_of(table: ProfileTable, config: Settings) -> Settings:
    """Take mean days as customers, unless `level` is given."""
    if table.is_undated and "level" not in config.given_keys():
        return replace(config, level="customer")
    return config


def open_input(
    job: JobContext, config: Common, name: str, interval: int | None, wanted: DateFilter | None = None
) -> ProfileTable:
    """Return the job's input as a profile table. Parts without any of the job's dates are left unread."""
    dates = ALL_DATES
    if wanted is None and isinstance(config, Selecting):
        dates = Preparation(start=config.start, end=config.end).date_range
    if wanted is None and isinstance(config, Clustering):
        wanted = preparation_of(config, None, "separate").selects
    elif wanted is None and isinstance(config, Selecting):
        wanted = Preparation(start=config.start, end=config.end).selects
    if store := store_at(name):
        job.ignore(EXPORT_KEYS, "a store, which is taken as it stands; gpujobs ingest applies them")
        table = open_listed(cast(Manifest, read_manifest(store)), wanted)
    else:
        source = list_readings(name)
        table = open_files(job, config, source, entries_between(source, dates), interval, wanted)
    job.notices.extend(missing_dates(table.days, wanted))
    table = admitted(job, config, table, name, wanted)
    if not (store or job.intake.quality or table.is_undated):  # ingest has judged the others
        job.notices.extend(each.about(name) for each in outages_of(table, job.engine, wanted))
    if table.excluded and table.excluded.only:
        _check_only(job, table, table.excluded.only)
    return table
