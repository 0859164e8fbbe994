"""The kernel that evaluates the copula mixture's margins on the host. On a GPU, copula_mixture does."""

import numpy as np

from gpujobs.compute.kernels.toolkit.backends import backend_for


def margin_cdfs(columns: np.ndarray, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each value's CDF and each row's sum of log densities, for float64 [variable, row]."""
    return backend_for(columns, __name__).margin_cdfs(columns, margins)
