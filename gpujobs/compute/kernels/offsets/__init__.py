"""The kernel that adds up how rows lie about their clusters' centres."""

from typing import NamedTuple

import numpy as np

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.toolkit.backends import backend_for


class OffsetSums(NamedTuple):
    """Float64 sums by cluster. An offset is a row less its centre."""

    sizes: np.ndarray
    distances: np.ndarray  # the offsets' lengths
    to_mean: np.ndarray  # the distances to one point, which is the same for all clusters
    offsets: np.ndarray  # [cluster, slot]
    squares: np.ndarray
    directions: np.ndarray  # the offsets at unit length


def offset_sums(X: Array, cluster: Array, centres: np.ndarray, mean: np.ndarray) -> OffsetSums:
    """Add up the offsets of float32 rows from their centres. Rows of cluster -1 are left out."""
    backend = backend_for(X, __name__)
    return OffsetSums(*backend.offset_sums(X, cluster, centres.astype(np.float32), mean.astype(np.float32)))
