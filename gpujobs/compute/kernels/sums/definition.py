"""Sums by group in plain NumPy."""

import numpy as np


def group_sums(values: np.ndarray, groups: np.ndarray, n_groups: int) -> np.ndarray:
    inside = (groups >= 0) & (groups < n_groups)
    groups = np.where(inside, groups, n_groups)
    return np.stack([np.bincount(groups, column, n_groups + 1)[:-1] for column in values.T], axis=1)


def add_to_groups(sums: np.ndarray, values: np.ndarray, groups: np.ndarray) -> None:
    inside = (groups >= 0) & (groups < len(sums))
    np.add.at(sums, groups[inside], values[inside])
