"""Shards that a CPU worker has no memory for: written to its disk once, and read on each pass.

Dask's own spilling writes a shard out again whenever it is used, so a pass over more than fits would
rewrite all of it.
"""

import os
import pickle
import tempfile
import weakref
from pathlib import Path
from typing import Any

from dask.sizeof import sizeof
from distributed import get_worker

from gpujobs.compute.engines.engine import HELD_SHARE, Call


class Spilled:
    def __init__(self, shard: Any, folder: str) -> None:
        handle, self.path = tempfile.mkstemp(prefix="shard-", dir=folder)
        weakref.finalize(self, Path(self.path).unlink, missing_ok=True)
        with os.fdopen(handle, "wb") as stream:
            pickle.dump(shard, stream, protocol=5)

    def load(self) -> Any:
        """Read the shard back from the worker's disk."""
        with open(self.path, "rb") as stream:
            return pickle.load(stream)

    def __reduce__(self) -> tuple:
        return dict, (self.load(),)  # the file is local, so another worker gets the shard itself


def keep_or_spill(call: Call, item: Any) -> Any:
    """Compute a shard, and give it or, if the worker is full, its place on disk."""
    shard, worker = call(item), get_worker()
    limit = worker.memory_manager.memory_limit
    if limit and worker.state.nbytes + sizeof(shard) > HELD_SHARE * limit:
        return Spilled(shard, worker.local_directory)
    return shard
