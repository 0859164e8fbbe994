"""This kernel finds the least effort to pass as a cheaper group."""

import numpy as np

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.toolkit.backends import backend_for


def least_disguise(
    X: Array, groups: Array, centres: np.ndarray, cheaper: np.ndarray, theta: float
) -> tuple[Array, Array, Array]:
    """Give each row's least effort to pass as a cheaper group, that group, and the cheapest within
    `theta`.

    Groups are in order of rate, and the first `cheaper[g]` cost less than g. With none, the effort is
    infinite and the groups are -1.
    """
    return backend_for(X, __name__).least_disguise(X, groups, centres, cheaper, theta)
