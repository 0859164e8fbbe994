"""The CUDA kernels against NumPy, on the host device or on a real GPU."""

import re
from copy import copy
from importlib import import_module

import numpy as np
import pytest
from helpers import CUDA_BACKENDS, blobs
from numpy.testing import assert_allclose, assert_array_equal

from gpujobs.compute import kernels, selfcheck
from gpujobs.compute.arrays import to_device, to_host, using_backend
from gpujobs.compute.kernels.copula_mixture import mixture_log_joint
from gpujobs.compute.kernels.nearest_centre import Problem, totals_of_each
from gpujobs.compute.kernels.nearest_centre import definition as plain_nearest
from gpujobs.compute.kernels.pairwise import Partition, pair_reduce_shared
from gpujobs.compute.kernels.pairwise import definition as plain_pairs
from gpujobs.compute.kernels.posteriors import posteriors
from gpujobs.compute.kernels.starts import Start, greedy_starts
from gpujobs.compute.kernels.sums import definition as plain_sums

SIZES = [(3, 24, 2), (127, 32, 16), (129, 33, 17), (1300, 48, 5), (700, 24, 200), (300, 288, 301)]


@pytest.fixture
def cuda(gpu):
    with using_backend("cuda"):
        yield


def problem(n, width, k):
    rng = np.random.default_rng(n)
    return rng.random((n, width), "f4"), rng.random((k, width), "f4"), rng.random(n, "f4")


@pytest.mark.cupy
@pytest.mark.parametrize(
    ("architecture", "width"), [("sm_50", 48), ("sm_75", 97), ("sm_90", 48), ("sm_120", 12)]
)
@pytest.mark.parametrize("backend", CUDA_BACKENDS)
def test_nvrtc_compiles_without_warnings_or_spills(backend, architecture, width):
    from benchmarks.cuda_code import compiled

    binary, log = compiled(import_module(backend).KERNEL, width, architecture)
    assert len(binary) > 1000
    assert not re.findall(r"warning #.*", log)
    assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}, log


@pytest.mark.parametrize("size", selfcheck.SIZES)
def test_every_kernel_passes_the_doctors_check(cuda, size):
    errors = selfcheck.kernel_errors(size)
    assert {name: error for name, error in errors.items() if not error < 1e-5} == {}


@pytest.mark.parametrize("scratch", [None, 2000], ids=["fused", "in two steps"])
@pytest.mark.parametrize("size", SIZES)
def test_nearest_equals_the_reference(cuda, size, scratch, monkeypatch):
    if scratch:
        monkeypatch.setattr("gpujobs.compute.kernels.nearest_centre.cuda.SCRATCH_BYTES", scratch)
    X, centres, weights = problem(*size)
    rows = to_device(X.T).T  # not contiguous
    for given in (None, weights):
        found = kernels.nearest(rows, centres, None if given is None else to_device(given))
        labels, squared, sums, totals, inertia = plain_nearest.nearest(X, centres, given)
        assert_array_equal(to_host(found.labels), labels)
        assert_allclose(to_host(found.squared), squared, rtol=1e-5)
        assert_allclose(found.sums, sums, rtol=1e-12)
        assert_allclose(found.weights, totals, rtol=1e-12)
        assert found.inertia == pytest.approx(inertia, rel=1e-5)
    assert kernels.nearest(rows[:0, :], centres).inertia == 0


def test_rows_that_start_between_two_loads(cuda):
    X, centres, _ = problem(50, 24, 3)
    shifted = to_device(np.append(np.float32(0), X))[1:].reshape(X.shape)
    assert_array_equal(
        to_host(kernels.nearest_labels(shifted, centres)), plain_nearest.nearest(X, centres, None)[0]
    )


@pytest.mark.parametrize("scratch", [1 << 27, 20_000])
def test_other_problems_in_a_launch_change_no_bit(cuda, scratch, monkeypatch):
    monkeypatch.setattr("gpujobs.compute.kernels.nearest_centre.cuda.SCRATCH_BYTES", scratch)
    problems = []
    for n, k in [(1100, 3), (5, 17), (600, 1), (513, 20)]:
        X, centres, weights = problem(n, 24, k)
        problems.append(Problem(to_device(X), centres, to_device(weights) if k > 3 else None))
    for together, one in zip(totals_of_each(problems), problems, strict=True):
        alone = kernels.nearest(*one)
        assert_array_equal(together.sums, alone.sums)
        assert_array_equal(together.weights, alone.weights)
        assert together.inertia == alone.inertia


@pytest.mark.parametrize("size", SIZES)
def test_group_sums_equal_the_reference(cuda, size, monkeypatch):
    monkeypatch.setattr("gpujobs.compute.kernels.sums.cuda.MAX_LAUNCH_PART_ROWS", 40)
    X, _, _ = problem(*size)
    groups = np.random.default_rng(0).integers(-1, size[2] + 1, len(X))
    for values in (X, X.astype(float) / 3):
        found = kernels.group_sums(to_device(values), to_device(groups), size[2])
        assert_allclose(found, plain_sums.group_sums(values, groups, size[2]), rtol=1e-12)


