"""When cuML is called, what is made of its float32 results, and what happens when it fails."""

import gc

import numpy as np
import pytest
from distributed import get_worker
from helpers import ROOT, blobs, read_json
from numpy.testing import assert_allclose, assert_array_equal

from gpujobs import CVMM, KMeans
from gpujobs.cli import main
from gpujobs.compute import allocation
from gpujobs.compute.arrays import to_host
from gpujobs.compute.engines import rapids
from gpujobs.compute.engines.clusters import dask_engine
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.kernels.nearest_centre import centre_sums_of_each
from gpujobs.compute.pca import principal_axes
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.shards import Shards, numbered


def far_from_zero(n=30_000):
    """Float32 sums of these drift after some thousands of rows, as those of real days do after millions."""
    return (1000.3 + np.random.default_rng(0).integers(2, size=(n, 1)) * [[8, 0]]).astype("f4")


@pytest.mark.parametrize("max_iter", [1, 2, 300])
@pytest.mark.rapids
def test_final_centres_come_from_float64_sums(host_device, max_iter):
    import cupy
    from cuml.cluster import KMeans as Float32KMeans

    X, start = far_from_zero(), np.float32([[1001, 1000], [1007, 1000]])
    exact = KMeans(2, init=start, max_iter=max_iter).fit(X)
    bare = Float32KMeans(**rapids.kmeans_options(start, 1, 0)).fit(cupy.asarray(X))
    assert np.abs(to_host(bare.cluster_centers_) - exact.cluster_centers_).max() > 0.05
    model = KMeans(2, init=start, max_iter=max_iter).fit(Shards.of(numbered(X), LocalEngine("cuda", 1)))
    assert_array_equal(model.cluster_centers_, exact.cluster_centers_)
    assert (
        model.n_iter_ <= max_iter
        and model.figures()["path"] == "cuML, then " * (max_iter > 1) + "float64 kernels"
    )


@pytest.mark.rapids
def test_cuml_gets_as_many_rows_as_it_can_add_and_hold(host_device, monkeypatch):
    X, _ = blobs(2000, k=4)
    data = Shards.of(numbered(X), LocalEngine("cuda", 1))
    monkeypatch.setattr(rapids, "MAX_SUMMED_ROWS", 700)
    assert KMeans(4, sample_size=200).fit(data).path_ == "cuML, then float64 kernels"
    one = KMeans(1, init=X[:1]).fit(data)
    assert one.path_ == "cuML on one row in 3, then float64 kernels"
    assert_allclose(one.cluster_centers_[0], X.mean(axis=0, dtype=float), rtol=1e-6)
    assert "one row in 3" in principal_axes(data, 6).path
    monkeypatch.setenv("HOST_DEVICE_BYTES", "40000")
    assert "one row in 8" in KMeans(4, sample_size=200).fit(data).path_
    assert [event["rows"] for event in host_device("cuml.KMeans")] == [2000, 667, 250]


@pytest.mark.rapids
def test_our_kernels_finish_a_fit_that_cuml_fails_on_one_gpu(host_device, monkeypatch):
    monkeypatch.setenv("HOST_DEVICE_FAULT", "cuml")
    X, _ = blobs(800)
    data = Shards.of(numbered(X), LocalEngine("cuda", 1))
    model = KMeans(4, init=X[:4]).fit(data)
    assert "no kernel image" in model.path_ and "no kernel image" in principal_axes(data, 6).path
    assert_allclose(model.cluster_centers_, KMeans(4, init=X[:4]).fit(X).cluster_centers_, rtol=1e-5)


@pytest.mark.rapids
def test_float32_noise_is_no_principal_component(gpu):
    X = np.random.default_rng(0).normal(size=(400, 2)) @ np.random.default_rng(1).normal(size=(2, 6))
    model = CVMM(1, n_pcs=6, max_iter=1).fit(Shards.of(numbered(X.astype("f4")), gpu))
    assert (len(model.components_), model.path_) == (2, "cuML")


