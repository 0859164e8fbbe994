"""The kernel that gives the log density of a C-vine copula."""

import numpy as np

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.toolkit.backends import backend_for, compiles


def vine_log_density(U: Array, table: np.ndarray) -> tuple[Array, Array]:
    """Return the copula log density of float64 U [variable, row], under a vine from `vine_table`.

    Also returns each variable's conditional probability, given those before it.
    """
    return backend_for(U, __name__).vine_log_density(U, table)


def pair_log_densities(uv: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return the log densities [pair, row] of rival pair copulas on the same host rows."""
    if compiles():
        return backend_for(uv, __name__).pair_log_densities(uv, table)
    return np.stack([vine_log_density(uv, pair[None])[0] for pair in table])
