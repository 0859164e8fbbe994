"""The least disguise effort on a GPU."""

import numpy as np

from gpujobs.compute.arrays import Array, namespace, on_device_of
from gpujobs.compute.kernels.disguise.definition import SETTLED
from gpujobs.compute.kernels.toolkit.launch import THREADS, Kernel, empty_on_device_of

KERNEL = Kernel(__file__, constants={"SETTLED": SETTLED})


def least_disguise(X: Array, groups: Array, centres: np.ndarray, cheaper: np.ndarray, theta: float) -> tuple:
    xp = namespace(X)
    n, width = X.shape
    rows = xp.astype(X, xp.float32, copy=False).T, np.int64(n), width, xp.astype(groups, xp.int32, copy=False)
    tariff = (
        on_device_of(X, centres.astype(np.float64)),
        on_device_of(X, cheaper.astype(np.int32)),
        np.float64(theta),
    )
    found = tuple(empty_on_device_of(X, n, dtype) for dtype in ("float64", "int32", "int32"))
    KERNEL.launch("least_disguise", -(-n // THREADS), *rows, *tariff, *found)
    return found
