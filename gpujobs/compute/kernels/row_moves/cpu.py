"""Hartigan's moves on the CPU.

In each round, a matrix product finds the rows near a border. Those are then moved until none gains.
"""

import numpy as np

from gpujobs.compute.kernels.row_moves.definition import MAX_ROUNDS, MIN_GAIN
from gpujobs.compute.kernels.toolkit.jit import compiled, frozen, inlined
from gpujobs.compute.kernels.toolkit.lanes import LANES, fma, lane_sum, load_first, splat

NEAR_BORDER = 1.1  # the cost of a row's second cluster, against its own
MAX_PASSES = 4  # of a round, after which other rows have come near a border
PRODUCT_SPEED = 4  # of a distance in a matrix product, against one by itself


@inlined
def _squared(X: np.ndarray, row: int, centres: np.ndarray, cluster: int) -> float:
    width = X.shape[1]
    total = splat(0.0)
    for slot in range(0, width, LANES):
        values = load_first(X, row * width + slot, width - slot)
        offset = values - load_first(centres, cluster * width + slot, width - slot)
        total = fma(offset, offset, total)
    return lane_sum(total)


@inlined
def _add_row(
    X: np.ndarray, row: int, cluster: int, sign: int, sums: np.ndarray, sizes: np.ndarray, centres: np.ndarray
) -> None:
    sizes[cluster] += sign
    share = 1 / max(sizes[cluster], 1)
    for slot in range(X.shape[1]):
        sums[cluster, slot] += sign * X[row, slot]
        centres[cluster, slot] = sums[cluster, slot] * share


@compiled
def _add_rows(
    X: np.ndarray, labels: np.ndarray, centres: np.ndarray, sums: np.ndarray, sizes: np.ndarray
) -> None:
    for row in range(len(X)):
        total = sums[labels[row]]
        values = X[row]
        sizes[labels[row]] += 1
        for slot in range(len(values)):
            total[slot] += values[slot]
    for cluster in range(len(centres)):
        for slot in range(X.shape[1]):
            centres[cluster, slot] = sums[cluster, slot] / max(sizes[cluster], 1)


@compiled
def _near_borders(
    squared: np.ndarray, labels: np.ndarray, sizes: np.ndarray, costs: np.ndarray, rivals: np.ndarray
) -> float:
    """Set the rival cluster of each row near a border, and -1 for the others. Return the inertia."""
    for cluster in range(len(sizes)):
        share = np.float32(sizes[cluster] / (sizes[cluster] + 1))
        for row in range(len(labels)):
            cost = squared[cluster, row] * share
            is_better = (cost < costs[row]) & (labels[row] != cluster)
            costs[row] = cost if is_better else costs[row]
            rivals[row] = cluster if is_better else rivals[row]
    inertia = 0.0
    for row in range(len(labels)):
        home = labels[row]
        inertia += squared[home, row]
        if costs[row] * (sizes[home] - 1) >= squared[home, row] * sizes[home] * NEAR_BORDER:
            rivals[row] = -1
    return inertia


@compiled
def _move_rows(
    X: np.ndarray,
    near: np.ndarray,
    rivals: np.ndarray,
    labels: np.ndarray,
    centres: np.ndarray,
    sums: np.ndarray,
    sizes: np.ndarray,
) -> int:
    """Move rows between their clusters and their rivals. Return the number of passes that moved any."""
    for passes in range(MAX_PASSES):
        moved = False
        for row in near:
            home = labels[row]
            rival = rivals[row]
            staying = _squared(X, row, centres, home) * sizes[home] * (sizes[rival] + 1)
            joining = _squared(X, row, centres, rival) * sizes[rival] * (sizes[home] - 1)
            if joining < staying * (1 - MIN_GAIN) and sizes[home] > 1:
                _add_row(X, row, home, -1, sums, sizes, centres)
                _add_row(X, row, rival, 1, sums, sizes, centres)
                labels[row] = rival
                rivals[row] = home
                moved = True
        if not moved:
            return passes
    return MAX_PASSES


def move_rows(X: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, float, int]:
    X = frozen(X)
    # With two more columns, one product gives the squared distances.
    columns = np.vstack([X.T, np.ones(len(X), np.float32), np.einsum("ij,ij->i", X, X)])
    factors = np.ones((len(centres), len(columns)), np.float32)

    def squared() -> np.ndarray:
        factors[:, :-2] = -2 * centres
        factors[:, -2] = np.einsum("ij,ij->i", centres, centres)
        return factors @ columns

    labels = squared().argmin(axis=0).astype(np.int32)
    sums = np.zeros(centres.shape)
    sizes = np.zeros(len(centres))
    _add_rows(X, labels, centres, sums, sizes)
    distances = 0
    for _ in range(MAX_ROUNDS):
        rivals = np.full(len(X), -1, np.int32)
        inertia = _near_borders(squared(), labels, sizes, np.full(len(X), np.inf, np.float32), rivals)
        near = np.flatnonzero(rivals >= 0)
        passes = _move_rows(X, near, rivals, labels, centres, sums, sizes)
        distances += len(X) * len(centres) // PRODUCT_SPEED + 2 * len(near) * (passes + 1)
        if not passes:
            break
    return centres, inertia, distances
