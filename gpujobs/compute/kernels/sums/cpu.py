"""Sums by group on the CPU."""

import numpy as np

from gpujobs.compute.kernels.toolkit.jit import compiled, frozen
from gpujobs.compute.kernels.toolkit.lanes import LANES, accumulate, load_first
from gpujobs.compute.kernels.toolkit.tiles import padded


@compiled
def _group_sums(values: np.ndarray, groups: np.ndarray, sums: np.ndarray) -> None:
    for i in range(len(groups)):
        if 0 <= groups[i] < len(sums):
            target = sums[groups[i]]
            source = values[i]
            for column in range(len(source)):
                target[column] += source[column]


@compiled
def _wide_group_sums(values: np.ndarray, groups: np.ndarray, sums: np.ndarray) -> None:
    """Add up float32 rows a vector at a time, since they are too short for the compiler to do so."""
    width = values.shape[1]
    for i in range(len(groups)):
        if 0 <= groups[i] < len(sums):
            for slot in range(0, width, LANES):
                part = load_first(values, i * width + slot, width - slot)
                accumulate(sums, groups[i] * sums.shape[1] + slot, part, 1.0)


def group_sums(values: np.ndarray, groups: np.ndarray, n_groups: int) -> np.ndarray:
    width = values.shape[1]
    wide = values.dtype == np.float32 and width >= LANES
    sums = np.zeros((n_groups, padded(width) if wide else width))
    (_wide_group_sums if wide else _group_sums)(frozen(values), frozen(groups), sums)
    return sums[:, :width]


def add_to_groups(sums: np.ndarray, values: np.ndarray, groups: np.ndarray) -> None:
    _group_sums(frozen(values), frozen(groups), sums)
