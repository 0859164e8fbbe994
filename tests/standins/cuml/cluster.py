import cupy
import numpy as np
from scipy.spatial.distance import cdist


def float32_total(rows):
    """Row by row in float32, as RAFT's reduce_rows_by_key adds."""
    return np.cumsum(rows, axis=0, dtype=np.float32)[-1]


class KMeans:
    def __init__(self, *, n_clusters, init, n_init, max_iter, tol):
        assert tol > 0 and max_iter > 0 and n_init == 1 and len(init) == n_clusters
        self.init, self.max_iter, self.tol = init, max_iter, tol

    def fit(self, X, sample_weight=None):
        cupy.record("cuml.KMeans")
        X, centres = cupy.asnumpy(X), np.array(self.init, np.float32)
        weights = np.ones(len(X), np.float32) if sample_weight is None else cupy.asnumpy(sample_weight)
        self.n_iter_, shift = 0, np.inf
        while self.n_iter_ < self.max_iter and shift > self.tol:
            labels, before = cdist(X, centres, "sqeuclidean").argmin(axis=1), centres.copy()
            for c in np.unique(labels[weights > 0]):  # an empty cluster keeps its centre
                own = labels == c
                centres[c] = float32_total(X[own] * weights[own, None]) / float32_total(weights[own])
            self.n_iter_, shift = self.n_iter_ + 1, np.square(centres - before).sum()
        self.cluster_centers_ = cupy.asarray(centres)
        return self
