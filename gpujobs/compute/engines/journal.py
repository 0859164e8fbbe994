"""Checkpoints for any method: the results of slow passes and tasks, kept under a hash of the call.

Driver loops are deterministic, so a restarted job makes the same calls and replays them from here.
Entries are pickles, so the folder must be private to its owner. They go when the job finishes.
"""

import os
import pickle
from pathlib import Path
from typing import Any

import joblib

from gpujobs import progress

MISSING = object()


def token(*parts: Any) -> str:
    """Give a hash of any values that is the same in every process."""
    return str(joblib.hash(parts))


class Journal:
    def __init__(self, folder: Path, least_seconds: float = 0.05) -> None:
        self.folder = folder
        self.least_seconds = least_seconds  # quicker work is cheaper to repeat than to save
        self.replayed = 0  # results taken from an earlier attempt
        self._written: set[str] = set()

    def get(self, key: str) -> Any:
        """Give the result that is saved under a key, or MISSING."""
        try:
            value = pickle.loads((self.folder / key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return MISSING
        if key in self._written:
            return value
        if not self.replayed:
            progress.note("Resuming from checkpoints.")
        self.replayed += 1
        return value

    def put(self, key: str, value: Any, seconds: float) -> None:
        """Save a result, if it took long enough to be worth it."""
        if seconds < self.least_seconds:
            return
        self.folder.mkdir(mode=0o700, exist_ok=True)
        partial = self.folder / f"{key}.partial"
        partial.write_bytes(pickle.dumps(value, protocol=5))
        os.replace(partial, self.folder / key)
        self._written.add(key)
