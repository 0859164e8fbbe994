"""The sums of offsets on a GPU."""

import cupy
import numpy as np

from gpujobs.compute.arrays import Array, to_host
from gpujobs.compute.kernels.sums.cuda import add_parts, group_sums, plan_parts
from gpujobs.compute.kernels.toolkit.launch import Cost, Kernel, blocks_for

KERNEL = Kernel(__file__)


def offset_sums(X: Array, cluster: Array, centres: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, ...]:
    n, width = X.shape
    k = len(centres)
    cluster = cluster.astype(np.int32, copy=False)
    points = cupy.asarray(np.vstack([centres, mean]))
    lengths = cupy.empty((n, 3), np.float32)
    arguments = X, n, width, cluster, points, points[k], lengths
    KERNEL.launch("offset_lengths", blocks_for(n), *arguments, cost=Cost(8 * width))

    parts, launches = plan_parts(n, 3 * k * width)
    sums = cupy.zeros((parts, k, 3, width), np.float64)
    for rows in launches:
        count = rows.stop - rows.start
        inputs = X[rows], count, width, cluster[rows], points, k, lengths[rows], parts, sums
        cost = Cost(30 * count / parts, 6 * count / parts)
        KERNEL.launch("offset_sums", blocks_for(parts * width), *inputs, cost=cost)
    return *to_host(group_sums(lengths, cluster, k)).T, *to_host(add_parts(sums)).transpose(1, 0, 2)
