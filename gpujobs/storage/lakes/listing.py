"""What an input consists of, and how its files are brought to where the reader can open them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from gpujobs.compute.engines.checkpoints import token
from gpujobs.compute.engines.engine import Engine
from gpujobs.errors import InputError
from gpujobs.storage.files import Json
from gpujobs.storage.lakes.dates import Dates
from gpujobs.storage.locations import Location
from gpujobs.storage.shuffle.scratch import total_once
from gpujobs.system import replacing

BATCH_CELLS = 1 << 22
Writer = Callable[[Path], None]  # writes the rows of one entry as a local file


class Entry(NamedTuple):
    """One file of an input."""

    name: str  # its path or URL
    version: str  # which changes when its rows do
    size: int  # bytes
    dates: Dates  # that it may hold

    def meets(self, dates: Dates) -> bool:
        """Return whether it may hold any of these dates."""
        return self.dates[0] <= dates[1] and dates[0] <= self.dates[1]


@dataclass
class Listing:
    """Local files, which are read where they lie. Subclasses list other inputs."""

    location: Location
    entries: list[Entry]  # the oldest first
    snapshot: Json = field(default_factory=dict)  # of a table: its format and its version

    @property
    def is_in_place(self) -> bool:
        """Return whether the reader can open the files as they are."""
        return not self.snapshot and not self.location.is_remote

    @property
    def identity(self) -> str:
        """Return a hash that changes with any of the files."""
        return token(self.entries, self.snapshot)

    def local_name(self, entry: Entry) -> str:
        """Name the copy of an entry. Without a column of ids, the reader takes this name for the meter's."""
        return f"{self.location.name}.parquet"

    def writers(self, entries: Sequence[Entry]) -> list[Writer]:
        """Return for each entry the function that writes its copy, which any worker can call."""
        raise NotImplementedError

    def only_gained_rows(self, since: Json) -> bool:
        """Return whether the table's history proves that no row was deleted after an earlier snapshot."""
        return False


def write_batches(path: Path, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    """Write a table's rows as a scratch file, which is read once and so is made to be quick to write."""
    coded = [column.name for column in schema if not pa.types.is_floating(column.type)]
    with pq.ParquetWriter(path, schema, use_dictionary=coded) as writer:
        for batch in batches:
            writer.write_batch(batch.cast(schema))


def _copy(item: tuple[Writer, Path]) -> int:
    write, path = item
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        write(partial)
    return 1


class Fetched(NamedTuple):
    """Local files, and the entries that they stand for."""

    files: list[Path]
    entries: Sequence[Entry]
    folder: Path

    def renamed(self, text: str) -> str:
        """Put the names that the user knows in place of those of the copies."""
        for number in set(re.findall(re.escape(str(self.folder)) + r".(\d+)", text)):
            text = text.replace(str(self.files[int(number)]), self.entries[int(number)].name)
        return text


@contextmanager
def fetching(engine: Engine, listing: Listing, entries: Sequence[Entry], scratch: Path) -> Iterator[Fetched]:
    """Give these entries as local files. Workers write any copies that are needed, under `scratch`."""
    folder = scratch / f"copies-{token(entries)}"
    if listing.is_in_place or not entries:
        files = [Path(entry.name) for entry in entries]
    else:
        files = [folder / f"{n:06}" / listing.local_name(entry) for n, entry in enumerate(entries)]
        folder.mkdir(parents=True, exist_ok=True)
        total_once(engine, folder / "done", list(zip(listing.writers(entries), files, strict=True)), _copy)
    fetched = Fetched(files, entries, folder)
    try:
        yield fetched
    except InputError as error:
        error.args = (fetched.renamed(str(error)),)
        raise
