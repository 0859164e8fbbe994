import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpujobs
from gpujobs.compute import kernels
from gpujobs.compute.kernels.nearest_centre import definition as plain_nearest
from gpujobs.compute.kernels.pairwise import definition as plain_pairs
from gpujobs.compute.kernels.sums import definition as plain_sums

SIZES = [(1, 1, 1), (31, 24, 3), (33, 17, 47), (700, 48, 5), (257, 288, 130), (1000, 96, 301)]


@pytest.mark.parametrize(("n", "width", "k"), SIZES)
def test_nearest_equals_the_reference(n, width, k):
    rng = np.random.default_rng(n)
    X, centres, weights = rng.random((n, width), "f4"), rng.random((k, width), "f4"), rng.random(n, "f4")
    for w in (None, weights):
        for ours, expected in zip(
            kernels.nearest(X, centres, w), plain_nearest.nearest(X, centres, w), strict=True
        ):
            assert_allclose(ours, expected, rtol=1e-5)


@pytest.mark.parametrize("offset", [0, 1, 100, 1e4])
def test_labels_are_exact_where_float32_products_cancel(offset):
    rng = np.random.default_rng(1)
    X = (offset + rng.integers(3, size=(3000, 24)) / 64).astype("f4")  # many exact ties, too
    assert_array_equal(kernels.nearest(X, X[:20]).labels, plain_nearest.nearest(X, X[:20], None)[0])


@pytest.mark.parametrize(("n", "width", "k"), SIZES[1:])
def test_pair_reduce_equals_the_reference(n, width, k):
    rng = np.random.default_rng(n)
    X, starts = rng.random((n, width), "f4"), np.sort([0, n, *rng.integers(n, size=k - 1)])
    arguments = X, starts, rng.uniform(width**0.5 / 2, width, n).astype("f4"), 3, n
    for ours, expected in zip(
        kernels.pair_reduce(*arguments), plain_pairs.pair_reduce(*arguments), strict=True
    ):
        assert_allclose(ours, expected, rtol=1e-5)


@pytest.mark.parametrize(("n", "width", "k"), SIZES)
def test_bounds_never_change_the_sums(n, width, k):
    rng = np.random.default_rng(n)
    X, centres, weights = rng.random((n, width), "f4"), rng.random((k, width), "f4"), rng.random(n, "f4")
    for step, size in enumerate([0, 1e-4, 1e-2, 1e-3, 1, 1e-2, 1e-3, 0, 1e-2]):
        centres = centres + (size * rng.normal(size=(k, width)) * (rng.random((k, 1)) < 0.3)).astype("f4")
        w = weights if step < 6 else None
        sums, totals = plain_nearest.nearest(X, centres, w)[2:4]
        for ours, expected in zip(kernels.centre_sums(X, centres, w), (sums, totals), strict=True):
            assert_allclose(ours, expected, rtol=1e-9)


@pytest.mark.parametrize("width", [1, 8, 16, 24, 47, 288])
def test_group_sums_of_float32_rows_are_exact_in_float64(width):
    rng = np.random.default_rng(width)
    X, groups = rng.random((203, width), np.float32), rng.integers(-1, 6, 203)
    expected = [X[groups == g].sum(axis=0, dtype=float) for g in range(5)]
    assert_allclose(kernels.group_sums(X, groups, 5), expected, rtol=1e-13)


def test_group_sums_leave_out_other_groups():
    values, groups = np.arange(10, dtype="f4").reshape(5, 2), np.array([0, -1, 1, 0, 2])
    for backend in (kernels.group_sums, plain_sums.group_sums):
        assert backend(values, groups, 2).tolist() == [[6, 8], [4, 5]]


@pytest.mark.posix
def test_kernels_are_cached_when_neither_the_install_nor_home_can_be_written(tmp_path):
    package = tmp_path / "site" / "gpujobs"
    shutil.copytree(Path(gpujobs.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "compute/kernels/sums/__pycache__").touch()  # a file in the way stops root too
    (tmp_path / "home").touch()
    env = os.environ | {
        "HOME": str(tmp_path / "home"),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path),
    }
    env.pop("NUMBA_CACHE_DIR", None)
    code = (
        "from gpujobs.compute.kernels.sums import cpu; from gpujobs import progress; import numpy as np\n"
        "with progress.reporting(): cpu.group_sums(np.ones((1, 1)), np.zeros(1, 'i4'), 1)\n"
        "print(len(cpu._group_sums.stats.cache_hits))"
    )
    runs = [
        subprocess.run(
            [sys.executable, "-c", code], cwd=package.parent, env=env, capture_output=True, check=True
        )
        for _ in range(2)
    ]
    assert [(int(run.stdout), b"Compiling" in run.stderr) for run in runs] == [(0, True), (1, False)]
    assert list(tmp_path.glob("gpujobs-kernels-*/*/*.nbi"))


def _summed(package, cache):
    code = (
        "from gpujobs.compute.kernels.sums import cpu; import numpy as np\n"
        "sums = cpu.group_sums(np.ones((3, 1)), np.zeros(3, 'i4'), 1)\n"
        "print(sums.item(), len(cpu._group_sums.stats.cache_hits))"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.Popen([sys.executable, "-c", code], cwd=package, env=env, stdout=subprocess.PIPE)


@pytest.mark.slow
def test_a_cache_serves_processes_that_start_together_and_ends_with_an_upgrade(tmp_path):
    package = tmp_path / "gpujobs"
    shutil.copytree(Path(gpujobs.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    started = [_summed(tmp_path, tmp_path / "cache") for _ in range(3)]
    assert [process.communicate()[0].split()[0] for process in started] == [b"3.0"] * 3
    assert _summed(tmp_path, tmp_path / "cache").communicate()[0].split() == [b"3.0", b"1"]
    with (package / "compute/kernels/toolkit/lanes.py").open("a", encoding="utf-8") as shared_steps:
        shared_steps.write("# upgraded\n")
    assert _summed(tmp_path, tmp_path / "cache").communicate()[0].split() == [b"3.0", b"0"]
