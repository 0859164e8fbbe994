from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from vines import MILD, as_vinecop, random_vine

from gpujobs.clustering.cvmm.pairs import as_bicop
from gpujobs.compute.arrays import to_device, to_host, using_backend
from gpujobs.compute.kernels import vine_log_density
from gpujobs.compute.kernels.vine import definition as plain_vine
from gpujobs.compute.kernels.vine.table import CLAYTON, FRANK, GUMBEL, MIN_LOG, vine_table

STRONG = [
    [1, 0, 0.995, 0],
    [1, 0, -0.99, 0],
    [2, 0, 0.995, 2],
    [2, 0, -0.99, 50],
    [5, 0, 35, 0],
    [5, 0, -35, 0],
]
STRONG += [
    [family, rotation, theta, 0] for family, theta in ((3, 28), (4, 50)) for rotation in (0, 90, 180, 270)
]
WEAK = [[1, 0, 0, 0], [3, 0, 1e-6, 0], [4, 0, 1, 0], [5, 0, 1e-4, 0]]
TAIL = np.array([1e-14, 1e-10, 1e-7, 1e-4, 0.01, 0.3, 0.5])


def compare(backend):
    edges = np.concatenate([TAIL, 1 - TAIL])
    grid = np.array(np.meshgrid(edges, edges)).reshape(2, -1)
    with using_backend(backend):
        for pair in np.array(MILD + STRONG + WEAK, float):
            peer = as_bicop(pair)
            U = np.hstack([grid, peer.sample(101, seeds=[1]).T])
            density, conditional = map(to_host, vine_log_density(to_device(U), vine_table(pair[None])))
            expected = np.maximum(np.log(peer.pdf(U.T)), MIN_LOG)
            sound = expected < 700  # at the strongest Gumbel the peer overflows in one corner
            assert sound.mean() > 0.95
            assert_allclose(density[sound], expected[sound], atol=1e-4, rtol=0, err_msg=str(pair))
            assert_allclose(
                density, plain_vine.vine_log_density(U, vine_table(pair[None]))[0], atol=1e-5, rtol=0
            )
            expected = peer.hfunc1(U.T)
            if pair[0] == FRANK:  # the peer's formula cancels near (1, 1), so use the copula's symmetry there
                expected = np.where(U.sum(axis=0) > 1, 1 - peer.hfunc1(1 - U.T), expected)
            assert_allclose(conditional[1][sound], expected[sound], atol=1e-6, err_msg=str(pair))
        for d, seed in ((3, 0), (6, 1), (12, 2)):
            vine = random_vine(d, seed)
            U = as_vinecop(vine, d).sample(131, seeds=[seed])
            density = to_host(vine_log_density(to_device(U.T.copy()), vine_table(vine))[0])
            assert_allclose(density, as_vinecop(vine, d).logpdf(U), atol=1e-4, rtol=0)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_every_family_and_rotation_equals_pyvinecopulib(backend):
    compare(backend)


def test_so_does_the_cuda_kernel(gpu):
    compare("cuda")
    compare_near_the_edge("cuda")


def exact_conditional(family, u, v, theta):
    """Of the copula turned by 270 degrees, in fifty digits."""
    with localcontext(prec=50):
        u, v, theta = Decimal(u), 1 - Decimal(v), Decimal(theta)
        if family == CLAYTON:
            return float(1 - (u**theta * (u**-theta + v**-theta - 1)) ** (-1 - 1 / theta))
        x, y = -u.ln(), -v.ln()
        a = (x**theta + y**theta) ** (1 / theta)
        return float(1 - (x - a).exp() * (x / a) ** (theta - 1))


def compare_near_the_edge(backend):
    """Later trees magnify any error in a tiny conditional probability."""
    U = 10 ** np.random.default_rng(0).uniform(-8, -5, (2, 40))
    for family, theta in ((GUMBEL, 1.05), (GUMBEL, 1.4), (CLAYTON, 0.02), (CLAYTON, 0.3)):
        with using_backend(backend):
            found = vine_log_density(to_device(U), vine_table(np.array([[family, 270, theta, 0]])))[1]
        assert_allclose(
            to_host(found)[1], [exact_conditional(family, *uv, theta) for uv in U.T], rtol=0, atol=4e-16
        )


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_tiny_conditionals_are_right_to_the_last_bits(backend):
    compare_near_the_edge(backend)
