"""When cuML is called, what is made of its float32 results, and what happens when it fails."""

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
from gpujobs.compute.kernels import centre_sums
from gpujobs.compute.pca import principal_axes
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.shards import Shards, numbered


def far_from_zero(n=30_000):
    """Float32 sums of these drift after some thousands of rows, as those of real days do after millions."""
    return (1000.3 + np.random.default_rng(0).integers(2, size=(n, 1)) * [[8, 0]]).astype("f4")


def events(standins, name):
    return [event for event in standins() if event["event"] == name]


@pytest.mark.parametrize("max_iter", [1, 2, 300])
def test_final_centres_come_from_float64_sums(standins, max_iter):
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


def test_cuml_is_passed_over_where_it_is_inexact_or_does_not_fit(standins, monkeypatch):
    X, _ = blobs(2000, k=4)
    data, start = Shards.of(numbered(X), LocalEngine("cuda", 1)), KMeans(4).fit(X).cluster_centers_
    monkeypatch.setattr(rapids, "MOST_SUMMED_ROWS", 700)
    assert KMeans(4, init=start).fit(data).path_.startswith("cuML")
    assert "would add 2,000 rows in float32" in KMeans(1, init=X[:1]).fit(data).path_
    assert "would add 2,000 rows in float32" in principal_axes(data, 6).path
    monkeypatch.setenv("STANDIN_BYTES", "100000")
    assert "would not fit" in KMeans(4, init=start).fit(data).path_
    assert len(events(standins, "cuml.KMeans")) == 1 and not events(standins, "cuml.PCA")


def test_float32_noise_is_no_principal_component(gpu):
    X = np.random.default_rng(0).normal(size=(400, 2)) @ np.random.default_rng(1).normal(size=(2, 6))
    model = CVMM(1, n_pcs=6, max_iter=1).fit(Shards.of(numbered(X.astype("f4")), gpu))
    assert (len(model.components_), model.path_) == (2, "cuML")


def test_device_code_never_calls_the_clip_that_waits_for_the_host():
    assert not [file.name for file in ROOT.glob("gpujobs/**/*.py") if "xp.clip(" in file.read_text()]


def gpu_fit(engine):
    X, _ = blobs(800)
    data = Shards.of(numbered(X), engine, rows=10)
    model = KMeans(4, init=X[:4]).fit(data)
    assert_allclose(model.cluster_centers_, KMeans(4, init=X[:4]).fit(X).cluster_centers_, rtol=1e-5)
    return model, data.total(lambda _: {get_worker().address: 1})


@pytest.mark.slow
@pytest.mark.parametrize(("failure", "restarts"), [("at once", False), ("with a communicator", True)])
def test_after_a_failure_every_gpu_still_has_shards(standins, monkeypatch, failure, restarts):
    monkeypatch.setenv("STANDIN_FAIL", failure)
    monkeypatch.setattr(allocation, "cores", lambda: 1)
    with dask_engine(ComputeSettings("cuda"), "cuda") as engine:
        before = set(engine.workers("GPU"))
        model, shards = gpu_fit(engine)
        assert before.isdisjoint(engine.workers("GPU")) == restarts
    assert len(shards) == 2 and sum(shards.values()) == 80 and "did not finish" in model.path_


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "value", "path"),
    [
        ("STANDIN_HANG", "0", "cuML, then"),
        ("CUDA_VISIBLE_DEVICES", "", "the driver has no GPU"),
        ("STANDIN_COMPUTE_MODE", "3", "exclusive-process"),
    ],
)
def test_a_driver_that_cannot_share_a_gpu_still_fits(standins, monkeypatch, variable, value, path):
    monkeypatch.setattr(allocation, "cores", lambda: 1)
    monkeypatch.setattr("gpujobs.compute.probe._found", {})
    with dask_engine(ComputeSettings("cuda"), "cuda") as engine:
        monkeypatch.setenv(variable, value)
        assert path in gpu_fit(engine)[0].path_


def drifting_sums(shard, centres):
    if len(centres) > 1:
        return centre_sums(shard["X"], centres)
    return np.cumsum(shard["X"], axis=0)[-1:].astype(float), np.array([len(shard["X"])])


def test_doctor_catches_drifting_sums(monkeypatch, tmp_path):
    monkeypatch.setattr("gpujobs.clustering.lloyd.step_sums", drifting_sums)
    assert main(["doctor", f"file={tmp_path}/found.json"]) == 1
    checks = read_json(tmp_path, "found.json")["checks"]
    assert [check["name"] for check in checks if not check["passed"]] == ["long sums"]
