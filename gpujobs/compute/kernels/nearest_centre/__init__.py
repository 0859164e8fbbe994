"""The kernel that finds each row's nearest centre, and the sums of a Lloyd step."""

from typing import NamedTuple

import numpy as np

from gpujobs.compute.arrays import Array, on_host
from gpujobs.compute.kernels.toolkit.backends import backend_for, compiles


class Nearest(NamedTuple):
    labels: Array  # int32; a tie goes to the first centre
    squared: Array  # float32 squared distance to that centre
    sums: np.ndarray  # weighted, of each centre's rows
    weights: np.ndarray
    inertia: float


def nearest(X: Array, centres: np.ndarray, weights: Array | None = None) -> Nearest:
    """Return each row's nearest centre, with the float64 sums of a Lloyd step. X and weights are float32."""
    centres = np.ascontiguousarray(centres, dtype=np.float32)
    if centres.shape[1] != X.shape[1]:
        raise ValueError(f"rows have {X.shape[1]} columns and centres have {centres.shape[1]}")
    return Nearest(*backend_for(X, __name__).nearest(X, centres, weights))


def nearest_labels(X: Array, centres: np.ndarray) -> Array:
    """Return the labels of `nearest` alone, which is quicker."""
    if centres.shape[1] != X.shape[1]:
        raise ValueError(f"rows have {X.shape[1]} columns and centres have {centres.shape[1]}")
    return backend_for(X, __name__).nearest(
        X, np.ascontiguousarray(centres, np.float32), None, summing=False
    )[0]


def centre_sums(X: Array, centres: np.ndarray, weights: Array | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums and weights of `nearest` alone. On a CPU, repeats on an unchanged array get cheaper.

    The centres may be a stack of sets, which a GPU takes in one launch. The results are then stacks too.
    """
    centres = np.ascontiguousarray(centres, np.float32)
    if centres.shape[-1] != X.shape[1]:
        raise ValueError(f"rows have {X.shape[1]} columns and centres have {centres.shape[-1]}")
    if not on_host(X):
        sums, totals = backend_for(X, __name__).centre_sums(
            X, centres.reshape(-1, *centres.shape[-2:]), weights
        )
        return sums.reshape(centres.shape), totals.reshape(centres.shape[:-1])
    if centres.ndim == 3:
        sums, totals = zip(*(centre_sums(X, one_set, weights) for one_set in centres), strict=True)
        return np.stack(sums), np.stack(totals)
    if compiles():
        from gpujobs.compute.kernels.nearest_centre import cpu_bounds

        return cpu_bounds.centre_sums(X, centres, weights)
    return nearest(X, centres, weights)[2:4]
