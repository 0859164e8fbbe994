import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpujobs.compute.arrays import to_device, to_host, using_backend
from gpujobs.compute.kernels.draw_peaks import Terms, cpu, definition, draw_peaks
from gpujobs.compute.selfcheck import drawn_sums

SIZES = [(0, 5, 2), (7, 1, 1), (12, 33, 5), (30, 1111, 4)]


@pytest.mark.parametrize("size", SIZES)
def test_the_compiled_kernel_equals_its_definition(size):
    known, limits, series, *terms = drawn_sums(*size)
    found, expected = (form.draw_peaks(known, limits, series, Terms(*terms)) for form in (cpu, definition))
    assert_allclose(found, expected, atol=1e-4)
    assert_allclose(found[0][0], known[0].max())


@pytest.mark.parametrize("size", SIZES)
def test_the_cuda_kernel_equals_its_definition(gpu, size):
    arguments = drawn_sums(*size)
    with using_backend("cuda"):
        found = list(map(to_host, draw_peaks(*map(to_device, arguments))))
    assert_allclose(found, definition.draw_peaks(*arguments[:3], Terms(*arguments[3:])), atol=1e-4)


def test_two_series_by_hand():
    series = np.array([[1, 2, 3], [-4, 0, 1]], "f4")
    by_draw = [[0], [1]], [[2.0], [2.0]], [[1.0], [0.0]]
    terms = Terms(*map(np.array, ([1, 0], [3, 3], [0, -np.inf], *by_draw, [0, 1, 2], [0, 2])))
    found = definition.draw_peaks(np.ones((1, 3)), [6.5], series, terms)  # 1, 6, 8 and then -7, 6, 10
    assert_allclose(np.squeeze(found), [[8, 10], [1, -7], [1, 2]])
