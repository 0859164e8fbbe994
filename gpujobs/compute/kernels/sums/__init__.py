"""The kernel that adds up rows by group, in float64."""

import numpy as np

from gpujobs.compute.arrays import Array, namespace, to_host
from gpujobs.compute.kernels.toolkit.backends import backend_for


def group_sums(values: Array, groups: Array, n_groups: int) -> np.ndarray:
    """Return float64 sums of each group's rows, on the host. Groups outside 0..n_groups-1 are left out."""
    xp = namespace(values)
    if values.ndim == 2:
        columns = values
    else:
        columns = xp.reshape(values, (values.shape[0], 1))
    if columns.dtype != xp.float32:
        columns = xp.astype(columns, xp.float64, copy=False)
    groups = xp.astype(groups, xp.int32, copy=False)
    sums = to_host(backend_for(values, __name__).group_sums(columns, groups, n_groups))
    return sums if values.ndim == 2 else sums[:, 0]


def add_to_groups(sums: np.ndarray, values: np.ndarray, groups: np.ndarray) -> None:
    """Add each host row to its group's row of float64 `sums`. Groups outside `sums` are left out."""
    if values.dtype != np.float32:
        values = values.astype(np.float64, copy=False)
    backend_for(values, __name__).add_to_groups(sums, values, groups.astype(np.int32, copy=False))


def group_counts(groups: Array, n_groups: int) -> np.ndarray:
    """Count each group's rows, on the host. Groups outside 0..n_groups-1 are left out."""
    xp = namespace(groups)
    return group_sums(xp.ones_like(groups, dtype=xp.float32), groups, n_groups).astype(np.int64)
