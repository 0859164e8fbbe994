import numpy as np
import pytest

from gpujobs.compute.arrays import using_backend
from gpujobs.compute.kernels.offsets import offset_sums


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("width", [1, 7, 24, 50])
def test_offset_sums_equal_a_loop_over_clusters(backend, width):
    rng = np.random.default_rng(width)
    X = rng.normal(size=(500, width)).astype("f4")
    cluster = rng.integers(-1, 3, 500, dtype="i4")
    centres = rng.normal(size=(4, width))
    mean = rng.normal(size=width)
    with using_backend(backend):
        found = offset_sums(X, cluster, centres, mean)
    for number, centre in enumerate(centres):
        members = X[cluster == number].astype(float)
        offsets = members - centre
        lengths = np.linalg.norm(offsets, axis=1)
        terms = [lengths * 0 + 1, lengths, np.linalg.norm(members - mean, axis=1)]
        terms += [offsets, offsets**2, offsets / lengths[:, None]]
        for sums, term in zip(found, terms, strict=True):
            np.testing.assert_allclose(sums[number], term.sum(axis=0), rtol=1e-5, atol=1e-4)
