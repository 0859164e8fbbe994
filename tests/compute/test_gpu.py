import numpy as np
import pytest
from helpers import blobs
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from gpujobs.compute.arrays import to_device, to_host, using_backend
from gpujobs.compute.pca import principal_axes
from gpujobs.compute.shards import Shards, numbered
from gpujobs.profiles.normalise import NORMALISATIONS, normalise


@pytest.mark.parametrize("name", NORMALISATIONS)
def test_normalising_on_the_device(gpu, name):
    X = np.vstack([blobs(20)[0], np.zeros((1, 6), "f4")])
    with using_backend("cuda"):
        assert_allclose(to_host(normalise(to_device(X), name)), normalise(X, name), rtol=1e-5)


@pytest.mark.parametrize("path", ["float64 kernels", pytest.param("cuML", marks=pytest.mark.rapids)])
def test_pca_has_the_same_signs_everywhere(gpu, path, monkeypatch):
    monkeypatch.setattr("gpujobs.compute.engines.rapids.is_installed", lambda name: path == "cuML")
    X, _ = blobs(500, spread=1)
    peer = PCA().fit(X.astype(float))
    for engine in (None, gpu):
        axes = principal_axes(Shards.of(numbered(X), engine), 6)
        assert_allclose(axes.components, peer.components_, atol=1e-3)
        assert_allclose(axes.variances, peer.explained_variance_, rtol=1e-3)
    assert axes.path == path
