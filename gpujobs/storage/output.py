"""Output folders: built beside their place, under a lock, and moved there in one step."""

import errno
import itertools
import json
import os
import re
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from gpujobs import progress, system
from gpujobs.errors import InputError, RunError, UnreadableFile
from gpujobs.storage.files import Json, write_json
from gpujobs.storage.swap import PREVIOUS, held_by, remove, replace_folder, restore_previous, work_folder

FORMAT_VERSION = 1  # of run folders and models
_PARTIAL = re.compile(r"\..+\.[0-9a-f]{32}")  # as system.replacing names it
STORE_VERSION = 2


@dataclass(frozen=True)
class Output:
    path: Path  # where the folder will stand
    folder: Path  # where it is built
    scratch: Path  # outlives a failure, for the same command to resume from
    record: dict[str, object]  # becomes run.json


def read_record(folder: Path) -> Json | None:
    """Return the run.json of a folder that this product made."""
    if not os.path.exists(folder / "run.json"):
        recover(folder)
    try:
        record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    if isinstance(record, dict) and record.get("product") == "gpujobs":
        return record
    return None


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
            growing = ""
            if (path / "profiles").is_dir():
                growing = " To add readings to it, use ingest with append=true."
            raise InputError(
                f"output={path} holds a finished run. Name a new folder, or add overwrite=true.{growing}"
            )


@contextmanager
def _locked(path: Path, lock: Path) -> Iterator[None]:
    """Hold a lock, which the kernel frees when its holder dies, so that none is ever stale."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        stream = lock.open("a", encoding="ascii")
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(
            f"output={path} cannot be written ({error.strerror}). Name another folder."
        ) from None
    with stream:
        try:
            system.lock(stream, wait=False)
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
            system.remove_lock(stream, lock)


def _prepare(path: Path, work: Path, identity: str) -> None:
    if work.exists() and work.lstat().st_uid != system.user_id():
        raise InputError(f"{work} holds another user's unfinished run. Name another output.")
    restore_previous(path)
    if work.exists() and not (work / f"identity-{identity}").exists():
        if any(work.glob("identity-*")):
            progress.note("The input or the config has changed since the unfinished run; starting afresh.")
        remove(work)
    for stale in ("result", PREVIOUS):
        remove(work / stale)
    work.mkdir(mode=0o700, exist_ok=True)
    (work / f"identity-{identity}").touch()
    (work / "scratch").mkdir(exist_ok=True)
    (work / "result").mkdir()


def _flush(folder: Path, since: float) -> None:
    """Flush files to the disk. A full disk on a network file system may show only now."""
    for file in folder.rglob("*"):
        if _PARTIAL.fullmatch(file.name):  # left by a worker that died, and whose task ran again
            file.unlink(missing_ok=True)
            continue
        status = file.lstat()
        if stat.S_ISREG(status.st_mode) and status.st_mtime >= since:
            system.flush(file)


def link_or_copy(source: str | Path, target: str | Path) -> None:
    """Give a file a second name, or copy it where the file system has no links. It is safe to repeat."""
    try:
        os.link(source, target)  # not by a rename, which Windows refuses while the file is open
    except OSError:
        if not (os.path.exists(target) and os.path.samefile(source, target)):
            with system.replacing(Path(target), make_parent=False) as partial:
                shutil.copy2(source, partial)


def has_links(folder: Path) -> bool:
    """Return whether the file system of a folder can give a file a second name."""
    names = folder / "link-test", folder / "link-test-2"
    names[0].touch()
    try:
        os.link(*names)
    except OSError:
        return False
    finally:
        for name in names:
            name.unlink(missing_ok=True)
    return True


def _keep_access(old: Path, new: Path) -> None:
    """Give a new folder's entries the modes and groups of the old, or of its top or its run.json."""
    for entry in [new, *new.rglob("*")]:
        status = entry.lstat()
        is_folder = stat.S_ISDIR(status.st_mode)
        if is_folder or status.st_nlink == 1:  # a linked file is the old one
            models = (old / entry.relative_to(new), old if is_folder else old / "run.json")
            if model := next((path for path in models if path.exists()), None):
                system.copy_access(model, entry)


def _carry_over(old: Path, new: Path) -> None:
    """Keep what a user has added to a folder that is being replaced."""
    ours = {*(read_record(old) or {}).get("files", []), "run.json"}
    for entry in old.iterdir():
        if entry.name in ours or entry.name.startswith("~$"):  # Excel marks an open file so
            continue
        target = new / (f"{entry.name}.kept" if (new / entry.name).exists() else entry.name)
        if entry.is_symlink():
            target.symlink_to(entry.readlink())
        elif entry.is_dir():
            shutil.copytree(entry, target, symlinks=True, copy_function=link_or_copy)
        else:
            link_or_copy(entry, target)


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
    try:
        if output.path.exists():
            _keep_access(output.path, output.folder)
            _carry_over(output.path, output.folder)
        replace_folder(output.folder, output.path)
    except PermissionError as error:
        raise _set_aside(output) from error


def _set_aside(output: Output) -> RunError:
    """Keep a finished folder beside a place that cannot be taken, and return the error that says so."""
    names = (f"{output.path.name}.new{number or ''}" for number in itertools.count())
    aside = next(path for name in names if not (path := output.path.with_name(name)).exists())
    held = held_by(output.path if output.path.exists() else output.folder)
    try:
        os.rename(output.folder, aside)
    except PermissionError:
        shutil.copytree(output.folder, aside, copy_function=link_or_copy)
    return RunError(
        f"output={output.path} cannot be replaced, and is as it was. The new result is in {aside}. {held} "
        "Then run the command again, or put the new folder in place of the old."
    )


def recover(path: Path) -> None:
    """Put back a folder that a run was replacing when it was killed, unless a run is at work on it now."""
    if path.name and os.path.exists(work_folder(path) / PREVIOUS):
        with suppress(InputError), _locked(path, work_folder(path).with_suffix(".lock")):
            restore_previous(path)


@contextmanager
def writing(path: Path, identity: str, overwrite: bool) -> Iterator[Output]:
    """Build a folder. Scratch files of an unfinished run are kept only if `identity` is the same."""
    check_output(path, overwrite)
    work = work_folder(path)
    with _locked(path, work.with_suffix(".lock")):
        _prepare(path, work, identity)
        output = Output(path, work / "result", work / "scratch", {})
        try:
            check_output(path, overwrite)
            yield output
            check_output(path, overwrite)
            _publish(output)
        except BaseException as error:
            restore_previous(path)
            # Bad settings or data would be refused again. After any other fault the job can resume.
            refused = isinstance(error, InputError) and not isinstance(error, UnreadableFile)
            shutil.rmtree(work if refused else output.folder, ignore_errors=True)
            raise
        with suppress(RunError):  # the result stands, and the next run clears what is left
            remove(work)
