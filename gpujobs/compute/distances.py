"""Distances between the rows of two small tables, such as centres."""

import numpy as np
import scipy

SMALL_VALUES = 1 << 22


def distances(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return the Euclidean distance from each row of A to each of B, in float64."""
    if A.size * len(B) > SMALL_VALUES:  # below that, importing SciPy would take longer than the work
        return scipy.spatial.distance.cdist(A, B)
    return np.linalg.norm(A[:, None].astype(float) - B, axis=2)


def pair_distances(A: np.ndarray) -> np.ndarray:
    """Return the distance between each two different rows, once."""
    return distances(A, A)[np.triu_indices(len(A), 1)]
