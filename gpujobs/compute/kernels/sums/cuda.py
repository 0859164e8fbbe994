"""Sums by group on a GPU."""

import numpy as np

from gpujobs.compute.arrays import Array, namespace
from gpujobs.compute.kernels.toolkit.launch import Kernel, zeros_beside

KERNEL = Kernel(__file__)
SUM_SPAN = 1 << 14  # values a block


def group_sums(values: Array, groups: Array, n_groups: int, weights: Array | None = None) -> Array:
    n, width = values.shape
    sums = zeros_beside(values, (n_groups, values.shape[1]), "float64")
    name = "group_sums32" if values.dtype == namespace(values).float32 else "group_sums64"
    weighting = (zeros_beside(values, 1, "float32"), 0) if weights is None else (weights, 1)
    arguments = values, np.int64(n), width, groups, int(n_groups), *weighting, SUM_SPAN, sums
    KERNEL.launch(name, -(-n * width // SUM_SPAN), *arguments)
    return sums
