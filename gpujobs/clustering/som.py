"""Self-organising maps in batch form, alone and as a first stage for k-means."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Self

import numpy as np

from gpujobs.clustering.base import DISTANCE_SECONDS, Clusterer, distinct_rows, from_options
from gpujobs.clustering.kmeans import KMeans
from gpujobs.clustering.lloyd import step_sums
from gpujobs.compute.arrays import Array, look_up
from gpujobs.compute.columns import Features, Labels
from gpujobs.compute.kernels import nearest_labels
from gpujobs.compute.pca import principal_axes
from gpujobs.compute.sampling import sampled_shards
from gpujobs.compute.shards import Shards
from gpujobs.errors import InputError, check_count, check_number
from gpujobs.options import option

SAMPLE_ROWS = 20_000
SAMPLE_ROWS_PER_NODE = 20
FULL_EPOCHS = 3


def map_shape(nodes: int) -> tuple[int, int]:
    """Return the map's sides: a square if the count allows, and otherwise the nearest rectangle."""
    short = max(side for side in range(1, math.isqrt(nodes) + 1) if nodes % side == 0)
    return nodes // short, short


def _plane(data: Shards[Features], grid: np.ndarray, width: int) -> np.ndarray:
    """Nodes spread over the first two principal components."""
    axes = principal_axes(data, width)
    places = (grid - grid.mean(axis=0)) / np.maximum(grid.std(axis=0), 1e-9)
    return axes.mean + places[:, :width] * np.sqrt(axes.variances[:2]) @ axes.components[:2]


def train_map(
    data: Shards[Features], shape: tuple[int, int], width: int, epochs: int, last_radius: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the codebook, and each node's count of rows.

    The radius falls geometrically from half the map. The early epochs, which only unfold it, use a sample.
    """
    grid = np.indices(shape).reshape(2, -1).T
    size = max(SAMPLE_ROWS, SAMPLE_ROWS_PER_NODE * len(grid))
    few = data
    if data.n_rows > size:
        few = sampled_shards(data, size, seed, SAMPLE_ROWS // 4)
    codebook = _plane(few, grid, width)
    for epoch, radius in enumerate(np.geomspace(max(shape[0] / 2, last_radius), last_radius, epochs)):
        sums, hits = (data if epoch >= epochs - FULL_EPOCHS else few).sum(step_sums, codebook)
        # A Gaussian neighbourhood is a product of one along each side, so no nodes × nodes matrix is needed.
        rows, columns = (
            np.exp(-np.square(np.arange(n) - np.arange(n)[:, None]) / (2 * radius**2)) for n in shape
        )
        pulled = np.column_stack([sums, hits]).reshape(*shape, -1)
        pulled = np.einsum("ai,bj,ijh->abh", rows, columns, pulled, optimize=True).reshape(len(grid), -1)
        reached = pulled[:, -1] > 1e-12
        codebook[reached] = pulled[reached, :-1] / pulled[reached, -1:]
    return codebook.astype(np.float32), data.sum(step_sums, codebook)[1]


@from_options
class SOM(Clusterer):
    """Train a self-organising map whose nodes are the clusters: 9, 16, 25 and so on make it square.

    A node may end with no rows.
    """

    n_clusters: int = 9
    _: KW_ONLY
    epochs: int = option(30, "passes of the batch map")
    last_radius: float = option(0.3, "the neighbourhood's final radius, in nodes")

    def check_parameters(self) -> None:
        super().check_parameters()
        check_count("epochs", self.epochs, 2)
        check_number("last_radius", self.last_radius, 0.01)

    def _fit(self, data: Shards[Features], seed: int) -> None:
        shape = map_shape(self.n_clusters)
        self.cluster_centers_, _ = train_map(
            data, shape, self.n_features_in_, self.epochs, self.last_radius, seed
        )


@from_options
class SOMKMeans(SOM):
    """Cluster the codebook of a square self-organising map by k-means."""

    n_clusters: int = 8
    of_labels = ("node_labels_",)
    _: KW_ONLY
    side: int | None = option(None, "the side of the map, whose square must exceed k; null is ⌈3√k⌉")

    def check_parameters(self) -> None:
        super().check_parameters()
        if self.side is not None:
            check_count("som_kmeans.side", self.side, 2, 300)
            if self.side**2 <= self.n_clusters:
                raise InputError(
                    f"som_kmeans.side={self.side} gives too few nodes for k={self.n_clusters}. Raise it."
                )

    @property
    def _side(self) -> int:
        return self.side or math.ceil(3 * self.n_clusters**0.5)

    def labelling_seconds(self, width: int) -> float:
        return DISTANCE_SECONDS * width * self._side**2

    def _map(self, data: Shards[Features], width: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        return train_map(data, (self._side, self._side), width, self.epochs, self.last_radius, seed)

    def share_work(self, data: Shards[Features], candidates: Sequence[Self]) -> None:
        if self.side:
            trained = self._map(data, distinct_rows(data, 1).shape[1], self._seed())
            for candidate in candidates:
                vars(candidate)["_trained"] = trained

    def _fit(self, data: Shards[Features], seed: int) -> None:
        codebook, hits = vars(self).pop("_trained", None) or self._map(data, self.n_features_in_, seed)
        self.codebook_ = codebook[hits > 0]  # a node with no rows could take a whole cluster
        groups = KMeans(min(self.n_clusters, len(self.codebook_)), random_state=seed).fit(self.codebook_)
        self.node_labels_ = groups.labels_
        self.cluster_centers_ = groups.cluster_centers_

    def label_rows(self, X: Array) -> Labels:
        return {"cluster": look_up(self.node_labels_, nearest_labels(X, self.codebook_))}
