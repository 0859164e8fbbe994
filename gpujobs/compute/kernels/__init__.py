"""The hot loops. Each has its forms behind one function: NumPy, Numba and, for the main three, CUDA C.

The NumPy form is the definition, the tests' oracle and the fallback.
"""

import warnings
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from gpujobs.compute.arrays import Array, current_form, namespace, on_host, to_host


class Nearest(NamedTuple):
    labels: Array  # int32; a tie goes to the first centre
    squared: Array  # float32 squared distance to that centre
    sums: np.ndarray  # weighted, of each centre's rows
    weights: np.ndarray
    inertia: float


class Pairs(NamedTuple):
    sums: Array  # [query, cluster]: the sum of distances to the cluster's rows
    nearest_other: Array  # the least distance to a row of another cluster
    farthest_own: Array
    symmetry: Array  # the least ‖u + v‖/(‖u‖ + ‖v‖) in its cluster; u, v are offsets from the centroid


@cache
def numba_works() -> bool:
    try:
        import_module("numba")
    except (ImportError, OSError) as error:
        warnings.warn(f"Numba does not load ({error}); using the slower NumPy kernels.", stacklevel=2)
        return False
    return True


def _compiled() -> bool:
    return current_form() != "numpy" and numba_works()


def _kernel(name: str, array: Array, numba_module: str) -> Any:
    on_cpu = numba_module if _compiled() else "reference"
    module = on_cpu if on_host(array) else "cuda"
    return getattr(import_module(f"{__name__}.{module}"), name)


def _array_kernel(name: str, array: Array, module: str) -> Any:
    """For a kernel with no CUDA C: its definition is array code, which runs on GPUs too."""
    prefix = "numba_" if on_host(array) and _compiled() else ""
    return getattr(import_module(f"{__name__}.{prefix}{module}"), name)


def nearest(X: Array, centres: np.ndarray, weights: Array | None = None) -> Nearest:
    """Each row's nearest centre, with the float64 sums of a Lloyd step. X and weights are float32."""
    centres = np.ascontiguousarray(centres, dtype=np.float32)
    if centres.shape[1] != X.shape[1]:
        raise ValueError(f"rows have {X.shape[1]} columns and centres have {centres.shape[1]}")
    return Nearest(*_kernel("nearest", X, "numba_nearest")(X, centres, weights))


def centre_sums(X: Array, centres: np.ndarray, weights: Array | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The sums and weights of `nearest` alone. On a CPU, repeats on an unchanged array get cheaper."""
    if on_host(X) and _compiled() and centres.shape[1] == X.shape[1]:
        return _kernel("centre_sums", X, "numba_lloyd")(X, np.ascontiguousarray(centres, np.float32), weights)
    return nearest(X, centres, weights)[2:4]


def group_sums(values: Array, groups: Array, n_groups: int) -> np.ndarray:
    """Float64 sums of the rows of each group, on the host. Groups outside 0..n_groups-1 are left out."""
    xp = namespace(values)
    columns = values if values.ndim == 2 else xp.reshape(values, (values.shape[0], 1))
    if columns.dtype != xp.float32:
        columns = xp.astype(columns, xp.float64, copy=False)
    groups = xp.astype(groups, xp.int32, copy=False)
    sums = to_host(_kernel("group_sums", values, "numba_nearest")(columns, groups, n_groups))
    return sums if values.ndim == 2 else sums[:, 0]


def group_counts(groups: Array, n_groups: int) -> np.ndarray:
    xp = namespace(groups)
    return group_sums(xp.ones_like(groups, dtype=xp.float32), groups, n_groups).astype(np.int64)


def pair_reduce(X: Array, starts: np.ndarray, radii: Array, first: int, last: int) -> Pairs:
    """Reduce the distances from rows first..last-1 to all rows, without holding them.

    Rows are sorted by cluster: cluster c is X[starts[c]:starts[c + 1]]. `radii` (float32) are the rows'
    distances to their centroids.
    """
    return Pairs(*_kernel("pair_reduce", X, "numba_pairs")(X, starts.astype(np.int32), radii, first, last))


def vine_log_density(U: Array, table: np.ndarray) -> tuple[Array, Array]:
    """The copula log density of float64 U [variable, row], under a vine from `vine_table`.

    Also returns each variable's conditional probability, given those before it.
    """
    return _kernel("vine_log_density", U, "numba_vine")(U, table)


def pair_log_densities(uv: np.ndarray, table: np.ndarray) -> np.ndarray:
    """[pair, row], for rival pair copulas on the same host rows."""
    if _compiled():
        return _kernel("pair_log_densities", uv, "numba_vine")(uv, table)
    return np.stack([vine_log_density(uv, pair[None])[0] for pair in table])


def margin_cdfs(columns: Array, margins: np.ndarray) -> tuple[Array, Array]:
    """For float64 [variable, row]: each value's CDF, and each row's sum of log densities."""
    return _array_kernel("margin_cdfs", columns, "margins")(columns, margins)


def least_disguise(
    X: Array, groups: Array, centres: np.ndarray, cheaper: np.ndarray, theta: float
) -> tuple[Array, Array, Array]:
    """Each row's least effort to pass as a cheaper group, that group, and the cheapest within `theta`.

    Groups are in order of rate, and the first `cheaper[g]` cost less than g. With none, the effort is
    infinite and the groups are -1.
    """
    return _array_kernel("least_disguise", X, "disguise")(X, groups, centres, cheaper, theta)
