"""Agglomerative clustering, by fastcluster."""

import threading
from dataclasses import KW_ONLY
from functools import lru_cache
from typing import ClassVar

import numpy as np
import scipy

from gpujobs.clustering.base import SAMPLED_ABOVE, from_options
from gpujobs.clustering.exemplars import ExemplarClusterer
from gpujobs.errors import check_choice, check_count
from gpujobs.options import option

LINKAGES = ("average", "weighted", "complete", "ward", "single")
MAX_ROWS = 60_000  # whose distances take 14 GB
_one_at_a_time = threading.Lock()  # a sweep shares one tree, and one matrix of distances in memory


@from_options
class Hierarchical(ExemplarClusterer):
    """Cluster by agglomeration. The distances of `max_rows` rows take 4·max_rows² bytes."""

    imports: ClassVar[tuple[str, ...]] = ("scipy.sparse.csgraph", "scipy.spatial", "fastcluster")
    _: KW_ONLY
    linkage: str = option("average", "average, weighted, complete, ward or single")
    max_rows: int = option(10_000, SAMPLED_ABOVE)

    def check_parameters(self) -> None:
        super().check_parameters()
        check_choice("hierarchical.linkage", self.linkage, LINKAGES)
        check_count("hierarchical.max_rows", self.max_rows, 2, MAX_ROWS)

    def _partition(self, X: np.ndarray, seed: int) -> np.ndarray:
        n = len(X)
        merges = len(X) - self.n_clusters
        if not merges:
            return np.arange(n)
        with _one_at_a_time:
            children = _tree(X.tobytes(), X.shape[1], self.linkage)[:merges].ravel()
        # Cutting by the count of merges gives k clusters even where heights tie.
        edges = scipy.sparse.coo_array(
            (np.ones(2 * merges), (children, n + np.arange(2 * merges) // 2)), (n + merges,) * 2
        )
        return scipy.sparse.csgraph.connected_components(edges, directed=False)[1][:n]


@lru_cache(maxsize=2)
def _tree(rows: bytes, width: int, linkage: str) -> np.ndarray:
    import fastcluster

    distances = scipy.spatial.distance.pdist(np.frombuffer(rows, np.float32).reshape(-1, width))
    return fastcluster.linkage(distances, linkage, preserve_input=False)[:, :2].astype(np.int64)
