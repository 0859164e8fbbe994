"""Files, locks and processes, with all that differs between Linux, macOS and Windows."""

import errno
import io
import os
import shlex
import signal
import socket
import stat
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING
from uuid import uuid4

if TYPE_CHECKING:
    import asyncio

_HERE = -100  # AT_FDCWD on Linux
_EXCHANGE = 2  # RENAME_EXCHANGE on Linux, and RENAME_SWAP on macOS


@contextmanager
def replacing(path: Path, make_parent: bool = True) -> Iterator[Path]:
    """Return a hidden name to write to, renamed on success. Two runs of one task cannot mix their bytes."""
    if make_parent:
        path.parent.mkdir(exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid4().hex}")
    try:
        yield partial
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def lock(stream: IO[str], wait: bool) -> None:
    """Lock an open file until it is closed, or until this process ends.

    Raise BlockingIOError if another holds it, and another OSError if its file system has no locks.
    """
    import portalocker

    try:
        portalocker.lock(stream, portalocker.LOCK_EX if wait else portalocker.LOCK_EX | portalocker.LOCK_NB)
    except portalocker.AlreadyLocked as error:
        raise BlockingIOError(errno.EAGAIN, "another process holds the lock") from error
    except portalocker.LockException as error:
        raise OSError(errno.ENOLCK, getattr(error.__cause__, "strerror", None) or str(error)) from error


def remove_lock(stream: IO[str], path: Path) -> None:
    """Close a lock that is held, and delete its file without letting two others take it."""
    if sys.platform == "win32":
        stream.close()
        with suppress(OSError):  # an open file cannot be deleted, so it stays for whoever has opened it
            path.unlink()
    else:
        path.unlink(missing_ok=True)
        stream.close()


def user_id() -> int:
    """Return the number of the user, as a file's `st_uid` has it. On Windows both are always 0."""
    if sys.platform == "win32":
        return 0
    return os.getuid()


def is_private(folder: Path) -> bool:
    """Return whether only this user may use a folder. On Windows, that is one in the user's home."""
    status = folder.lstat()
    if sys.platform == "win32":
        return folder.resolve().is_relative_to(Path.home().resolve())
    return status.st_uid == user_id() and not status.st_mode & 0o077


def copy_access(model: Path, path: Path) -> None:
    """Give a file or folder another's group, mode and access lists. On Windows it inherits its parent's."""
    if sys.platform == "win32":
        return
    status = model.stat()
    mode = stat.S_IMODE(status.st_mode) | (0o700 if path.is_dir() else 0o600)
    try:
        os.chown(path, -1, status.st_gid)
    except OSError:  # what the old group was allowed must not pass to another
        mode &= ~0o070
    if sys.platform == "linux":
        for name in ("system.posix_acl_access", "system.posix_acl_default"):
            with suppress(OSError):
                os.setxattr(path, name, os.getxattr(model, name))
    with suppress(OSError):  # some file systems have no modes
        os.chmod(path, mode)


def flush(file: Path) -> None:
    """Make sure that a file's content is on the disk."""
    # Windows flushes only a file that is open for writing, which a read-only copy of a user's file cannot be.
    if sys.platform != "win32" or os.access(file, os.W_OK):
        with file.open("r+b" if sys.platform == "win32" else "rb") as stream:
            os.fsync(stream.fileno())


def exchange(one: Path, other: Path) -> bool:
    """Swap two folders in one step, and say whether this system and its file system could."""
    import ctypes

    names = os.fsencode(one), os.fsencode(other)
    with suppress(AttributeError):  # an older C library lacks the function
        if sys.platform == "linux":
            return ctypes.CDLL(None).renameat2(_HERE, names[0], _HERE, names[1], _EXCHANGE) == 0
        if sys.platform == "darwin":
            return ctypes.CDLL(None).renamex_np(*names, _EXCHANGE) == 0
    return False


def held_files(folder: Path) -> list[Path]:
    """List the files in a folder that a program has open, as far as this system tells."""
    held = []
    for file in (file for file in folder.rglob("*") if file.is_file()):
        try:
            os.rename(file, file)  # it changes nothing, and Windows refuses it for an open file
        except PermissionError:
            held.append(file)
        except OSError:
            continue
    if held or sys.platform == "win32":
        return sorted(held)
    import psutil

    opened = (process.info["open_files"] or () for process in psutil.process_iter(["open_files"]))
    paths = {Path(file.path) for files in opened for file in files}
    return sorted(path for path in paths if path.is_relative_to(folder))


def node_name() -> str:
    """Return this node's name in SLURM, or else its host name."""
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


def slurm_job() -> dict[str, str | int] | None:
    """Describe the SLURM job that this process belongs to, if there is one."""
    if "SLURM_JOB_ID" not in os.environ:
        return None
    variables = {
        "job_id": "SLURM_JOB_ID",
        "array_job_id": "SLURM_ARRAY_JOB_ID",
        "array_task_id": "SLURM_ARRAY_TASK_ID",
        "cluster": "SLURM_CLUSTER_NAME",
        "partition": "SLURM_JOB_PARTITION",
        "account": "SLURM_JOB_ACCOUNT",
    }
    found = {name: os.environ[variable] for name, variable in variables.items() if variable in os.environ}
    return {**found, "attempt": int(os.environ.get("SLURM_RESTART_COUNT") or 0) + 1}


def peak_memory() -> int:
    """Return the most bytes of memory that this process has held."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if sys.platform != "linux":
        return peak
    # Linux counts the process that started this one in that figure. Some sandboxes have no better one.
    own = Path("/proc/self/status").read_bytes().partition(b"VmHWM:")[2].split()
    return int(own[0] if own else peak) * 1024


def on_termination(loop: "asyncio.AbstractEventLoop", action: Callable[[], object]) -> None:
    """Run an action in an event loop when this process is asked to end."""
    if sys.platform == "win32":  # its event loops take no signals
        signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(action))
    else:
        loop.add_signal_handler(signal.SIGTERM, action)


def print_any_text() -> None:
    """Let output go through a pipe whose code page lacks some of its characters, as escapes."""
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper):
            continue
        # On Windows a pipe starts with "surrogateescape", which fails on such characters too.
        if stream.errors == "strict" or stream.encoding.lower() != "utf-8":
            stream.reconfigure(errors="backslashreplace")


def quoted(word: str) -> str:
    """Quote a word for this system's shell."""
    if sys.platform != "win32" or shlex.quote(word) == word:
        return shlex.quote(word)
    return subprocess.list2cmdline([f" {word}"]).replace(" ", "", 1)  # the space makes it add quotes
