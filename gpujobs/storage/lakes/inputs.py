"""From the name in `input` to the list of its files."""

from pathlib import Path

from gpujobs.errors import InputError
from gpujobs.storage.lakes.dates import dates_of_partitions
from gpujobs.storage.lakes.listing import Entry, Listing
from gpujobs.storage.lakes.objects import list_objects
from gpujobs.storage.locations import DELTA, ICEBERG, ICEBERG_METADATA, Location, is_on_s3, reading


def _table_format(name: str) -> str | None:
    if name.endswith(ICEBERG_METADATA):
        return ICEBERG
    if not is_on_s3(name) and not Path(name).expanduser().is_dir():
        return None
    return Location.of(name).table_format()


def is_lake(name: str) -> bool:
    """Return whether an input is on S3 or is a table, and so is not read as the files of a folder."""
    return is_on_s3(name) or _table_format(name) is not None


def list_lake(name: str) -> Listing:
    """List the files of a table's current snapshot, or those on S3."""
    location = Location.of(name)
    with reading(location):
        found = _table_format(name)
        if found is None:
            return list_objects(location)
    try:
        if found == DELTA:
            from gpujobs.storage.lakes.delta import list_delta as list_table
        else:
            from gpujobs.storage.lakes.iceberg import list_iceberg as list_table  # type: ignore[assignment]
    except ImportError as error:
        raise InputError(
            f"input={name} is a table in the {found} format, and {error.name} is not installed. Install the "
            "extra named lake, as with pip install '.[lake]'."
        ) from None
    return list_table(location)


def list_local(name: str, files: list[Path]) -> Listing:
    """List local files. A file counts as rewritten if its size or its time has changed."""
    entries = []
    for file in files:
        status = file.stat()
        version = f"{status.st_size},{status.st_mtime_ns}"
        entries.append(Entry(str(file), version, status.st_size, dates_of_partitions(file.as_posix())))
    return Listing(Location.of(name), entries)
