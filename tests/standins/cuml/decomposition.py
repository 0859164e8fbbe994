import cupy
import numpy as np

from cuml.cluster import float32_total


class PCA:
    def __init__(self, *, n_components, svd_solver):
        self.n_components = n_components

    def fit(self, X):
        cupy.record("cuml.PCA")
        X = cupy.asnumpy(X)
        mean = float32_total(X) / np.float32(len(X))
        variances, vectors = np.linalg.eigh((X - mean).T @ (X - mean) / np.float32(len(X) - 1))
        components = (
            vectors.T[::-1] * np.resize(np.float32([-1, 1]), len(mean))[:, None]
        )  # it promises no signs
        self.mean_, self.components_ = cupy.asarray(mean), cupy.asarray(components)
        self.explained_variance_ = cupy.asarray(np.abs(variances[::-1]))
        return self
