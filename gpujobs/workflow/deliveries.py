"""The files of a job's input, whether they lie in a folder, on S3 or in a table."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from gpujobs.errors import InputError
from gpujobs.notices import notice
from gpujobs.profiles.calendar import day_number, iso_date
from gpujobs.storage.files import find_files
from gpujobs.storage.lakes.dates import ALL_DATES, Dates, starts_before
from gpujobs.storage.lakes.inputs import is_lake, list_lake, list_local
from gpujobs.storage.lakes.listing import Entry, Fetched, Listing, fetching
from gpujobs.storage.output import read_record
from gpujobs.storage.store.manifest import Manifest, read_manifest, store_at
from gpujobs.workflow.context import JobContext


def find_readings(name: str) -> list[Path]:
    """List the local files of `input`, and refuse a run folder that is given in their place."""
    folder = Path(name).expanduser()
    if store := store_at(name):
        parts = cast(Manifest, read_manifest(store)).tables["profiles"]
        return [store / "profiles" / part.name for part in parts]
    if (record := read_record(folder)) and not (folder / "profiles").is_dir():
        raise InputError(
            f"input={name} holds the results of {record.get('job')}, and no readings. Give exports or a "
            "store; a run goes in model= or previous=."
        )
    return find_files(name)


def list_readings(name: str) -> Listing:
    """List the files of `input`, wherever they are."""
    if is_lake(name):
        return list_lake(name)
    return list_local(name, find_readings(name))


def entries_between(listing: Listing, dates: Dates) -> list[Entry]:
    """Return the files that may hold any of these dates, and refuse an input that has none."""
    if entries := [entry for entry in listing.entries if entry.meets(dates)]:
        return entries
    if not listing.entries:
        raise InputError(f"input={listing.location} holds no rows.")
    keys = [
        f"{key}={iso_date(day)}"
        for key, day in zip(("start", "end"), dates, strict=True)
        if day not in ALL_DATES
    ]
    raise InputError(f"No file of input={listing.location} has dates within {' '.join(keys)}. Widen them.")


def _warn_of_late_readings(job: JobContext, listing: Listing, fetched: Fetched, end: str) -> None:
    """Warn if partitions are dated by arrival, so that those after `end` may hold wanted days too."""
    last = day_number(end, "end")
    if listing.snapshot or all(entry.dates[0] <= last for entry in listing.entries):
        return
    for file, entry in zip(fetched.files, fetched.entries, strict=True):
        if entry.dates != ALL_DATES and starts_before(file, entry.dates[0]):
            text = (
                f"{entry.name} holds readings from before the date of its partition. The partitions after "
                f"end={end} were not read, so any late readings in them are missing. Ingest without end=."
            )
            job.notices.append(notice("late_readings_unread", text, entry.name))
            return


@contextmanager
def local_files(
    job: JobContext, listing: Listing, entries: Sequence[Entry], end: str | None
) -> Iterator[Fetched]:
    """Give these entries as local files. The run's record names the snapshot of a table."""
    if listing.snapshot:
        job.record["snapshot"] = listing.snapshot
    with fetching(job.engine, listing, entries, job.scratch) as fetched:
        if end:
            _warn_of_late_readings(job, listing, fetched, end)
        yield fetched
