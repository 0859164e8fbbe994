from cuml import decomposition
from cuml.dask import AcrossGpus


class PCA(AcrossGpus):
    single = decomposition.PCA
