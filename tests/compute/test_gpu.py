import ctypes
import re
from copy import copy
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from helpers import CUDA_BACKENDS, blobs, process, read_json
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from gpujobs.cli import main
from gpujobs.compute import kernels
from gpujobs.compute.arrays import to_device, to_host, using_backend
from gpujobs.compute.kernels.nearest_centre import definition as plain_nearest
from gpujobs.compute.kernels.pairwise import cpu as numba_pairs
from gpujobs.compute.kernels.pairwise import definition as plain_pairs
from gpujobs.compute.kernels.sums import definition as plain_sums
from gpujobs.compute.pca import principal_axes
from gpujobs.compute.shards import Shards, numbered
from gpujobs.profiles.normalise import NORMALISATIONS, normalise


@pytest.mark.rapids
@pytest.mark.parametrize("architecture", ["sm_80", "sm_90"])
@pytest.mark.parametrize("backend", CUDA_BACKENDS)
def test_nvrtc_compiles(backend, architecture):
    kernel = import_module(backend).KERNEL
    folder = Path(find_spec("nvidia.cuda_nvrtc").submodule_search_locations[0], "lib")
    ctypes.CDLL(str(next(folder.glob("libnvrtc-builtins.so*"))), ctypes.RTLD_GLOBAL)
    nvrtc, program, size = (
        ctypes.CDLL(str(next(folder.glob("libnvrtc.so*")))),
        ctypes.c_void_p(),
        ctypes.c_size_t(),
    )
    assert nvrtc.nvrtcCreateProgram(ctypes.byref(program), kernel.code.encode(), b"k.cu", 0, None, None) == 0
    flags = [
        flag.encode()
        for flag in (*kernel.options, f"--gpu-architecture={architecture}", "--ptxas-options=-v")
    ]
    status, log = (
        nvrtc.nvrtcCompileProgram(program, len(flags), (ctypes.c_char_p * len(flags))(*flags)),
        ctypes.create_string_buffer(1 << 20),
    )
    nvrtc.nvrtcGetProgramLog(program, log)
    said = log.value.decode()
    print(backend, architecture, *re.findall(r"Used .*", said))
    assert status == 0 and all(
        line.startswith("ptxas") or "spill" in line for line in said.splitlines() if line
    ), said
    assert set(re.findall(r"(\d+) bytes spill", said)) == {"0"}, said
    assert nvrtc.nvrtcGetCUBINSize(program, ctypes.byref(size)) == 0 and size.value > 1000


@pytest.mark.parametrize(
    ("n", "width", "k"), [(3, 24, 2), (127, 32, 16), (129, 33, 17), (700, 24, 200), (300, 288, 301)]
)
def test_kernels_equal_the_reference(gpu, n, width, k):
    rng = np.random.default_rng(n)
    X, centres, weights = rng.random((n, width), "f4"), rng.random((k, width), "f4"), rng.random(n, "f4")
    starts, radii, groups = (
        np.sort([0, 1, n - 1, n, *rng.integers(n, size=k)]),
        weights + width,
        rng.integers(-1, k + 1, n),
    )
    with using_backend("cuda"):
        rows = to_device(np.asfortranarray(X).T).T  # not contiguous
        found = [
            *kernels.nearest(rows, centres)[:4],
            *kernels.nearest(rows, centres, to_device(weights))[2:4],
            *kernels.pair_reduce(rows, starts, to_device(radii), 1, n),
            kernels.group_sums(to_device(X.astype(float)), to_device(groups), k),
        ]
        assert kernels.nearest(rows[:0, :], centres).inertia == 0
    expected = [
        *plain_nearest.nearest(X, centres, None)[:4],
        *plain_nearest.nearest(X, centres, weights)[2:4],
        *plain_pairs.pair_reduce(X, starts, radii, 1, n),
        plain_sums.group_sums(X, groups, k),
    ]
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(to_host(ours), theirs, rtol=1e-5)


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


@pytest.mark.parametrize("name", NORMALISATIONS)
def test_normalising_on_the_device(gpu, name):
    X = np.vstack([blobs(20)[0], np.zeros((1, 6), "f4")])
    with using_backend("cuda"):
        assert_allclose(to_host(normalise(to_device(X), name)), normalise(X, name), rtol=1e-5)


def test_pca_has_the_same_signs_everywhere(gpu):
    X, _ = blobs(500, spread=1)
    peer = PCA().fit(X.astype(float))
    for engine in (None, gpu):
        axes = principal_axes(Shards.of(numbered(X), engine), 6)
        assert_allclose(axes.components, peer.components_, atol=1e-3)
        assert_allclose(axes.variances, peer.explained_variance_, rtol=1e-3)


@pytest.mark.slow
def test_doctor(gpu, tmp_path, request):
    on_host = "host_device" in request.fixturenames
    done = process("doctor", compute="cuda", file=tmp_path / "found.json", rows=20_000 if on_host else "null")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "GPU worker" in done.stdout and "did not finish" not in done.stderr
    found = read_json(tmp_path, "found.json")
    assert "long sums" in {check["name"] for check in found["checks"]} and found["gpus"]["working"]


def test_doctor_fails_where_the_gpus_do_not_share_their_sums(host_device, tmp_path, monkeypatch):
    monkeypatch.setenv("HOST_DEVICE_FAULT", "no_allreduce")
    assert process("doctor", file=tmp_path / "found.json", rows=1000).returncode == 1
    checks = read_json(tmp_path, "found.json")["checks"]
    assert [check["name"] for check in checks if not check["passed"]] == ["cuML across GPUs"]


def test_doctor_fails_on_a_wrong_kernel(monkeypatch, capsys):
    right = numba_pairs.pair_reduce
    monkeypatch.setattr(numba_pairs, "pair_reduce", lambda *args: [1.01 * column for column in right(*args)])
    assert main(["doctor", "file=null"]) == 1
    assert "WRONG" in capsys.readouterr().out
