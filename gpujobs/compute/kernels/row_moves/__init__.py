"""The kernel that improves a k-means partition by moving single rows (Hartigan and Wong, 1979).

Each move depends on the one before, so it runs on the host alone.
"""

from typing import NamedTuple

import numpy as np

from gpujobs.compute.kernels.toolkit.backends import backend_for


class LocalOptimum(NamedTuple):
    centres: np.ndarray
    inertia: float
    distances: int  # about how many were computed


def move_rows(X: np.ndarray, centres: np.ndarray) -> LocalOptimum:
    """Give each float32 row its nearest centre, and then move rows until no move lowers the inertia."""
    return LocalOptimum(*backend_for(X, __name__).move_rows(X, centres.astype(np.float32)))
