"""From the files named to plain files: archives are unpacked and workbooks become CSV, within limits."""

import bz2
import csv
import gzip
import itertools
import lzma
import math
import mmap
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, cast

import pyarrow as pa

from gpujobs.errors import InputError
from gpujobs.ingestion.files.decoding import CODE_PAGE, encoding_of, write_as_utf8
from gpujobs.ingestion.files.json_to_csv import is_json, write_as_csv

MAX_RATIO = 200  # meter data shrinks 5 to 50 times
FREE_BYTES = 64 << 20  # that any archive may unpack to
MAX_NESTING = 3
MAX_MEMBERS = 200_000
MAX_WORKBOOK_BYTES = 2 << 30
OPENERS: dict[bytes, Callable[[Path], object]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1A" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(pa.input_stream, compression="zstd"),
}
PACKED = (*OPENERS, b"PK", b"PAR1", b"ARROW1", b"\xd0\xcf", b"\xff\xff\xff\xff", b"<")  # of no use in part
UNNAMED_SHEET = re.compile(r"(?i)(sheet|tabelle|feuille?|hoja|foglio|blad|data|daten|readings|export) ?\d*")
CELL_EDGES = b" \t\r\n,;|\"'="
NOT_DATA = {
    ".pdf",
    ".md",
    ".html",
    ".png",
    ".jpg",
    ".doc",
    ".docx",
    ".log",
    ".crc",
    ".xsl",
    ".xslt",
    ".ini",
}


@dataclass(frozen=True)
class Source:
    name: str  # as a message shows it
    path: Path
    stem: str  # the meter's id, if the file has none
    optional: bool = False  # one sheet of several, which need not hold readings
    partitions: dict[str, str] = field(default_factory=dict)  # from folders such as meter_id=7
    first_line: int | None = 1  # the number that the user's editor gives its first line, if it has lines
    start: int = 0  # the byte at which its rows of data begin
    cut: bool = False  # only its first part has been unpacked
    code_page: str | None = None  # that it was decoded from, unless it was Unicode
    original: Path | None = None  # its bytes in that code page

    def head(self, size: int) -> bytes:
        """Read the file's first bytes."""
        with self.path.open("rb") as stream:
            return stream.read(size)

    def first_text(self) -> str:
        """Return the start of the file as text, to tell its format by."""
        return self.head(1 << 14).decode("utf-8-sig", "replace")

    def in_code_page(self, code_page: str | None) -> "Source":
        """Decode the file again if it is not Unicode, and the user names another code page."""
        if self.original is None or code_page in (None, self.code_page):
            return self
        path = self.path.with_name(f"{self.path.name}-{code_page}")
        max_bytes = self.path.stat().st_size if self.cut else math.inf
        write_as_utf8(self.original, str(code_page), path, max_bytes)
        return replace(self, path=path, code_page=code_page)

    def place(self, text: str) -> str:
        """Name the file, and the line where this text first stands as whole cells."""
        wanted = text.strip().encode()
        if self.first_line is None or not wanted or not self.path.exists() or not self.path.stat().st_size:
            return self.name
        with self.path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
            at = data.find(wanted, self.start)
            while at >= 0:
                end = at + len(wanted)
                neighbours = data[max(at - 1, 0) : at] + data[end : end + 1]
                if not neighbours.strip(CELL_EDGES):
                    return f"{self.name}, line {self.first_line + _lines_before(data, at):,}"
                at = data.find(wanted, at + 1)
        return self.name


def _lines_before(data: mmap.mmap, at: int) -> int:
    line_end = b"\n" if data.find(b"\n") >= 0 else b"\r"
    step = 1 << 24
    return sum(data[start : min(start + step, at)].count(line_end) for start in range(0, at, step))


def is_columnar(source: Source) -> bool:
    """Return whether a file starts as Parquet, Feather or an Arrow stream does."""
    return source.head(6).startswith((b"PAR1", b"ARROW1", b"FEA1", b"\xff\xff\xff\xff"))


def is_data(name: str) -> bool:
    """Return whether a file's name allows that it holds readings."""
    path = PurePosixPath(name.lower())
    hidden = path.name.startswith((".", "~$", "readme", "licen")) or "__macosx" in path.parts
    return not hidden and path.suffix not in NOT_DATA


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} unpacks to more than {MAX_RATIO} times its size, or has more than {MAX_MEMBERS:,} "
        "files or "
        f"{MAX_NESTING} levels. If it is valid, unpack it yourself."
    )


