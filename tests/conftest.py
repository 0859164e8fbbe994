import json
import os
import sys
from importlib.util import find_spec

import pytest
from helpers import profile_frame, run, saved


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "host_device" in item.fixturenames:
            item.add_marker("host_device")
        if sys.platform == "win32" and item.get_closest_marker("posix"):
            item.add_marker(pytest.mark.skip(reason="it does not apply on Windows"))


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


@pytest.fixture(scope="session")
def built_kernels(tmp_path_factory):
    """Share the host device's built kernels among all processes of the tests."""
    assert find_spec("host_cuda"), "Put tests/host_device on PYTHONPATH, as its README says."
    root = tmp_path_factory.getbasetemp()
    shared = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root
    os.environ.setdefault("HOST_DEVICE_BUILD", str(shared / "kernels"))


@pytest.fixture
def host_device(monkeypatch, tmp_path, built_kernels, hide_real_gpus):
    """Two GPUs that the host plays, here and in child processes. Call it for what has run on them."""
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    monkeypatch.setenv("HOST_DEVICE_LOG", str(tmp_path))
    monkeypatch.setattr("gpujobs.compute.probe._found", {})
    (tmp_path / "events").touch()

    def events(name=None):
        found = map(json.loads, (tmp_path / "events").read_text("utf-8").splitlines())
        return [event for event in found if name in (None, event["event"])]

    return events


@pytest.fixture(
    params=[pytest.param("host", marks=pytest.mark.host_device), pytest.param("real", marks=pytest.mark.gpu)]
)
def gpu(request):
    """An engine in this process: on the host device, and under `pytest -m gpu` on a real GPU."""
    from gpujobs.compute.engines.engine import LocalEngine
    from gpujobs.compute.probe import working_gpus

    if request.param == "host":
        request.getfixturevalue("host_device")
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
