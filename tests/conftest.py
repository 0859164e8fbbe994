import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from helpers import CUDA_FORMS, profile_frame, run, saved

GPU_MODULES = ("cupy", "cuml", "dask_cuda", "gpujobs.compute.kernels.toolkit.launch", *CUDA_FORMS)


@pytest.fixture
def table(tmp_path):
    return saved(profile_frame(), tmp_path / "days.parquet")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture(autouse=True)
def hide_real_gpus(request, monkeypatch):
    if not request.node.get_closest_marker("gpu"):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")


def _unload_gpu_modules():
    names = [name for name in sys.modules if any(f"{name}.".startswith(f"{root}.") for root in GPU_MODULES)]
    return {name: sys.modules.pop(name) for name in names}


@pytest.fixture
def standins(monkeypatch, tmp_path, tmp_path_factory, hide_real_gpus):
    """Two pretend GPUs, here and in child processes. Call it for what has run on them."""
    if not shutil.which("g++"):
        assert not os.environ.get("CI"), "CI must install g++"
        pytest.skip("the CUDA shim needs g++")
    folder = str(Path(__file__).with_name("standins"))
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", folder, prepend=os.pathsep)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    monkeypatch.setenv("STANDIN_FOLDER", str(tmp_path))
    monkeypatch.setenv("STANDIN_BUILD", str(tmp_path_factory.getbasetemp()))
    real = _unload_gpu_modules()
    yield lambda: [json.loads(line) for line in (tmp_path / "events").read_text().splitlines()]
    _unload_gpu_modules()
    sys.modules.update(real)


@pytest.fixture(params=["standin", pytest.param("real", marks=pytest.mark.gpu)])
def gpu(request):
    """An engine in this process: on the stand-ins, and under `pytest -m gpu` on a real GPU."""
    from gpujobs.compute.engines.engine import LocalEngine
    from gpujobs.compute.probe import working_gpus

    if request.param == "standin":
        request.getfixturevalue("standins")
    elif not (found := working_gpus()).working:
        pytest.fail(f"no GPU to test: {found.reason}")
    return LocalEngine("cuda", threads=1)


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("customers")
    return run(
        "cluster",
        input=saved(profile_frame(meters=60, days=70), folder / "a.parquet"),
        output=folder / "model",
        k=3,
    )
