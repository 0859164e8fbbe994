"""From the files named to plain files: archives are unpacked and workbooks become CSV, within limits."""

import csv
import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path, PurePosixPath
from typing import IO

from gpujobs.errors import InputError

MOST_RATIO = 200  # meter data shrinks 5 to 50 times
FREE_BYTES = 64 << 20  # that any archive may unpack to
MOST_NESTING, MOST_MEMBERS = 3, 200_000
MOST_WORKBOOK_BYTES = 2 << 30
UNNAMED_SHEET = re.compile(r"(?i)(sheet|tabelle|feuille?|hoja|foglio|blad|data|daten|readings|export) ?\d*")
NOT_DATA = {
    ".pdf",
    ".md",
    ".json",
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

    def head(self, size: int) -> bytes:
        """Read the file's first bytes."""
        with self.path.open("rb") as stream:
            return stream.read(size)


def is_data(name: str) -> bool:
    """Say whether a file's name allows that it holds readings."""
    path = PurePosixPath(name.lower())
    hidden = path.name.startswith((".", "~$", "readme", "licen")) or "__macosx" in path.parts
    return not hidden and path.suffix not in NOT_DATA


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} unpacks to more than {MOST_RATIO} times its size, or has more than {MOST_MEMBERS:,} "
        "files or "
        f"{MOST_NESTING} levels. If it is sound, unpack it yourself."
    )


class Unpacker:
    def __init__(self, folder: Path) -> None:
        self.folder, self.count, self.allowance = folder, 0, 0
        self.skipped: list[str] = []

    def sources(self, file: Path) -> Iterator[Source]:
        """Yield the plain files inside a file. Each lasts until the next is asked for."""
        self.allowance = max(FREE_BYTES, MOST_RATIO * file.stat().st_size)
        partitions = dict(part.split("=", 1) for part in file.parent.parts if "=" in part)
        try:
            yield from self._expand(Source(str(file), file, file.stem, False, partitions), 0)
        except (zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, NotImplementedError) as error:
            raise InputError(f"{file} is a damaged archive ({error}). Download it again.") from error

    def _new_path(self) -> Path:
        self.count += 1
        return self.folder / f"unpacked-{self.count}"

    def _expand(self, source: Source, depth: int) -> Iterator[Source]:
        magic = source.head(4)
        if magic[:2] == b"\x1f\x8b":
            with gzip.open(source.path) as stream:
                yield from self._member(stream, source.name, Path(source.stem).stem, depth)
        elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
            yield from self._zip(source, depth)
        elif magic == b"\xd0\xcf\x11\xe0":
            yield from self._sheets(source)
        else:
            yield source

    def _zip(self, source: Source, depth: int) -> Iterator[Source]:
        with zipfile.ZipFile(source.path) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            if len(members) > MOST_MEMBERS or size > self.allowance:
                raise _too_large(source.name)
            if any(member.flag_bits & 1 for member in members):
                raise InputError(f"{source.name} has a password. Unpack it first.")
            if {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
                if size > MOST_WORKBOOK_BYTES:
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

    def _member(
        self, stream: "IO[bytes] | gzip.GzipFile", name: str, stem: str, depth: int
    ) -> Iterator[Source]:
        path = self._new_path()  # never the archive's own name for it, which could point anywhere
        with path.open("wb") as target:
            while chunk := stream.read(1 << 22):
                self.allowance -= target.write(chunk)
                if self.allowance < 0 or depth >= MOST_NESTING:
                    raise _too_large(name)
        yield from self._expand(Source(name, path, stem), depth + 1)
        path.unlink()

    def _sheets(self, source: Source) -> Iterator[Source]:
        import python_calamine

        try:
            with source.path.open("rb") as stream:
                book = python_calamine.CalamineWorkbook.from_filelike(stream)
            sheets = [
                sheet for name in book.sheet_names if (sheet := book.get_sheet_by_name(name)).height > 1
            ]
        except python_calamine.CalamineError as error:
            raise InputError(f"{source.name} is not a readable workbook ({error}). Save it again.") from error
        for sheet in sheets:
            path = self._new_path()
            with path.open("w", newline="", encoding="utf-8") as target:
                target.write("sep=,\n")
                csv.writer(target).writerows(map(_cell_text, row) for row in sheet.iter_rows())
            several = len(sheets) > 1
            yield Source(
                f"{source.name} (sheet {sheet.name})",
                path,
                sheet.name if several and not UNNAMED_SHEET.fullmatch(sheet.name) else source.stem,
                several,
            )
            path.unlink()


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    if isinstance(cell, timedelta):
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return cell.isoformat(" ") if isinstance(cell, datetime) else str(cell)
