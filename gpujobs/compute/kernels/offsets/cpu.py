"""The sums of offsets on the CPU, in one reading of each row."""

import numpy as np

from gpujobs.compute.kernels.toolkit.jit import compiled, frozen
from gpujobs.compute.kernels.toolkit.lanes import LANES, accumulate, fma, lane_sum, load_first, splat
from gpujobs.compute.kernels.toolkit.tiles import padded


@compiled
def _add_offsets(
    X: np.ndarray,
    cluster: np.ndarray,
    centres: np.ndarray,
    mean: np.ndarray,
    lengths: np.ndarray,
    sums: np.ndarray,
) -> None:
    width = X.shape[1]
    stride = sums.shape[2]
    for i in range(len(cluster)):
        c = cluster[i]
        if c < 0:
            continue
        to_centre = splat(0.0)
        to_mean = splat(0.0)
        for slot in range(0, width, LANES):
            row = load_first(X, i * width + slot, width - slot)
            offset = row - load_first(centres, c * width + slot, width - slot)
            to_centre = fma(offset, offset, to_centre)
            offset = row - load_first(mean, slot, width - slot)
            to_mean = fma(offset, offset, to_mean)
        distance = np.sqrt(lane_sum(to_centre))
        lengths[c, 0] += 1
        lengths[c, 1] += distance
        lengths[c, 2] += np.sqrt(lane_sum(to_mean))
        inverse = 1.0 / max(distance, 1e-30)
        for slot in range(0, width, LANES):
            row = load_first(X, i * width + slot, width - slot)
            offset = row - load_first(centres, c * width + slot, width - slot)
            accumulate(sums, 3 * c * stride + slot, offset, 1.0)
            accumulate(sums, (3 * c + 1) * stride + slot, offset * offset, 1.0)
            accumulate(sums, (3 * c + 2) * stride + slot, offset, inverse)


def offset_sums(
    X: np.ndarray, cluster: np.ndarray, centres: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, ...]:
    k, width = centres.shape
    lengths = np.zeros((k, 3))
    sums = np.zeros((k, 3, padded(width)))
    cluster = cluster.astype(np.int32, copy=False)
    _add_offsets(frozen(X), frozen(cluster), frozen(centres), frozen(mean), lengths, sums)
    return *lengths.T, *sums[:, :, :width].swapaxes(0, 1)
