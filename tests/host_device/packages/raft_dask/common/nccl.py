"""NCCL's all-reduce, through files in a folder that is named by the communicator's id."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
from host_cuda import setting


class nccl:
    is_stuck = False

    @staticmethod
    def get_unique_id():
        return os.fsencode(tempfile.mkdtemp(dir=setting("LOG") or None))

    def init(self, ranks, unique_id, rank):
        self.ranks = ranks
        self.rank = rank
        self.folder = Path(os.fsdecode(unique_id))
        self.calls = 0

    def destroy(self):
        if self.is_stuck:
            raise RuntimeError("the communicator is in use")

    def all_reduce(self, values):
        if setting("FAULT") == "no_allreduce":
            return values
        self.calls += 1
        files = [self.folder / f"{self.calls}-{rank}.npy" for rank in range(self.ranks)]
        partial = self.folder / f"partial-{self.rank}.npy"
        np.save(partial, values)
        partial.rename(files[self.rank])
        while not all(map(Path.exists, files)):
            time.sleep(0.002)
        return sum(map(np.load, files))
