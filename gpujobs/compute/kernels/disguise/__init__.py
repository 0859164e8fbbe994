"""The kernel that finds the least effort to pass as a cheaper group."""

import numpy as np

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.toolkit.backends import backend_for


def least_disguise(
    X: Array, groups: Array, centres: np.ndarray, cheaper: np.ndarray, theta: float
) -> tuple[Array, Array, Array]:
    """Return each row's minimum effort to pass as a cheaper group.

    Also return that group, and the cheapest group within `theta`.

    Groups are in order of rate, and the first `cheaper[g]` cost less than g. With none, the effort is
    infinite and the groups are -1.
    """
    return backend_for(X, __name__).least_disguise(X, groups, centres, cheaper, theta)
