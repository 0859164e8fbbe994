"""The sums of offsets in plain NumPy."""

import numpy as np

from gpujobs.compute.arrays import row_blocks, row_squares
from gpujobs.compute.kernels.sums.definition import group_sums


def offset_sums(X: np.ndarray, cluster: np.ndarray, centres: np.ndarray, mean: np.ndarray) -> tuple:
    k, width = centres.shape
    sums = np.zeros((k, 3 + 3 * width))
    for block in row_blocks(X):
        offset = X[block] - centres[np.maximum(cluster[block], 0)]
        distance = np.sqrt(row_squares(offset))[:, None]
        to_mean = np.sqrt(row_squares(X[block] - mean))[:, None]
        direction = offset / np.maximum(distance, 1e-30)
        terms = [np.ones_like(distance), distance, to_mean, offset, offset * offset, direction]
        sums += group_sums(np.hstack(terms), cluster[block], k)
    return *sums[:, :3].T, *np.split(sums[:, 3:], 3, axis=1)
