import cupy
from sklearn import decomposition


class PCA:
    def __init__(self, **options):
        self.options = options

    def fit(self, X):
        cupy.record("cuml.PCA")
        model = decomposition.PCA(**self.options).fit(cupy.asnumpy(X).astype(float))
        model.components_[::2] *= -1  # cuML promises no signs
        for name in ("mean_", "components_", "explained_variance_"):
            setattr(self, name, cupy.asarray(getattr(model, name)))
        return self
