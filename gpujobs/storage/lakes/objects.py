"""Plain files on S3."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from pyarrow import fs

from gpujobs.errors import InputError
from gpujobs.storage.files import is_passed_over
from gpujobs.storage.lakes.dates import dates_of_partitions
from gpujobs.storage.lakes.listing import Entry, Listing, Writer
from gpujobs.storage.locations import Location, reading, refuse_files_of_tables


def _download(name: str, path: Path) -> None:
    location = Location.of(name)
    with reading(name), location.system.open_input_file(location.path) as stream, path.open("wb") as copy:
        shutil.copyfileobj(stream, copy, 1 << 24)


class Objects(Listing):
    def local_name(self, entry: Entry) -> str:
        """Keep the folders that are partitions, since the reader takes them as columns."""
        *folders, name = entry.name.replace("\\", "_").split("/")
        return "/".join([*(folder for folder in folders if "=" in folder), name])

    def writers(self, entries: Sequence[Entry]) -> list[Writer]:
        return [partial(_download, entry.name) for entry in entries]


def list_objects(location: Location) -> Objects:
    """List an object, or those under a prefix."""
    own = location.system.get_file_info(location.path)
    if own.type == fs.FileType.NotFound:
        raise InputError(f"input={location} does not exist. Give an object or a folder, and no glob.")
    found = [own]
    if not own.is_file:
        if location.child("run.json").kind() == fs.FileType.File:
            raise InputError(f"input={location} is a store or a run folder. Copy it to a file system.")
        found = [
            info
            for info in location.files(recursive=True)
            if not is_passed_over(info.path.removeprefix(location.path).split("/"), info.size)
        ]
        refuse_files_of_tables("input", str(location), [Location(info.path, True) for info in found])
    entries = [
        Entry(f"s3://{info.path}", f"{info.size},{info.mtime_ns}", info.size, dates_of_partitions(info.path))
        for info in found
    ]
    return Objects(location, entries)
