"""How a job chooses GPUs and starts on them, whatever state they are in."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import labels, read_json, refused, run, words

from gpujobs.cli import main
from gpujobs.compute import allocation
from gpujobs.compute.engines import devices
from gpujobs.compute.engines.devices import Work, open_engine
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.probe import Card, Gpus
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.shards import Shards, numbered
from gpujobs.jobs import cluster, compare, price
from gpujobs.workflow import sizing

HEAVY = Work(heavy=1e6)
GB = 10**9


def test_without_a_gpu_auto_says_why_and_cuda_fails(table, out, capsys):
    assert "needs a working GPU" in refused(capsys, "cluster", input=table, output=out, compute="cuda")
    run("cluster", input=table, output=out)
    assert "compute=auto takes the CPU: " in capsys.readouterr().err


def test_gpu_packages_without_a_driver(host_device, table, out, capsys, monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    assert "cudaErrorNoDevice" in refused(capsys, "cluster", input=table, output=out, compute="cuda")


@pytest.mark.parametrize(
    ("job", "keys", "days", "suits"),
    [
        (cluster.Cluster, {"k": 47}, 1e4, False),
        (cluster.Cluster, {"k": 47}, 1e10, False),
        (cluster.Cluster, {"k": 47, "method": "cvmm"}, 1e9, True),
        (cluster.Cluster, {"k": 500, "fit_rows": "all"}, 1e9, True),
        (
            compare.Compare,
            {"grids": [compare.Grid(methods="kmeans", k="2..60")], "pairwise_rows": 200_000},
            1e6,
            True,
        ),
        (price.Price, {"audit": False}, 1e10, False),
    ],
)
def test_gpus_suit_arithmetic_and_not_scans(job, keys, days, suits, monkeypatch):
    monkeypatch.setattr(sizing, "size_of", lambda config: sizing.Size(int(days), 48, 365))
    monkeypatch.setattr(allocation, "cores", lambda: 16)
    needs = {cluster.Cluster: cluster, compare.Compare: compare, price.Price: price}[job].needs
    assert needs(job(input="store", **keys)).work.suits_gpu_workers == suits


@pytest.mark.parametrize(("days", "suits"), [(1e4, False), (1e7, True)])
def test_one_gpu_suits_a_laptops_mixture_unless_it_is_small(days, suits, monkeypatch):
    monkeypatch.setattr(sizing, "size_of", lambda config: sizing.Size(int(days), 48, 365))
    monkeypatch.setattr(allocation, "cores", lambda: 8)
    work = cluster.needs(cluster.Cluster(input="store", method="cvmm")).work
    assert (work.suits_gpus, work.suits_gpu_workers) == (suits, False)


@pytest.mark.parametrize(
    ("cards", "rapids", "keys", "heavy", "placement"),
    [
        (1, True, {"kind": "cuda"}, 0, ("cuda", False)),
        (2, True, {"kind": "cuda"}, 0, ("cuda", True)),
        (2, False, {"kind": "cuda"}, 0, ("cuda", False)),
        (1, True, {"kind": "cuda", "workers": 2}, 0, ("cuda", True)),
        (2, True, {}, 1, ("numba", False)),
        (2, True, {}, 10, ("cuda", False)),
        (2, True, {}, 100, ("cuda", True)),
        (2, False, {}, 100, ("cuda", False)),
        (2, False, {"workers": 2}, 100, ("numba", True)),
    ],
)
def test_workers_start_only_where_they_can_and_pay(cards, rapids, keys, heavy, placement, monkeypatch):
    found = Gpus(tuple(Card(number, "any", GB, GB, False, False) for number in range(cards)))
    monkeypatch.setattr(devices, "working_gpus", lambda seconds: found)
    monkeypatch.setattr(devices, "missing_gpus", lambda: "")
    monkeypatch.setattr(devices, "has_rapids", lambda: rapids)
    work = Work(heavy=heavy * allocation.cores())
    assert devices._place(ComputeSettings(**keys), lambda: work) == placement


@pytest.mark.parametrize("stack", ["CuPy", pytest.param("RAPIDS", marks=pytest.mark.rapids)])
def test_one_gpu_needs_no_workers_and_no_dask(host_device, table, out, monkeypatch, stack):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0" if stack == "RAPIDS" else "0,1")
    hidden = ["dask", "distributed"] + (["cuml", "dask_cuda", "rmm"] if stack == "CuPy" else [])
    script = f"import sys, runpy; sys.modules.update(dict.fromkeys({hidden})); "
    script += "runpy.run_module('gpujobs', run_name='__main__')"
    keys = {"input": table, "k": 3, "kmeans__sample_size": 100}
    command = [sys.executable, "-c", script]
    subprocess.run([*command, *words("cluster", output=out, compute="cuda", **keys)], check=True)
    assert "on GPU 0" in read_json(out, "run.json")["device"]
    assert (
        read_json(out)["fits"][0]["path"] == ("cuML, then " if stack == "RAPIDS" else "") + "float64 kernels"
    )
    assert labels(out).equals(labels(run("cluster", output=out.with_name("cpu"), compute="cpu", **keys)))


def test_a_full_card_does_not_disable_the_other(host_device, monkeypatch, table, out, capsys):
    monkeypatch.setenv("HOST_DEVICE_FREE", "2e8,8e9")
    run(
        "cluster",
        input=table,
        output=out,
        compute="cuda",
        method="cvmm",
        k=2,
        cvmm__n_pcs=2,
        cvmm__max_iter=2,
    )
    assert "GPU 0 cannot be used (only 0.2 GB free)" in capsys.readouterr().err
    assert {event["gpu"] for event in host_device()} == {"1"}


@pytest.mark.rapids
def test_workers_start_on_the_cards_that_have_room(host_device, monkeypatch):
    monkeypatch.setenv("HOST_DEVICE_FREE", "2e8,8e9")
    with open_engine(ComputeSettings("cuda", threads=1, workers=1)) as engine:
        assert engine.description == "Dask, 1 GPU worker and 1 CPU worker"
    assert [event["gpu"] for event in host_device("rmm.pool")] == ["1"]


def test_rows_beyond_the_gpus_share_are_uploaded_again(host_device):
    import host_cuda

    X = np.random.default_rng(0).random((1000, 6), "f4")
    data = Shards.of(numbered(X), LocalEngine("cuda", 1, device_memory=0.6 * X.nbytes), rows=250)
    data.listed()
    before = host_cuda.counts["uploaded_bytes"]
    data.listed()
    assert host_cuda.counts["uploaded_bytes"] - before == X.nbytes / 2


def test_a_gpu_that_runs_out_of_memory_stops_a_study(host_device, table, out, capsys, monkeypatch):
    import cupy

    def full(*_):
        raise cupy.cuda.memory.OutOfMemoryError(1, 2)

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    monkeypatch.setattr("gpujobs.library.sweep.moments", full)
    assert main(words("compare", input=table, output=out, compute="cuda", methods="som", k=4)) == 1
    assert "The GPU failed (Out of memory" in capsys.readouterr().err


def test_auto_leaves_a_small_job_on_the_cpu_without_testing_the_gpus(
    host_device, table, out, capsys, monkeypatch
):
    monkeypatch.delattr(devices, "working_gpus")
    run("cluster", input=table, output=out)
    assert "would not repay their start" in capsys.readouterr().err
    assert "CPU thread" in read_json(out, "run.json")["device"]


@pytest.mark.parametrize(
    ("variables", "keys", "pool"),
    [
        ({"FREE": "4e9"}, {}, 0.7 * 4 * GB),
        ({"FREE": "4e9"}, {"rmm_pool": "12GB"}, 0.9 * 4 * GB),
        ({"MODE": "mig", "BYTES": "10e9"}, {}, 0.7 * 10 * GB),
        ({"MODE": "unified"}, {}, None),
        ({}, {"rmm_pool": "none"}, None),
    ],
)
@pytest.mark.rapids
def test_the_pool_is_sized_from_free_memory(host_device, monkeypatch, variables, keys, pool):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    for name, value in variables.items():
        monkeypatch.setenv(f"HOST_DEVICE_{name}", value)
    with open_engine(ComputeSettings(threads=1, workers=1, **keys), lambda: HEAVY) as engine:
        assert engine.description == "Dask, 1 GPU worker and 1 CPU worker" and not engine.notices
        assert engine.tasks(np.negative, [1], on_device=True) == [-1]
    assert [event["bytes"] for event in host_device("rmm.pool")] == pytest.approx(
        [pool] if pool else [], rel=1e-3
    )


def test_a_full_gpu_is_left_alone(host_device, monkeypatch, capsys, table, out):
    monkeypatch.setenv("HOST_DEVICE_FREE", "2e8")
    assert "only 0.2 GB free" in refused(capsys, "cluster", input=table, output=out, compute="cuda")
    with open_engine(ComputeSettings(), lambda: HEAVY) as engine:
        assert engine.backend == "numba"


@pytest.mark.rapids
def test_auto_falls_back_with_a_warning_if_the_workers_do_not_start(
    host_device, monkeypatch, table, tmp_path
):
    monkeypatch.setenv("HOST_DEVICE_FAULT", "rmm")
    monkeypatch.setattr(Work, "suits_gpus", True)
    monkeypatch.setattr(Work, "suits_gpu_workers", True)
    found = run("cluster", input=table, output=tmp_path / "auto")
    assert "The GPUs did not start" in (found / "report.html").read_text(encoding="utf-8")
    assert labels(found).equals(labels(run("cluster", input=table, output=tmp_path / "cpu", compute="cpu")))
