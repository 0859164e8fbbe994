"""Normalised cut (Shi and Malik), in its k-way spectral form."""

from dataclasses import KW_ONLY
from functools import lru_cache
from typing import ClassVar

import numpy as np
import scipy

from gpujobs.clustering.base import SAMPLED_ABOVE, from_options
from gpujobs.clustering.exemplars import ExemplarClusterer
from gpujobs.clustering.kmeans import KMeans
from gpujobs.errors import check_count
from gpujobs.options import option

MAX_ROWS = 15_000  # time grows with the cube of the rows


@from_options
class NormalisedCut(ExemplarClusterer):
    """Cluster by normalised cut, with the affinity exp(-d²/(σᵢσⱼ))."""

    imports: ClassVar[tuple[str, ...]] = ("scipy.linalg", "scipy.spatial")
    _: KW_ONLY
    n_neighbors: int = option(7, "a row's scale σ is its distance to this neighbour")
    max_rows: int = option(2500, SAMPLED_ABOVE)

    def check_parameters(self) -> None:
        super().check_parameters()
        check_count("ncut.n_neighbors", self.n_neighbors)
        check_count("ncut.max_rows", self.max_rows, 2, MAX_ROWS)

    def _partition(self, X: np.ndarray, seed: int) -> np.ndarray:
        distinct, copies = np.unique(X, axis=0, return_inverse=True)  # copies would have σ = 0
        count = min(-(-self.n_clusters // 32) * 32, len(distinct))  # rounded up, so that a sweep solves once
        vectors = _embedding(distinct.tobytes(), X.shape[1], self.n_neighbors, count)[:, : self.n_clusters]
        return KMeans(self.n_clusters, n_init=10, random_state=seed).fit(vectors[copies]).labels_


def affinity(X: np.ndarray, n_neighbors: int) -> np.ndarray:
    """Return the matrix exp(-d²/(σᵢσⱼ)), where σ is a row's distance to its n-th neighbour."""
    distances = scipy.spatial.distance.squareform(scipy.spatial.distance.pdist(X))
    nth = min(n_neighbors, len(X) - 1)
    scale = np.maximum(np.partition(distances, nth, axis=1)[:, nth], 1e-100)
    return np.exp(-(distances**2) / np.outer(scale, scale))


@lru_cache(maxsize=2)
def _embedding(rows: bytes, width: int, n_neighbors: int, count: int) -> np.ndarray:
    """Return the solutions of (D - W)y = λDy with the least λ."""
    W = affinity(np.frombuffer(rows, np.float32).reshape(-1, width), n_neighbors)
    root = W.sum(axis=1) ** -0.5
    vectors = scipy.linalg.eigh(W * np.outer(root, root), subset_by_index=(len(W) - count, len(W) - 1))[1]
    return vectors[:, ::-1] * root[:, None]
