import numpy as np

from cuml.internals.base import Base, float32_sum


class KMeans(Base):
    def __init__(self, *, n_clusters, init, n_init, max_iter, tol):
        assert tol > 0 and max_iter > 0 and n_init == 1 and len(init) == n_clusters
        self.init = init
        self.max_iter = max_iter
        self.tol = tol

    def fit_rows(self, X, weights):
        centres = np.array(self.init, np.float32)
        terms = np.column_stack([X * weights[:, None], weights])
        n_iter = 0
        shift = np.inf
        while n_iter < self.max_iter and shift > self.tol:
            exact = centres.astype(float)
            labels = (np.square(exact).sum(axis=1) - 2 * X @ exact.T).argmin(axis=1).astype(np.int32)
            sums = np.zeros((len(centres), terms.shape[1]), np.float32)
            for cluster in np.unique(labels):
                sums[cluster] = float32_sum(terms[labels == cluster])
            sums = self.total(sums)
            used = sums[:, -1] > 0  # an empty cluster keeps its centre
            centres[used] = sums[used, :-1] / sums[used, -1:]
            shift = np.square(centres - exact).sum()
            n_iter += 1
        return {"cluster_centers_": centres, "labels_": labels, "n_iter_": n_iter, "inertia_": 0.0}