class Unpacker:
    def __init__(self, folder: Path, max_bytes: float = math.inf, sheet: str | None = None) -> None:
        """Prepare to unpack. `max_bytes` stops the unpacking of text early, for a first look at it."""
        self.sheet = sheet
        self.folder = folder
        self.count = 0
        self.allowance = 0
        self.max_bytes = max_bytes
        self.skipped: list[str] = []

    def sources(self, file: Path) -> Iterator[Source]:
        """Yield the plain files inside a file. Text becomes UTF-8, and workbooks and JSON become CSV."""
        self.allowance = max(FREE_BYTES, MAX_RATIO * file.stat().st_size)
        partitions = dict(part.split("=", 1) for part in file.parent.parts if "=" in part)
        try:
            yield from self._expand(Source(str(file), file, file.stem, False, partitions), 0)
        except (
            zipfile.BadZipFile,
            tarfile.TarError,
            lzma.LZMAError,
            zlib.error,
            OSError,
            EOFError,
            NotImplementedError,
        ) as error:
            if getattr(error, "errno", None):  # the machine's fault, and not the file's
                raise
            raise InputError(f"{file} is a damaged archive ({error}). Download it again.") from error

    def _new_path(self) -> Path:
        self.count += 1
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / f"unpacked-{self.count}"

    def _expand(self, source: Source, depth: int) -> Iterator[Source]:
        magic = source.head(4)
        if opener := next(
            (opener for mark, opener in OPENERS.items() if source.head(6).startswith(mark)), None
        ):
            with cast(IO[bytes], opener(source.path)) as stream:
                yield from self._member(stream, source.name, Path(source.stem).stem, depth)
        elif source.head(262)[257:] == b"ustar":
            yield from self._tar(source, depth)
        elif magic in (b"7z\xbc\xaf", b"Rar!", b"%PDF"):
            raise InputError(
                f"{source.name} is a 7z, RAR or PDF file, which is not read. Give its readings as CSV or zip."
            )
        elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
            yield from self._zip(source, depth)
        elif magic == b"\xd0\xcf\x11\xe0":
            yield from self._sheets(source)
        elif is_columnar(source):
            yield source
        elif is_json((text := self._in_utf8(source)).head(400)):
            yield from self._records(text)
        else:
            yield text

    def _in_utf8(self, source: Source) -> Source:
        encoding = encoding_of(source.path, self.max_bytes)
        if encoding == "utf_8":
            return source
        path = self._new_path()
        cut = write_as_utf8(source.path, encoding, path, self.max_bytes)
        decoded = replace(source, path=path, cut=source.cut or cut)
        if encoding == CODE_PAGE:
            return replace(decoded, code_page=CODE_PAGE, original=source.path)
        return decoded

    def _records(self, source: Source) -> Iterator[Source]:
        path = self._new_path()
        cut = write_as_csv(source.path, source.name, path, self.max_bytes, source.cut)
        yield replace(source, path=path, first_line=None, cut=cut, original=None)

    def _zip(self, source: Source, depth: int) -> Iterator[Source]:
        with zipfile.ZipFile(source.path) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            if len(members) > MAX_MEMBERS or size > self.allowance:
                raise _too_large(source.name)
            if any(member.flag_bits & 1 for member in members):
                raise InputError(f"{source.name} has a password. Unpack it first.")
            if {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
                if size > MAX_WORKBOOK_BYTES:
                    raise InputError(f"{source.name} holds more than 2 GiB. Save its sheets as CSV.")
                yield from self._sheets(source)
                return
            for member in sorted(members, key=lambda member: member.filename):
                name = f"{source.name}/{member.filename}"
                if member.file_size and is_data(member.filename):
                    with archive.open(member) as stream:
                        yield from self._member(stream, name, PurePosixPath(member.filename).stem, depth)
                elif not member.is_dir():
                    self.skipped.append(name)

    def _tar(self, source: Source, depth: int) -> Iterator[Source]:
        with tarfile.open(source.path, "r:") as archive:
            members = list(itertools.islice(archive, MAX_MEMBERS + 1))
            if len(members) > MAX_MEMBERS:
                raise _too_large(source.name)
            for member in sorted(filter(tarfile.TarInfo.isfile, members), key=lambda member: member.name):
                name = f"{source.name}/{member.name}"
                if member.size and is_data(member.name) and (stream := archive.extractfile(member)):
                    yield from self._member(stream, name, PurePosixPath(member.name).stem, depth)
                else:
                    self.skipped.append(name)

    def _member(self, stream: IO[bytes], name: str, stem: str, depth: int) -> Iterator[Source]:
        path = self._new_path()  # never the archive's own name for it, which could point anywhere
        cut = is_text = False
        with path.open("wb") as target:
            while not cut and (chunk := stream.read(1 << 22)):
                if not target.tell():
                    is_text = b"\n" in chunk and not chunk.startswith(PACKED) and chunk[257:262] != b"ustar"
                self.allowance -= target.write(chunk)
                if self.allowance < 0 or depth >= MAX_NESTING:
                    raise _too_large(name)
                cut = is_text and target.tell() >= self.max_bytes
        yield from self._expand(Source(name, path, stem, cut=cut), depth + 1)

    def _chosen(self, source: Source, names: list[str]) -> list[str]:
        """Return the sheet that `read.sheet` gives by its name or its number, or else all."""
        if self.sheet is None:
            return names
        by_number = {str(number): name for number, name in enumerate(names, 1)}
        by_name = {name.strip().casefold(): name for name in names}
        found = (by_number | by_name).get(self.sheet.strip().casefold())
        if found is None:
            raise InputError(
                f"{source.name} has no sheet {self.sheet}. Set read.sheet to one of {', '.join(names)}."
            )
        return [found]

    def _sheets(self, source: Source) -> Iterator[Source]:
        import python_calamine

        try:
            with source.path.open("rb") as stream:
                book = python_calamine.CalamineWorkbook.from_filelike(stream)
            sheets = [book.get_sheet_by_name(name) for name in self._chosen(source, book.sheet_names)]
        except python_calamine.CalamineError as error:
            raise InputError(f"{source.name} is not a readable workbook ({error}). Save it again.") from error
        sheets = [sheet for sheet in sheets if sheet.height > 1]
        several = len(sheets) > 1
        for sheet in sheets:
            path = self._new_path()
            with path.open("w", newline="", encoding="utf-8") as target:
                target.write("sep=,\n")
                csv.writer(target).writerows(map(_cell_text, row) for row in sheet.iter_rows())
            yield Source(
                f"{source.name} (sheet {sheet.name})",
                path,
                sheet.name if several and not UNNAMED_SHEET.fullmatch(sheet.name) else source.stem,
                several,
                first_line=0,
            )


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        return repr(cell)
    if isinstance(cell, timedelta):
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    return str(cell)
