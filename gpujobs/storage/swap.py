"""Putting one folder in place of another, also where that takes two steps or a program holds a file."""

import gc
import os
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from gpujobs import system
from gpujobs.errors import RunError

PREVIOUS = "previous"  # in the work folder: the old folder, between the two steps of a swap
PAUSES = (0.05, 0.2, 0.75, 2)  # seconds; virus scanners and indexers hold new files for a moment


def work_folder(path: Path) -> Path:
    """Return the hidden folder in which a run builds the folder at this path."""
    return path.with_name(f".{path.name}.unfinished")


def _patiently(action: Callable[..., object], *paths: Path) -> None:
    for pause in PAUSES:
        with suppress(PermissionError):
            action(*paths)
            return
        gc.collect()  # our own maps of files are closed when they are collected
        time.sleep(pause)
    action(*paths)


def held_by(folder: Path) -> str:
    """Say which files must be closed before a folder can be moved."""
    held = [file for file in system.held_files(folder) if not file.name.startswith("~$")]
    if not held:
        return f"Close any program that has a file or a window open in {folder}, and check its permissions."
    more = f" and {len(held) - 3:,} more" if len(held) > 3 else ""
    return f"Close {', '.join(map(str, held[:3]))}{more} in the program that has it open."


def remove(folder: Path) -> None:
    """Delete a folder if it exists, or raise RunError with the files that prevent that."""
    if not folder.exists():
        return
    try:
        _patiently(shutil.rmtree, folder)
    except OSError as error:
        raise RunError(
            f"{folder} cannot be deleted. {held_by(folder)} Then run the command again."
        ) from error


def restore_previous(path: Path) -> None:
    """Undo the first step of a swap whose second was never made."""
    previous = work_folder(path) / PREVIOUS
    if previous.exists() and not (path.exists() and any(path.iterdir())):
        with suppress(FileNotFoundError):
            path.rmdir()
        _patiently(os.rename, previous, path)


def replace_folder(new: Path, path: Path) -> None:
    """Move a folder to a path. If that fails, any folder that was there still is."""
    if path.exists():
        if system.exchange(new, path):
            return
        _patiently(os.rename, path, work_folder(path) / PREVIOUS)
    try:
        _patiently(os.rename, new, path)
    finally:
        restore_previous(path)
