import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpujobs.compute.kernels.pairwise import definition, pair_reduce_once
from gpujobs.evaluation.pairwise import _joined_halves


@pytest.mark.parametrize("step", [7, 1000])
@pytest.mark.parametrize(("sizes", "width"), [([1, 1], 1), ([300, 1, 17, 150], 24), ([5] * 30, 35)])
def test_meeting_once_gives_the_sums_of_meeting_twice(sizes, width, step):
    rng = np.random.default_rng(0)
    X = rng.normal(3, 1, (sum(sizes), width)).astype("f4")
    X[-1] = X[0] + 1e-3  # too close for the products to measure
    starts = np.cumsum([0, *sizes])
    radii = np.full(len(X), 9, "f4")
    halves = [
        pair_reduce_once(X, starts, radii, first, min(first + step, len(X)))
        for first in range(0, len(X), step)
    ]
    found = _joined_halves(halves)
    sums, nearest, farthest, symmetry = definition.pair_reduce(X, starts, radii, 0, len(X))
    assert_allclose(found.sums, sums, rtol=1e-4)
    assert_allclose([found.farthest_own, found.symmetry], [farthest, symmetry], rtol=1e-4)
    assert found.nearest_other.min() == pytest.approx(nearest.min(), rel=1e-3)
