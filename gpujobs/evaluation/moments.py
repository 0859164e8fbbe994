"""The sums that the linear-time validity indices need: two passes over labelled shards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpujobs.compute.arrays import Array, look_up, namespace, row_blocks, row_squares
from gpujobs.compute.columns import Clustered
from gpujobs.compute.kernels import group_counts, group_sums, nearest
from gpujobs.compute.shards import Shards


@dataclass(frozen=True)
class Moments:
    """By cluster. Distances are Euclidean, from a row to its own centroid."""

    sizes: np.ndarray
    centroids: np.ndarray
    squares: np.ndarray  # [cluster, slot] sums of squared offsets
    distances: np.ndarray  # sums
    to_mean: np.ndarray  # sums of distances to the mean of all rows

    def occupied(self) -> "Moments":
        """Leave out the clusters that have no rows."""
        return Moments(*(column[self.sizes > 0] for column in vars(self).values()))

    @property
    def mean(self) -> np.ndarray:
        """Give the mean of all rows."""
        return self.sizes @ self.centroids / self.sizes.sum()


def _sums(shard: Clustered, k: int) -> tuple[np.ndarray, np.ndarray]:
    return group_counts(shard["cluster"], k), group_sums(shard["X"], shard["cluster"], k)


def offsets(X: Array, cluster: Array, centroids: np.ndarray) -> Array:
    """Give each row less its centroid. Rows of cluster -1 get a meaningless value."""
    return X - look_up(centroids, namespace(cluster).maximum(cluster, 0))


def _residuals(shard: Clustered, centroids: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, ...]:
    X, cluster, k = shard["X"], shard["cluster"], len(centroids)
    xp, squares, distances = namespace(X), np.zeros(centroids.shape), np.zeros(k)
    for block in row_blocks(X):
        offset = offsets(X[block, :], cluster[block], centroids)
        squares += group_sums(offset * offset, cluster[block], k)
        distances += group_sums(xp.sqrt(row_squares(offset)), cluster[block], k)
    return squares, distances, group_sums(xp.sqrt(nearest(X, mean[None]).squared), cluster, k)


def moments(labelled: Shards[Clustered], k: int) -> Moments:
    """Measure each cluster's size, centroid and spread. Rows of cluster -1 are left out."""
    sizes, sums = labelled.total(_sums, k)
    centroids = sums / np.maximum(sizes, 1)[:, None]
    mean = sums.sum(axis=0) / max(sizes.sum(), 1)
    return Moments(sizes, centroids, *labelled.total(_residuals, centroids.astype(np.float32), mean))


def explained(bins: Sequence[Moments], sizes: Sequence[float]) -> float:
    """Give R², the share of the sum of squares that lies between clusters. Each bin stands for its size in
    rows."""
    scales = [size / bin.sizes.sum() for bin, size in zip(bins, sizes, strict=True)]
    weights = np.concatenate([scale * bin.sizes for bin, scale in zip(bins, scales, strict=True)])
    centroids = np.vstack([bin.centroids for bin in bins])
    between = weights @ np.square(centroids - weights @ centroids / weights.sum()).sum(axis=1)
    within = sum(scale * bin.squares.sum() for bin, scale in zip(bins, scales, strict=True))
    return float(between / (between + within)) if between else 0.0
