import cupy
from sklearn import cluster


class KMeans:
    def __init__(self, *, tol, **options):
        assert tol > 0
        self.tol, self.options = tol, options

    def fit(self, X, sample_weight=None):
        cupy.record("cuml.KMeans")
        X, weights = (
            cupy.asnumpy(X).astype(float),
            None if sample_weight is None else cupy.asnumpy(sample_weight),
        )
        model = cluster.KMeans(tol=self.tol / (X.var(axis=0).mean() or 1), **self.options).fit(
            X, sample_weight=weights
        )
        self.cluster_centers_, self.n_iter_ = cupy.asarray(model.cluster_centers_.astype("f4")), model.n_iter_
        return self
