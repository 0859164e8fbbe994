"""The sums of offsets as array code, for any device."""

import numpy as np

from gpujobs.compute.arrays import Array, look_up, namespace, on_device_of, row_blocks, row_squares
from gpujobs.compute.kernels.sums import group_sums


def offset_sums(X: Array, cluster: Array, centres: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, ...]:
    xp = namespace(X)
    k, width = centres.shape
    sums = np.zeros((k, 3 + 3 * width))
    for block in row_blocks(X):
        offset = X[block, :] - look_up(centres, xp.maximum(cluster[block], 0))
        distance = xp.sqrt(row_squares(offset))[:, None]
        to_mean = xp.sqrt(row_squares(X[block, :] - on_device_of(X, mean)))[:, None]
        direction = offset / xp.maximum(distance, 1e-30)
        terms = [xp.ones_like(distance), distance, to_mean, offset, offset * offset, direction]
        sums += group_sums(xp.concat(terms, axis=1), cluster[block], k)
    return *sums[:, :3].T, *np.split(sums[:, 3:], 3, axis=1)
