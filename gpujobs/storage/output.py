"""Output folders: built beside their place, under a lock, and moved there in one step."""

import ctypes
import errno
import fcntl
import json
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from gpujobs import progress
from gpujobs.errors import InputError, UnreadableFile
from gpujobs.storage.files import Json, write_json

FORMAT_VERSION = 1  # of run folders and models
STORE_VERSION = 2


@dataclass(frozen=True)
class Output:
    path: Path  # where the folder will stand
    folder: Path  # where it is built
    scratch: Path  # outlives a failure, for the same command to resume from
    record: dict[str, object]  # becomes run.json


def read_record(folder: Path) -> Json | None:
    """Return the run.json of a folder that this product made."""
    try:
        record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and record.get("product") == "gpujobs" else None


def check_version(found: object, source: Path, latest: int = FORMAT_VERSION) -> None:
    """Raise InputError for a format that a later release wrote."""
    if not isinstance(found, int) or found > latest:
        raise InputError(
            f"{source} has format version {found}, and this release reads up to {latest}. Upgrade gpujobs."
        )


def check_output(path: Path, overwrite: bool) -> None:
    """Raise InputError unless a job may write its folder at this path."""
    if not path.exists():
        return
    if not path.is_dir():
        raise InputError(f"output={path} is a file. Name a new folder.")
    if os.path.ismount(path) or Path.cwd().is_relative_to(path):
        raise InputError(f"output={path} is a mount point or the working folder. Name a folder inside it.")
    if any(path.iterdir()):
        if read_record(path) is None:
            raise InputError(f"output={path} holds files that gpujobs did not make. Name a new folder.")
        if not overwrite:
            growing = (
                " To add readings to it, use ingest with append=true." if (path / "profiles").is_dir() else ""
            )
            raise InputError(
                f"output={path} holds a finished run. Name a new folder, or add overwrite=true.{growing}"
            )


@contextmanager
def _locked(path: Path, lock: Path) -> Iterator[None]:
    """Hold a lock, which the kernel frees when its holder dies, so that none is ever stale."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        stream = lock.open("a")
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(
            f"output={path} cannot be written ({error.strerror}). Name another folder."
        ) from None
    with stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            ours = os.path.samestat(os.fstat(stream.fileno()), lock.stat())  # its last holder removes it
        except (BlockingIOError, FileNotFoundError):
            ours = False
        except OSError as error:
            raise InputError(
                f"The file system of output={path} has no locks ({error.strerror}). Write to another, "
                "or have it mounted with flock."
            ) from None
        if not ours:
            raise InputError(f"Another run is writing to output={path}. Wait, or name another folder.")
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)


def _prepare(path: Path, work: Path, identity: str) -> None:
    if work.exists() and work.lstat().st_uid != os.getuid():
        raise InputError(f"{work} holds another user's unfinished run. Name another output.")
    if (work / "previous").exists() and not path.exists():  # stopped between the two renames of a swap
        os.rename(work / "previous", path)
    if work.exists() and not (work / f"identity-{identity}").exists():
        progress.note("The input or the config has changed since the unfinished run; starting afresh.")
        shutil.rmtree(work)
    for stale in ("result", "previous"):
        shutil.rmtree(work / stale, ignore_errors=True)
    work.mkdir(mode=0o700, exist_ok=True)
    (work / f"identity-{identity}").touch()
    (work / "scratch").mkdir(exist_ok=True)
    (work / "result").mkdir()


def _flush(folder: Path, since: float) -> None:
    """Flush files to the disk. A full disk on a network file system may show only now."""
    for file in folder.rglob("*"):
        status = file.lstat()
        if stat.S_ISREG(status.st_mode) and status.st_mtime >= since:
            with file.open("rb") as stream:
                os.fsync(stream.fileno())


def link_or_copy(source: str | Path, target: str | Path) -> None:
    """Give a file a second name, or copy it where the file system has no links."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _carry_over(old: Path, new: Path) -> None:
    """Keep what a user has added to a folder that is being replaced."""
    ours = {*(read_record(old) or {}).get("files", []), "run.json"}
    for entry in old.iterdir():
        if entry.name in ours:
            continue
        target = new / (f"{entry.name}.kept" if (new / entry.name).exists() else entry.name)
        if entry.is_symlink():
            target.symlink_to(entry.readlink())
        elif entry.is_dir():
            shutil.copytree(entry, target, symlinks=True, copy_function=link_or_copy)
        else:
            link_or_copy(entry, target)


def _swap(new: Path, path: Path) -> None:
    with suppress(AttributeError):  # Linux exchanges two names at once, on most file systems
        here = -100
        exchange = 2
        if ctypes.CDLL(None).renameat2(here, os.fsencode(new), here, os.fsencode(path), exchange) == 0:
            return
    os.rename(path, new.with_name("previous"))
    os.rename(new, path)


def write_record(folder: Path, record: dict[str, object]) -> None:
    """Write run.json, which marks a folder as finished and lists our files in it."""
    header = {"product": "gpujobs", "format_version": FORMAT_VERSION, "status": "finished"}
    write_json(
        folder / "run.json", header | record | {"files": sorted(entry.name for entry in folder.iterdir())}
    )


def _publish(output: Output) -> None:
    write_record(output.folder, output.record)
    # Files that are linked from the folder before are on the disk already.
    before = output.path / "run.json"
    _flush(output.folder, before.stat().st_mtime if before.exists() else 0)
    if output.path.exists():
        _carry_over(output.path, output.folder)
        _swap(output.folder, output.path)
    else:
        os.rename(output.folder, output.path)


@contextmanager
def writing(path: Path, identity: str, overwrite: bool) -> Iterator[Output]:
    """Build a folder. Scratch files of an unfinished run are kept only if `identity` is the same."""
    check_output(path, overwrite)
    work = path.with_name(f".{path.name}.unfinished")
    with _locked(path, work.with_suffix(".lock")):
        _prepare(path, work, identity)
        output = Output(path, work / "result", work / "scratch", {})
        try:
            check_output(path, overwrite)
            yield output
            check_output(path, overwrite)
            _publish(output)
        except BaseException as error:
            # Bad settings or data would be refused again. After any other fault the job can resume.
            refused = isinstance(error, InputError) and not isinstance(error, UnreadableFile)
            shutil.rmtree(work if refused else output.folder, ignore_errors=True)
            raise
        shutil.rmtree(work, ignore_errors=True)
