import time

import cupy
import numpy as np
from host_cuda import count, on_device, record, setting


class Base:
    """A fit on one GPU, or on one rank of several if it has RAFT's handle."""

    handle = None

    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "handle"}

    def total(self, values):
        """Add up float32 values over all ranks."""
        return values if self.handle is None else self.handle.communicator.all_reduce(values)

    def fit(self, X, *_, sample_weight=None):
        parts = X if isinstance(X, list) else [X]
        assert all(isinstance(part, cupy.ndarray) and part.dtype == np.float32 for part in parts)
        record(f"cuml.{type(self).__name__}", rows=sum(map(len, parts)))
        fault = setting("FAULT")
        if fault == "communicator":
            self.handle.communicator.is_stuck = True
        if fault in ("cuml", "communicator"):
            raise RuntimeError("no kernel image is available for execution on the device")
        if fault == "hang" and self.handle is not None:
            time.sleep(3600)
        count(launches=1, waits=1)
        with on_device():
            rows = np.concatenate([part.get() for part in parts])
            weights = np.ones(len(rows), np.float32) if sample_weight is None else sample_weight.get()
            for name, value in self.fit_rows(rows, weights).items():
                setattr(self, name, cupy.asarray(value) if isinstance(value, np.ndarray) else value)
        return self


def float32_sum(rows):
    """Add row by row in float32, as RAFT's reduce_rows_by_key does."""
    return np.cumsum(rows, axis=0, dtype=np.float32)[-1]
