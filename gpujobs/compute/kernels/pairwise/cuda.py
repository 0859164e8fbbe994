"""The pairwise reduction on a GPU."""

from collections.abc import Sequence

import cupy
import numpy as np

from gpujobs.compute.arrays import Array, device_bytes
from gpujobs.compute.kernels.pairwise import Partition
from gpujobs.compute.kernels.sums.cuda import add_parts
from gpujobs.compute.kernels.toolkit.launch import SCRATCH_BYTES, THREADS, Cost, Kernel, aligned, blocks_for

STRETCH = 64  # rows whose distances a thread holds at a time
ENDS_RUN = STRETCH
CLUSTER_UNIT = 2 * STRETCH
KERNEL = Kernel(
    __file__, ["toolkit/tiles.cuh"], {"STRETCH": STRETCH, "ENDS_RUN": ENDS_RUN, "CLUSTER_UNIT": CLUSTER_UNIT}
)
SPANS = 16  # blocks that share the same queries, so that few queries still fill a GPU
MAX_SPAN = 8192  # rows, so that one block ends soon


def _visits(clusters: np.ndarray) -> np.ndarray:
    """Return the order in which each partition visits each stretch, in the form that kernel.cu describes."""
    stretches = clusters.reshape(-1, STRETCH)
    keys = stretches * CLUSTER_UNIT + np.arange(STRETCH, dtype=np.int32)
    visits = np.sort(keys.view(np.uint32), axis=1).view(np.int32)  # as unsigned, absent rows come last
    is_last = np.diff(visits // CLUSTER_UNIT, axis=1, append=-1) != 0
    visits[is_last] |= ENDS_RUN
    return visits


def pair_reduce_shared(X: Array, partitions: Sequence[Partition], first: int, last: int) -> list[tuple]:
    n, width = X.shape
    count = len(partitions)
    starts = np.cumsum([0, *(partition.k for partition in partitions)]).tolist()
    clusters = np.full((count, -(-n // STRETCH) * STRETCH), -1, np.int32)  # [partition, row]
    radii = np.zeros(clusters.shape, np.float32)
    for number, partition in enumerate(partitions):
        clusters[number, partition.rows] = starts[number] + partition.cluster
        radii[number, partition.rows] = partition.radii

    span = min(STRETCH * -(-n // (STRETCH * SPANS)), MAX_SPAN)
    spans = -(-n // span)
    inputs = aligned(X), n, span, count, starts[-1], *map(cupy.asarray, (_visits(clusters), clusters, radii))
    cost = Cost(span * (2.5 * width + 20 * count), span * count / 2)
    room = max(SCRATCH_BYTES, device_bytes() // 64)
    step = THREADS * max(room // (8 * spans * starts[-1] * THREADS), 1)
    sums = cupy.empty((starts[-1], last - first), np.float64)
    extremes = cupy.empty((count, 3, last - first), np.float64)
    for done in range(0, last - first, step):
        queries = min(step, last - first - done)
        span_sums = cupy.zeros((spans, starts[-1], queries), np.float64)
        span_extremes = cupy.empty((spans, count, 3, queries), np.float32)
        arguments = *inputs, first + done, queries, span_sums, span_extremes
        KERNEL.launch("pair_reduce", blocks_for(queries) * spans, *arguments, cost=cost, width=width)
        sums[:, done : done + queries] = add_parts(span_sums)
        extremes[:, :, done : done + queries] = span_extremes.min(axis=0)

    farthest = -extremes[:, 1]
    symmetry = cupy.sqrt(cupy.maximum(extremes[:, 2], 0))
    return [
        (sums[starts[number] : starts[number + 1]].T, extremes[number, 0], farthest[number], symmetry[number])
        for number in range(count)
    ]
