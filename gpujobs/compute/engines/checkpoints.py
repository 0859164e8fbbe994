"""Checkpoints for any method: the results of slow passes and tasks, kept under a hash of the call.

Driver loops are deterministic, so a restarted job makes the same calls and replays them from here.
Entries are pickles, so the folder must be private to its owner. They are deleted when the job ends.
"""

import os
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import joblib

from gpujobs import progress
from gpujobs.system import replacing

R = TypeVar("R")
MIN_SECONDS = 0.05  # quicker work is cheaper to repeat than to save


def token(*parts: object) -> str:
    """Return a hash of any values that is the same in every process."""
    return str(joblib.hash(parts))


def once(file: Path, work: Callable[[], R], min_seconds: float = 0.0) -> R:
    """Return `work()`, or what it returned in an earlier attempt at the same job."""
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        return pickle.loads(file.read_bytes())
    start = time.perf_counter()
    result = work()
    if time.perf_counter() - start >= min_seconds:
        file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(file) as partial:
            partial.write_bytes(pickle.dumps(result, protocol=5))
    return result


class Checkpoints:
    """The folder of a job's checkpoints. The process that does a piece of work saves its result there."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.replayed = 0  # results taken from an earlier attempt
        self._earlier = set(os.listdir(folder)) if folder.is_dir() else set()

    def file(self, *key: object) -> Path:
        """Name the checkpoint of the work with this key."""
        return self.folder / token(*key)

    def count(self, file: Path) -> None:
        """Count a checkpoint that is about to be used, if an earlier attempt left it."""
        if file.name in self._earlier:
            progress.announce("Resuming from checkpoints.")
            self._earlier.remove(file.name)
            self.replayed += 1
