from cuml import cluster
from cuml.dask import AcrossGpus


class KMeans(AcrossGpus):
    single = cluster.KMeans

    def fit(self, X):
        self.internal_model = super().fit(X).internal_model.result()  # as in cuML, but not for PCA
        return self
