"""Sums by group on a GPU."""

import numpy as np

from gpujobs.compute.arrays import Array, namespace
from gpujobs.compute.kernels.toolkit.launch import NULL, Kernel, zeros_on_device_of

KERNEL = Kernel(__file__)
SPAN = 512  # rows per block


def group_sums(
    values: Array, groups: Array, n_groups: int, weights: Array | None = None, counted: bool = False
) -> Array:
    """Add up rows by `groups`, which may go through them several times. `counted` adds the weights' sums."""
    n, width = values.shape
    count = groups.shape[0]
    sums = zeros_on_device_of(values, (n_groups, width + counted), "float64")
    name = "group_sums32" if values.dtype == namespace(values).float32 else "group_sums64"
    rows = values, np.int64(n), width, groups, np.int64(count), int(n_groups)
    weighting = (NULL, 0) if weights is None else (weights, 1)
    KERNEL.launch(name, -(-count // SPAN), *rows, *weighting, int(counted), SPAN, sums)
    return sums
