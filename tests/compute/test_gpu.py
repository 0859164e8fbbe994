import ctypes
import re
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import CUDA_FORMS, blobs, labels, process, profile_frame, read_json, refused, run, saved
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.decomposition import PCA

from gpujobs.cli import main
from gpujobs.compute import kernels
from gpujobs.compute.arrays import to_device, to_host, using_form
from gpujobs.compute.kernels.nearest_centre import definition as plain_nearest
from gpujobs.compute.kernels.pairwise import cpu as numba_pairs
from gpujobs.compute.kernels.pairwise import definition as plain_pairs
from gpujobs.compute.kernels.sums import definition as plain_sums
from gpujobs.compute.pca import principal_axes
from gpujobs.compute.shards import Shards, numbered
from gpujobs.profiles.normalise import NORMALISATIONS, normalise


@pytest.mark.skipif(sys.platform != "linux", reason="NVRTC's wheel is for Linux")
@pytest.mark.parametrize("architecture", ["sm_80", "sm_90"])
@pytest.mark.parametrize("form", CUDA_FORMS)
def test_nvrtc_compiles(form, architecture, standins):
    kernel = import_module(form).KERNEL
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
    print(form, architecture, *re.findall(r"Used .*", said))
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
    with using_form("cuda"):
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


def test_the_shim_notices_a_missing_barrier_and_a_host_conversion(standins, monkeypatch):
    import cupy

    whole = cupy.RawModule
    monkeypatch.setattr(
        cupy,
        "RawModule",
        lambda code, options: whole(code=code.replace("__syncthreads();", "", 1), options=options),
    )
    X, _ = blobs(300, width=48, spread=3)
    assert (
        to_host(kernels.nearest(cupy.asarray(X), X[:40]).labels) != kernels.nearest(X, X[:40]).labels
    ).any()
    with pytest.raises((RuntimeError, BufferError, TypeError)):
        np.asarray(cupy.asarray(X)).sum(axis=1)


@pytest.mark.parametrize("name", NORMALISATIONS)
def test_normalising_on_the_device(gpu, name):
    X = np.vstack([blobs(20)[0], np.zeros((1, 6), "f4")])
    with using_form("cuda"):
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
    done = process(
        "doctor",
        compute="cuda",
        file=tmp_path / "found.json",
        **{"rows": 20_000} if "standins" in request.fixturenames else {},
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "GPU worker" in done.stdout and "did not finish" not in done.stderr
    found = read_json(tmp_path, "found.json")
    assert {"long sums"} < {check["name"] for check in found["checks"]} and found["gpus"]["working"]


def test_doctor_fails_on_a_wrong_kernel(monkeypatch, capsys):
    right = numba_pairs.pair_reduce
    monkeypatch.setattr(numba_pairs, "pair_reduce", lambda *args: [1.01 * column for column in right(*args)])
    assert main(["doctor", "file=null"]) == 1
    assert "WRONG" in capsys.readouterr().out


@pytest.fixture
def many_days(tmp_path):
    frame = profile_frame(meters=31, days=600)
    frame.iloc[:3, 2:] = 0
    return saved(frame, tmp_path / "many.parquet", row_group_size=5000)


def assert_same_run(found, expected):
    assert_frame_equal(labels(found), labels(expected))
    assert_frame_equal(*(pd.read_csv(folder / "patterns.csv") for folder in (found, expected)), rtol=1e-5)
    assert read_json(found)["indices"] == pytest.approx(read_json(expected)["indices"], rel=1e-3)


@pytest.mark.parametrize("keys", [{"k": "2..3"}, {"k": 3, "level": "customer"}])
@pytest.mark.slow
def test_a_gpu_cluster_gives_the_cpus_run(gpu, many_days, tmp_path, keys, request):
    keys = keys | {"input": many_days, "pairwise_rows": 300, "sweep_rows": 1000}
    done = process("cluster", output=tmp_path / "gpu", compute__workers=1, **keys)
    assert done.returncode == 0, done.stderr
    assert "compute=auto takes the GPUs" in done.stderr and "and 1 CPU worker" in done.stderr
    assert_same_run(tmp_path / "gpu", run("cluster", output=tmp_path / "cpu", compute="cpu", **keys))
    if "standins" in request.fixturenames and "level" not in keys:
        events = request.getfixturevalue("standins")()
        assert {event["gpu"] for event in events if event["event"] == "nearest"} == {"0", "1"}
        assert {"cuml.KMeans", "cuml.dask.KMeans", "pair_reduce"} <= {event["event"] for event in events}


@pytest.mark.slow
def test_a_hanging_cuml_fit_costs_only_time(standins, many_days, tmp_path, monkeypatch):
    monkeypatch.setenv("STANDIN_HANG", "1000")
    keys = {"input": many_days, "pairwise_rows": 300, "k": 3}
    done = process("cluster", output=tmp_path / "gpu", compute="cuda", compute__cuml_timeout=3, **keys)
    assert done.returncode == 0 and "built-in GPU kernels" in done.stderr, done.stderr
    assert_same_run(tmp_path / "gpu", run("cluster", output=tmp_path / "cpu", compute="cpu", **keys))


def test_without_a_gpu_auto_says_why_and_cuda_fails(table, out, capsys):
    assert "needs a working GPU" in refused(capsys, "cluster", input=table, output=out, compute="cuda")
    run("cluster", input=table, output=out)
    assert "compute=auto takes the CPU: " in capsys.readouterr().err


def test_gpu_packages_without_a_driver(standins, table, out, capsys, monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    assert "cudaErrorNoDevice" in refused(capsys, "cluster", input=table, output=out, compute="cuda")
