"""The sums that the linear-time validity indices need."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpujobs.compute.arrays import Array, look_up, namespace
from gpujobs.compute.columns import Clustered
from gpujobs.compute.kernels import group_counts, group_sums
from gpujobs.compute.kernels.offsets import OffsetSums, offset_sums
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
        return self.of_clusters(np.flatnonzero(self.sizes))

    def of_clusters(self, clusters: np.ndarray) -> "Moments":
        """Return the moments of these clusters, in this order."""
        return Moments(*(column[clusters] for column in vars(self).values()))

    @property
    def mean(self) -> np.ndarray:
        """Return the mean of all rows."""
        return self.sizes @ self.centroids / self.sizes.sum()


def offsets(X: Array, cluster: Array, centroids: np.ndarray) -> Array:
    """Return each row less its centroid. Rows of cluster -1 get a meaningless value."""
    return X - look_up(centroids, namespace(cluster).maximum(cluster, 0))


class Centroids(NamedTuple):
    """The points about which a pass adds up its rows' offsets."""

    sizes: np.ndarray
    by_cluster: np.ndarray
    overall: np.ndarray

    def sums_of(self, shard: Clustered) -> OffsetSums:
        """Add up one shard's offsets."""
        return offset_sums(shard["X"], shard["cluster"], self.by_cluster, self.overall)


def _sums(shard: Clustered, k: int) -> tuple[np.ndarray, np.ndarray]:
    return group_counts(shard["cluster"], k), group_sums(shard["X"], shard["cluster"], k)


def centroids_of(labelled: Shards[Clustered], k: int) -> Centroids:
    """Compute each cluster's size and mean, and the mean of all. Rows of cluster -1 are left out."""
    sizes, sums = labelled.sum(_sums, k)
    return Centroids(sizes, sums / np.maximum(sizes, 1)[:, None], sums.sum(axis=0) / max(sizes.sum(), 1))


def moments(labelled: Shards[Clustered], k: int) -> Moments:
    """Measure each cluster's size, centroid and spread, in two passes."""
    centroids = centroids_of(labelled, k)
    sums = labelled.sum(centroids.sums_of)
    return Moments(centroids.sizes, centroids.by_cluster, sums.squares, sums.distances, sums.to_mean)


def moments_from_scan(sums: OffsetSums, pilot: Centroids, sample: Clustered) -> Moments:
    """Move one scan's sums from a pilot sample's centroids to the true ones.

    Sizes, centroids and squares are exact. Sums of distances are moved to first order, and `sample`, which
    has rows of every cluster, estimates the small remainder.
    """
    sizes = sums.sizes.astype(np.int64)
    shift = sums.offsets / np.maximum(sizes, 1)[:, None]
    centroids = pilot.by_cluster.astype(np.float32) + shift
    mean = sizes @ centroids / max(sizes.sum(), 1)
    squares = np.maximum(sums.squares - sizes[:, None] * shift**2, 0)

    def moved(some: OffsetSums) -> np.ndarray:
        return some.distances - np.sum(shift * some.directions, axis=1)

    before = pilot.sums_of(sample)
    after = Centroids(sizes, centroids, mean).sums_of(sample)
    weights = sizes / np.maximum(after.sizes, 1)
    distances = np.maximum(moved(sums) + weights * (after.distances - moved(before)), 0)
    to_mean = sums.to_mean + weights * (after.to_mean - before.to_mean)
    return Moments(sizes, centroids, squares, distances, to_mean)


def explained(bins: Sequence[Moments], sizes: Sequence[float]) -> float:
    """Return R², the share of the sum of squares that lies between clusters.

    Each bin stands for its size in rows.
    """
    scales = [size / bin.sizes.sum() for bin, size in zip(bins, sizes, strict=True)]
    weights = np.concatenate([scale * bin.sizes for bin, scale in zip(bins, scales, strict=True)])
    centroids = np.vstack([bin.centroids for bin in bins])
    between = weights @ np.square(centroids - weights @ centroids / weights.sum()).sum(axis=1)
    within = sum(scale * bin.squares.sum() for bin, scale in zip(bins, scales, strict=True))
    if not between:
        return 0.0
    return float(between / (between + within))
