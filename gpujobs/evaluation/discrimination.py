"""How well patterns can be told apart (Kim, Ko, Song and Choi, section 4)."""

from collections.abc import Sequence

import numpy as np
import scipy

from gpujobs.compute.distances import pair_distances
from gpujobs.evaluation.moments import Moments


def cosine_similarities(bins: Sequence[Moments]) -> np.ndarray:
    """Return the cosine between each two centroids.

    One that is all zero has no direction, and is left out.
    """
    centroids = np.vstack([moments.occupied().centroids for moments in bins])
    centroids = centroids[centroids.any(axis=1)]
    return 1 - pair_distances(centroids / np.linalg.norm(centroids, axis=1, keepdims=True)) ** 2 / 2


def discrimination(bins: Sequence[Moments], sizes: Sequence[int]) -> dict[str, float]:
    """Sum up the rows' distances to their centroids, and the centroids' similarity.

    `sizes` are the bins' true ones.
    """
    means = [(m.distances.sum() / m.sizes.sum(), m.squares.sum() / m.sizes.sum()) for m in bins]
    mean, square = np.average(means, axis=0, weights=sizes)
    cosines = cosine_similarities(bins)
    return {
        "error_distance_sum": mean * sum(sizes),
        "error_distance_mean": mean,
        "error_distance_std": np.sqrt(max(square - mean**2, 0)),
        "cosine_mean": cosines.mean() if len(cosines) else np.nan,
        "cosine_max": cosines.max() if len(cosines) else np.nan,
    }


def less_alike_p(bins: Sequence[Moments], baseline: Sequence[Moments]) -> float:
    """Return the one-sided Mann-Whitney p-value that these centroids are less alike than the baseline's."""
    ours = cosine_similarities(bins)
    theirs = cosine_similarities(baseline)
    if len(ours) and len(theirs):
        return float(scipy.stats.mannwhitneyu(ours, theirs, alternative="less").pvalue)
    return np.nan
