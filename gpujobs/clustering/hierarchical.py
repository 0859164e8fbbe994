"""Agglomerative clustering, by fastcluster."""

import threading
from functools import lru_cache
from typing import Any

import fastcluster
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist

from gpujobs.clustering.exemplars import ExemplarClusterer
from gpujobs.errors import check_choice, check_count

LINKAGES = ("average", "weighted", "complete", "ward", "single")
MOST_ROWS = 60_000  # whose distances take 14 GB
_one_at_a_time = threading.Lock()  # a sweep shares one tree, and one matrix of distances in memory


class Hierarchical(ExemplarClusterer):
    """Exact up to `max_rows` rows, which take 4·max_rows² bytes. Above that, the tree is of a sample."""

    def __init__(
        self, n_clusters: int = 8, *, linkage: str = "average", max_rows: int = 10_000, random_state: Any = 0
    ) -> None:
        self.n_clusters = n_clusters
        self.linkage = linkage
        self.max_rows = max_rows
        self.random_state = random_state

    def check_parameters(self) -> None:
        super().check_parameters()
        check_choice("hierarchical.linkage", self.linkage, LINKAGES)
        check_count("hierarchical.max_rows", self.max_rows, 2, MOST_ROWS)

    def _partition(self, X: np.ndarray, seed: int) -> np.ndarray:
        n, merges = len(X), len(X) - self.n_clusters
        if not merges:
            return np.arange(n)
        with _one_at_a_time:
            children = _tree(X.tobytes(), X.shape[1], self.linkage)[:merges].ravel()
        # Cutting by the count of merges gives k clusters even where heights tie.
        edges = coo_array(
            (np.ones(2 * merges), (children, n + np.arange(2 * merges) // 2)), (n + merges,) * 2
        )
        return connected_components(edges, directed=False)[1][:n]


@lru_cache(maxsize=2)
def _tree(rows: bytes, width: int, linkage: str) -> np.ndarray:
    distances = pdist(np.frombuffer(rows, np.float32).reshape(-1, width))
    return fastcluster.linkage(distances, linkage, preserve_input=False)[:, :2].astype(np.int64)
