import numpy as np

from cuml.internals.base import Base, float32_sum


class PCA(Base):
    def __init__(self, *, n_components, svd_solver):
        self.n_components = n_components

    def fit_rows(self, X, weights):
        rows = self.total(np.float32([len(X)]))
        mean = self.total(float32_sum(X)) / rows
        variances, vectors = np.linalg.eigh(self.total((X - mean).T @ (X - mean)) / (rows - 1))
        signs = np.resize(np.float32([-1, 1]), len(mean))[:, None]  # cuML promises none
        components = np.asfortranarray(signs * vectors.T[::-1])
        return {"mean_": mean, "components_": components, "explained_variance_": np.abs(variances[::-1])}
