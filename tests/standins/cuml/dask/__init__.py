import os
import time

import cupy
import numpy as np
from distributed import futures_of, get_worker, wait


def _fit(single, options, parts):
    if failure := os.environ.get("STANDIN_FAIL"):
        get_worker()._raft_comm_state = {
            "fit": {"nccl": object()} if failure == "with a communicator" else {}
        }
        raise RuntimeError("cuML failed")
    time.sleep(float(os.environ.get("STANDIN_HANG", 0)))
    return single(**options).fit(cupy.asarray(np.concatenate(parts)))


class AcrossGpus:
    def __init__(self, *, client, **options):
        self.client, self.options = client, options

    def fit(self, X):
        """As cuML does: persist with no restriction, then work wherever the parts are."""
        parts = futures_of(self.client.persist(X))
        wait(parts)
        homes, workers = self.client.who_has(parts), self.client.scheduler_info(n_workers=-1)["workers"]
        assert all("GPU" in workers[home]["resources"] for part in parts for home in homes[part.key])
        rows = self.client.gather([self.client.submit(cupy.asnumpy, p, workers=homes[p.key]) for p in parts])
        assert tuple(map(len, rows)) == X.chunks[0]
        self.internal_model = self.client.submit(
            _fit,
            self.single,
            self.options,
            self.client.scatter(rows, hash=False, workers=homes[parts[0].key]),
            workers=homes[parts[0].key],
        )
        wait(self.internal_model)
        cupy.record(f"cuml.dask.{self.single.__name__}")
        return self