@pytest.mark.rapids
def test_importing_cuml_leaves_cupy_its_memory_pool(host_device, monkeypatch):
    import cupy

    before = cupy.cuda.get_allocator()
    monkeypatch.setattr(rapids, "estimator_class", lambda path: cupy.cuda.set_allocator(None))
    rapids._import_cuml("cuml.cluster.KMeans")
    assert cupy.cuda.get_allocator() == before


def test_device_code_never_calls_the_clip_that_waits_for_the_host():
    assert not [file.name for file in ROOT.glob("gpujobs/**/*.py") if "xp.clip(" in file.read_text("utf-8")]


def gpu_fit(engine):
    X, _ = blobs(800)
    data = Shards.of(numbered(X), engine, rows=10)
    model = KMeans(4, init=X[:4]).fit(data)
    assert_allclose(model.cluster_centers_, KMeans(4, init=X[:4]).fit(X).cluster_centers_, rtol=1e-5)
    return model, data.sum(lambda _: {get_worker().address: 1})


@pytest.mark.parametrize(("fault", "restarts"), [("cuml", False), ("communicator", True), ("hang", True)])
@pytest.mark.rapids
def test_after_a_failure_the_gpus_finish_the_fit(host_device, monkeypatch, fault, restarts):
    monkeypatch.setenv("HOST_DEVICE_FAULT", fault)
    monkeypatch.setattr(allocation, "cores", lambda: 1)
    with dask_engine(ComputeSettings("cuda", cuml_timeout=10 if fault == "hang" else 300), "cuda") as engine:
        before = set(engine.workers("GPU"))
        model, shards = gpu_fit(engine)
        assert before.isdisjoint(engine.workers("GPU")) == restarts
        sessions = [held for held in gc.get_objects() if type(held).__name__ == "Comms"]
        assert not any(session.nccl_initialized for session in sessions)  # or its destructor would hang
    assert len(shards) == 2 and sum(shards.values()) == 80 and "did not finish" in model.path_


@pytest.mark.rapids
def test_a_driver_that_cannot_share_a_gpu_still_fits(host_device, monkeypatch):
    monkeypatch.setattr(allocation, "cores", lambda: 1)
    with dask_engine(ComputeSettings("cuda"), "cuda") as engine:
        assert gpu_fit(engine)[0].path_ == "cuML, then float64 kernels"
        ranks = {event["gpu"]: event["rows"] for event in host_device("cuml.KMeansMG")}
        assert set(ranks) == {"0", "1"} and sum(ranks.values()) == 800
        for variable, value, path in [
            ("HOST_DEVICE_MODE", "exclusive", "exclusive-process"),
            ("CUDA_VISIBLE_DEVICES", "", "the driver has no GPU"),
        ]:
            monkeypatch.setenv(variable, value)
            monkeypatch.setattr("gpujobs.compute.probe._found", {})
            engine.without_cuml = ""
            assert path in gpu_fit(engine)[0].path_


@pytest.mark.rapids
def test_shards_spill_from_a_small_gpu_and_come_back(host_device, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    monkeypatch.setattr(allocation, "cores", lambda: 1)
    X, _ = blobs(8000)
    with dask_engine(ComputeSettings("cuda", device_memory="60kB"), "cuda") as engine:
        data = Shards.of(numbered(X), engine, rows=500)
        model = KMeans(4, init=X[:4], max_iter=3).fit(data)
        spilled = engine.client.run(
            lambda dask_worker: len(dask_worker.data.host), workers=engine.workers("GPU")
        )
    assert sum(spilled.values()) > 8
    assert_allclose(
        model.cluster_centers_, KMeans(4, init=X[:4], max_iter=3).fit(X).cluster_centers_, rtol=1e-5
    )


def drifting_sums(problems):
    if len(problems[0].centres) > 1:
        return centre_sums_of_each(problems)
    return [(np.cumsum(X, axis=0)[-1:].astype(float), np.array([len(X)])) for X, _, _ in problems]


def test_doctor_catches_drifting_sums(monkeypatch, tmp_path):
    monkeypatch.setattr("gpujobs.clustering.lloyd.centre_sums_of_each", drifting_sums)
    assert main(["doctor", f"file={tmp_path}/found.json"]) == 1
    checks = read_json(tmp_path, "found.json")["checks"]
    assert [check["name"] for check in checks if not check["passed"]] == ["long sums"]
