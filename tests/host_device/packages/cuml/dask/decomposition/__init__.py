from host_cuda import with_real_modules

__path__ = with_real_modules(__name__, __path__)

from cuml.dask.decomposition.pca import PCA  # noqa: F401
