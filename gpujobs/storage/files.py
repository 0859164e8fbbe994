"""Finding input files, recognising them again, and writing files whole or not at all."""

import glob
import hashlib
import json
import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpujobs.errors import InputError
from gpujobs.storage.locations import Location, refuse_files_of_tables
from gpujobs.system import replacing

Json = dict[str, Any]  # as it was read from a file, and so unchecked
HIDDEN = (".", "_", "~$")  # also Spark's markers and Excel's lock files
# An empty file of such a name is a failed export, unless Spark or Hive wrote it for a task without rows.
_EXPORT = re.compile(r"(?i)(?!part-).*\.(csv|tsv|txt|dat|parquet|xlsx?|xml|jsonl?|edi|zip|gz|bz2|xz|zst)")


def check_local(key: str, name: str) -> None:
    """Raise InputError for a URL, which would otherwise be taken for a folder's name."""
    if re.match(r"[A-Za-z][\w+.-]+:[/\\]", name):
        shown = re.sub(r"(?<=://).*@|\?.*", "", name)  # without any credentials
        raise InputError(
            f"{key}={shown} is a URL, and only input= may be one, on s3://. Use a local or mounted folder, "
            "and copy it with a tool such as rclone."
        )


def find_files(name: str, key: str = "input", whole: bool = False) -> list[Path]:
    """List the files of a file, folder, glob or store, absolute and in order.

    Of a store, they are only its profiles unless `whole`.
    """
    check_local(key, name)
    path = Path(name).expanduser()
    if path.exists():
        matches = [path]
    else:
        matches = sorted(Path(p) for p in glob.glob(str(path), recursive=True))
    if not name or not matches:
        raise InputError(f"{key}={name} does not exist. Give a file, a folder or a quoted glob.")
    files = list(dict.fromkeys(file.absolute() for match in matches for file in _inside(match, whole)))
    if not files:
        raise InputError(f"{key}={name} is an empty folder.")
    if not path.is_file():
        refuse_files_of_tables(key, name, [Location.of(str(file)) for file in files])
    for file in files:
        if not os.access(file, os.R_OK):
            raise InputError(f"{file} cannot be read. Check its permissions.")
        if file.stat().st_size == 0 and not whole:
            raise InputError(f"{file} is empty. Export it again, or leave it out.")
    return files


def _inside(path: Path, whole: bool) -> list[Path]:
    if not path.is_dir():
        return [path]
    if (path / "profiles").is_dir() and not whole:
        root = path / "profiles"
    else:
        root = path
    files = sorted(file for file in root.rglob("*") if file.is_file())
    return [file for file in files if not is_passed_over(file.relative_to(root).parts, file.stat().st_size)]


def is_passed_over(parts: Sequence[str], size: int) -> bool:
    """Say whether a file in a folder is hidden, a marker or an empty part. `parts` is its path in there."""
    if any(part.startswith(HIDDEN) for part in parts):
        return True
    return size == 0 and not _EXPORT.fullmatch(parts[-1])


def fingerprint(files: Iterable[Path]) -> str:
    """Return a hash of each file's path, size, time and both ends.

    Reading terabytes whole would cost too much.
    """
    digest = hashlib.sha256()
    for file in files:
        status = file.stat()
        digest.update(os.fsencode(file) + f"{status.st_size},{status.st_mtime_ns}".encode())
        with file.open("rb") as stream:
            digest.update(stream.read(1 << 16))
            stream.seek(max(0, status.st_size - (1 << 16)))
            digest.update(stream.read())
    return digest.hexdigest()


def plain(value: object) -> object:
    """Return the value in JSON's own types. An undefined number becomes null."""
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def write_json(path: Path, value: object) -> None:
    """Write a value as JSON, whole or not at all."""
    with replacing(path) as partial:
        text = json.dumps(plain(value), indent=2, ensure_ascii=False, default=str)
        partial.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def _as_text(cell: object) -> object:
    if not isinstance(cell, str) or cell.removeprefix("-").isdecimal():  # such as the class -1
        return cell
    if cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{cell}"
    return cell


def write_csv(path: Path, table: pd.DataFrame, append: bool = False) -> None:
    """Write a table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.apply(lambda column: column if column.dtype.kind in "biufM" else column.map(_as_text))
    safe.rename(columns=_as_text).to_csv(
        path, mode="a" if append else "w", header=not append, index=False, float_format="%.9g"
    )
