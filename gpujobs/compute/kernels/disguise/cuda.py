"""The least disguise effort on a GPU."""

import cupy
import numpy as np

from gpujobs.compute.arrays import Array, namespace, on_device_of
from gpujobs.compute.kernels.disguise.definition import SETTLED
from gpujobs.compute.kernels.toolkit.launch import Cost, Kernel, blocks_for

KERNEL = Kernel(__file__, constants={"SETTLED": SETTLED})
SLOT_INSTRUCTIONS = 30  # per slot and cheaper group, with a few steps of Newton's method


def least_disguise(X: Array, groups: Array, centres: np.ndarray, cheaper: np.ndarray, theta: float) -> tuple:
    xp = namespace(X)
    n, width = X.shape
    rows = xp.astype(X, xp.float32, copy=False).T, np.int64(n), width, xp.astype(groups, xp.int32, copy=False)
    tariff = (
        on_device_of(X, centres.astype(np.float64)),
        on_device_of(X, cheaper.astype(np.int32)),
        np.float64(theta),
    )
    found = tuple(cupy.empty(n, dtype) for dtype in ("float64", "int32", "int32"))
    cost = Cost(double=SLOT_INSTRUCTIONS * width * int(cheaper.max(initial=0)))
    KERNEL.launch("least_disguise", blocks_for(n), *rows, *tariff, *found, cost=cost)
    return found
