"""The kernel that evaluates the copula mixture's margins. On a GPU its definition runs as array code."""

import numpy as np

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.toolkit.backends import backend_for


def margin_cdfs(columns: Array, margins: np.ndarray) -> tuple[Array, Array]:
    """Return each value's CDF and each row's sum of log densities, for float64 [variable, row]."""
    return backend_for(columns, __name__, on_gpu="definition").margin_cdfs(columns, margins)