@pytest.mark.parametrize("size", SIZES[1:])
def test_partitions_that_share_a_pass_each_get_their_own_sums(cuda, size, monkeypatch):
    monkeypatch.setattr("gpujobs.compute.kernels.pairwise.cuda.SCRATCH_BYTES", 1)
    monkeypatch.setattr("gpujobs.compute.kernels.pairwise.cuda.device_bytes", lambda: 1)
    X, _, weights = problem(*size)
    rng = np.random.default_rng(0)
    partitions = []
    for k, share in [(size[2], 1), (2, 0.6), (1, 0.3)]:
        rows = rng.permutation(len(X))[: int(share * len(X))]
        partitions.append(
            Partition(rows, np.sort(rng.integers(k, size=len(rows))), weights[rows] + size[1], k)
        )
    found = pair_reduce_shared(to_device(X), partitions, 0, len(X))
    for pairs, partition in zip(found, partitions, strict=True):
        rows = partition.rows
        expected = plain_pairs.pair_reduce(X[rows], partition.starts, partition.radii, 0, len(rows))
        for ours, theirs, of_absent in zip(pairs, expected, [0, np.inf, 0, 1], strict=True):
            assert_allclose(to_host(ours)[rows], theirs, rtol=1e-5)
            assert (np.delete(to_host(ours), rows, axis=0) == of_absent).all()


def test_starts_of_different_sizes_equal_the_hosts(cuda):
    starts = []
    for n, k in [(300, 9), (40, 1), (129, 25), (8, 8)]:
        X, _, weights = problem(n, 24, k)
        starts.append(Start(X, weights, k, seed=n))
    on_device = [start._replace(X=to_device(start.X), weights=to_device(start.weights)) for start in starts]
    for found, expected in zip(greedy_starts(on_device), greedy_starts(starts), strict=True):
        assert_array_equal(found, expected)


@pytest.mark.parametrize("variables", [1, 2, 5])
def test_the_mixture_equals_numpy_far_beyond_its_grids(cuda, variables):
    tables = selfcheck.random_mixture(3, variables)
    scores = np.random.default_rng(0).standard_cauchy((200, variables)).astype("f4")
    scores[0] = 1e9
    found = mixture_log_joint(to_device(scores), tables)
    with using_backend("numpy"):
        expected = mixture_log_joint(scores, tables)
    assert_allclose(to_host(found), expected, rtol=1e-5, atol=1e-5)
    assert_array_equal(to_host(posteriors(found, hard=True).shares), np.eye(3)[expected.argmax(axis=1)])


def test_a_slow_card_takes_each_grid_in_many_launches_with_the_same_result(host_device, monkeypatch):
    from gpujobs.compute.kernels.toolkit import launch

    size = selfcheck.Size(700, 24, 5)
    with using_backend("cuda"):
        expected = selfcheck.kernel_errors(size)
        whole = host_device()
        monkeypatch.setattr(launch, "_card", lambda device: (1, 64))
        monkeypatch.setattr(launch, "LAUNCH_INSTRUCTIONS", 1)
        assert selfcheck.kernel_errors(size) == expected
    split = host_device()[len(whole) :]
    assert {event["blocks"] for event in split} == {1}
    assert len(split) == sum(event["blocks"] for event in whole)


def test_a_small_consumer_card_gets_short_launches_of_the_mixture(host_device, monkeypatch):
    from gpujobs.compute.kernels.toolkit import launch

    monkeypatch.setattr(launch, "_card", lambda device: (5, 32))  # a GTX 1050, with 20 float64 units
    with using_backend("cuda"):
        mixture_log_joint(to_device(np.zeros((3000, 12), "f4")), selfcheck.random_mixture(8, 12))
    threads = 128 * max(event["blocks"] for event in host_device("mixture_log_joint"))
    assert threads * 66 * 600 / 20e9 < 0.2


def test_sums_do_not_depend_on_the_order_in_which_blocks_run(host_device, monkeypatch):
    """Values of very different sizes, whose float64 sum changes with its order."""
    from gpujobs.compute.kernels.offsets import offset_sums
    from gpujobs.compute.kernels.toolkit import launch

    rng = np.random.default_rng(0)
    X = (rng.normal(size=(3000, 4)) * 10.0 ** rng.integers(-9, 9, (3000, 1))).astype("f4")
    cluster = rng.integers(2, size=len(X), dtype="i4")
    order = np.argsort(cluster)
    partition = Partition(order, cluster[order], np.ones(len(X), "f4"), 2)
    assert (X.sum(axis=0, dtype=float) != X[::-1].sum(axis=0, dtype=float)).any()

    def all_sums():
        rows, groups = to_device(X), to_device(cluster)
        return [
            kernels.nearest(rows, X[:2]).sums,
            kernels.group_sums(rows, groups, 2),
            offset_sums(rows, groups, X[:2], X[0]).offsets,
            to_host(pair_reduce_shared(rows, [partition], 0, 200)[0].sums),
        ]

    def backwards(kernel, name, width):
        def last_block_first(grid, block, arguments):
            for number in reversed(range(grid[0])):
                forwards(kernel, name, width)((1,), block, (arguments[0] + number, *arguments[1:]))

        return last_block_first

    forwards = launch._function
    with using_backend("cuda"):
        expected = all_sums()
        monkeypatch.setattr(launch, "_function", backwards)
        for ours, theirs in zip(all_sums(), expected, strict=True):
            assert_array_equal(ours, theirs)


def test_the_host_device_notices_a_missing_barrier_and_a_host_conversion(host_device, monkeypatch):
    import cupy

    from gpujobs.compute.kernels.nearest_centre import cuda

    broken = copy(cuda.KERNEL)
    broken.code = broken.code.replace("__syncthreads();", "", 1)
    monkeypatch.setattr(cuda, "KERNEL", broken)
    X, _ = blobs(300, width=48, spread=3)
    found = to_host(kernels.nearest(cupy.asarray(X), X[:40]).labels)
    assert (found != kernels.nearest(X, X[:40]).labels).any()
    with pytest.raises(TypeError):
        np.asarray(cupy.asarray(X))
