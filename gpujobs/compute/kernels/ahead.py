"""A program that compiles the kernels that a clustering needs last, while the job compiles the first."""

import numpy as np

from gpujobs.compute.kernels import group_sums
from gpujobs.compute.kernels.offsets import offset_sums
from gpujobs.compute.kernels.pairwise import pair_reduce_once

if __name__ == "__main__":
    X = np.eye(24, dtype=np.float32)
    groups = np.zeros(24, np.int32)
    pair_reduce_once(X, np.array([0, 24]), X[0], 0, 24)
    offset_sums(X, groups, X, X[0])
    for values in (X, X[0], X.astype(float)):
        group_sums(values, groups, 1)
