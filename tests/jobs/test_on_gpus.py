"""Every job and method against the CPU: on one GPU in this process, and on a user's own dask-cuda cluster."""

import os

import numpy as np
import pandas as pd
import pytest
from helpers import IDS, blobs, customers_csv, profile_frame, read_json, run, saved
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import gpujobs
from gpujobs.clustering.methods import METHODS

SMALL = "k=3 pairwise_rows=300 kmeans.sample_size=500"
QUICK = {"cvmm": "cvmm.n_pcs=2 cvmm.max_iter=2", "ncut": "fit_rows=600", "hierarchical": "fit_rows=2000"}
CASES = {
    **{name: f"cluster input={{days}} {SMALL} method={name} {QUICK.get(name, '')}" for name in METHODS},
    "sweep": "cluster input={days} k=2..3 pairwise_rows=300 sweep_rows=1000",
    "bins": f"cluster input={{days}} {SMALL} prebin=amc",
    "customers": f"cluster input={{days}} {SMALL} level=customer",
    "previous": f"cluster input={{days}} {SMALL} previous={{model}}",
    "assign": "assign input={days} model={mixture}",
    "segment": "segment input={days} k=3",
    "choice_of_k": "segment input={days} k=2..3",
    "compare": f"compare input={{days}} {SMALL} methods=kmeans normalise=[unit,none] prebin=none "
    "stability_runs=0 sweep_rows=1000",
    "study": f"compare input={{days}} {SMALL} methods=[kmeans,som] normalise=unit prebin=[none,amc] "
    "stability_runs=1 sweep_rows=1000 fit_rows=3000 finalists=4 accuracy=tree",
    "classify": "classify model={model}",
    "archetypes": "archetypes model={model} customers={customers} attributes=[kind]",
    "feeder": "feeder model={model} customers={customers}",
    "price": "price input={days} a=0.01 b=1 k=3",
    "price_by_profile": "price input={days} a=0.01 b=1 k=3 grouping=profile level=customer",
    "bills": "bills input={days} tariff=0.2 against=0.3",
    "weather": "weather input={days} temperature={temperature}",
    "detect": "detect input={days}",
    "typical": "typical input={days} classes={customers} by=kind year=2025",
    "ingest": "ingest input={days}",
    "synth": "synth meters=20 days=10",
}
USE_NO_GPU = {"bills", "classify", "archetypes", "typical", "weather", "detect", "ingest", "synth"}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    frame = profile_frame(meters=60, days=200)
    frame.iloc[:3, 2:] = 0
    days = saved(frame, folder / "days.parquet", row_group_size=5000)
    dates = frame.date.unique()
    pd.DataFrame({"date": dates, "temperature": np.linspace(-5, 25, len(dates))}).to_csv(
        folder / "air.csv", index=False
    )
    return {
        "days": days,
        "temperature": folder / "air.csv",
        "customers": customers_csv(
            folder, meter_id=IDS, kind=list("abc") * 20, month="2024-01", kwh=[90] + [None] * 59
        ),
        "model": run("cluster", input=days, output=folder / "model", k=3, compute="cpu"),
        "mixture": run("cluster", input=days, output=folder / "mixture", k=3, method="gmm", compute="cpu"),
    }


DEVICES = [pytest.param("host", marks=pytest.mark.host_device), pytest.param("real", marks=pytest.mark.gpu)]


@pytest.fixture(scope="module", params=DEVICES)
def client(request):
    """A plain LocalCUDACluster, whose workers carry no resources."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "host":
            request.getfixturevalue("built_kernels")
            patch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
        from dask_cuda import LocalCUDACluster
        from distributed import Client

        with (
            LocalCUDACluster(host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
            Client(cluster) as client,
        ):
            yield client


@pytest.fixture(autouse=True)
def hide_real_gpus():
    """Leave the driver the cluster's GPUs."""


def device_counts(client):
    """Return what the host device has counted on all workers, or nothing on real GPUs."""

    def counts():
        import host_cuda

        return dict(host_cuda.counts)

    if "HOST_DEVICE_BUILD" in os.environ:
        return (
            pd.DataFrame(client.run(counts)).sum(axis=1).reindex(["launches", "uploaded_bytes"], fill_value=0)
        )


def numbers(value, path=""):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers(inner, f"{path}/{key}")
    elif isinstance(value, int | float) and "n_iter" not in path and "seconds" not in path:
        yield path, value


def tables(folder):
    for file in sorted(folder.rglob("*.csv")):
        yield pd.read_csv(file).filter(regex="^(?!.*seconds)")
    for file in sorted([*folder.glob("*.parquet"), *folder.glob("profiles")]):
        yield pd.read_parquet(file)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("device", DEVICES)
def test_a_job_in_this_process_gives_the_cpus_results(device, case, inputs, tmp_path, request, monkeypatch):
    events = request.getfixturevalue("host_device") if device == "host" else None
    monkeypatch.setattr("gpujobs.compute.engines.devices.has_rapids", lambda: False)
    words = CASES[case].format(**inputs).split()
    found = run(*words, output=tmp_path / "gpu", compute="cuda")
    assert "cuda kernels on GPU" in read_json(found, "run.json")["device"]
    if events:
        assert (not events()) == (case in USE_NO_GPU)
    assert_same_results(found, run(*words, output=tmp_path / "cpu", compute="cpu"))


@pytest.mark.rapids
@pytest.mark.parametrize("case", CASES)
def test_a_job_on_workers_gives_the_cpus_results(case, client, inputs, tmp_path):
    words = CASES[case].format(**inputs).split()
    before = device_counts(client)
    found = run(*words, output=tmp_path / "gpu", compute="cuda", compute__scheduler=client.scheduler.address)
    if before is not None:
        assert (device_counts(client).launches == before.launches) == (case in USE_NO_GPU)
    assert_same_results(found, run(*words, output=tmp_path / "cpu", compute="cpu"))


def assert_same_results(found, expected):
    assert list(tables(expected)) or read_json(expected)
    for ours, theirs in zip(tables(found), tables(expected), strict=True):
        assert_frame_equal(ours, theirs, rtol=1e-3, atol=1e-3)
    if (expected / "metrics.json").exists():
        assert dict(numbers(read_json(found))) == pytest.approx(
            dict(numbers(read_json(expected))), rel=1e-3, abs=1e-4
        )


@pytest.mark.rapids
def test_a_function_finds_the_gpus_of_a_client(client, inputs, out):
    found = gpujobs.cluster(
        inputs["days"], k=3, pairwise_rows=300, compute=client, output=out, **{"kmeans.sample_size": 500}
    )
    assert "GPU worker" in read_json(out, "run.json")["device"]
    assert found.metrics["fits"][0]["path"] == "cuML, then float64 kernels"


@pytest.mark.rapids
def test_chunks_of_cupy_are_fitted_where_they_lie(client):
    import cupy
    import dask.array

    X, _ = blobs(4000)
    chunks = dask.array.from_array(X, chunks=(500, -1)).map_blocks(cupy.asarray)
    model = gpujobs.KMeans(4, init=X[:4], max_iter=3).fit(chunks)
    assert model.path_.startswith("cuML")
    assert_allclose(
        model.cluster_centers_, gpujobs.KMeans(4, init=X[:4], max_iter=3).fit(X).cluster_centers_, rtol=1e-5
    )
