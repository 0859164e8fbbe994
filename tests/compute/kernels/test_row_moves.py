import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from gpujobs.compute.kernels.row_moves import cpu, definition


@pytest.mark.parametrize("backend", [cpu, definition])
@pytest.mark.parametrize(("rows", "width", "k"), [(60, 3, 4), (90, 17, 7), (20, 1, 1)])
def test_no_single_move_is_left_that_lowers_the_inertia(backend, rows, width, k):
    X = np.random.default_rng(rows).normal(size=(rows, width)).astype("f4")
    start = X[[0, *range(k - 1)]].copy()  # with a centre that wins no row
    centres, found, _ = backend.move_rows(X, start)
    labels = cdist(X, centres).argmin(axis=1)

    def inertia(labels):
        return sum(((X[labels == c] - X[labels == c].mean(axis=0)) ** 2).sum() for c in set(labels))

    assert_allclose(centres, [X[labels == c].mean(axis=0) for c in range(k)], atol=1e-5)
    assert found == pytest.approx(inertia(labels), rel=1e-4)
    moves = [np.where(np.arange(rows) == row, c, labels) for row in range(rows) for c in range(k)]
    assert min(map(inertia, moves)) > found * (1 - 1e-4)
