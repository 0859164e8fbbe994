"""How a job chooses GPUs and starts on them, whatever state they are in."""

import numpy as np
import pytest
from helpers import labels, read_json, refused, run

from gpujobs.compute import allocation
from gpujobs.compute.engines import devices
from gpujobs.compute.engines.devices import Work, open_engine
from gpujobs.compute.settings import ComputeSettings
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
    assert needs(job(input="store", **keys)).work.suits_gpus == suits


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
def test_the_pool_is_sized_from_free_memory(host_device, monkeypatch, variables, keys, pool):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    for name, value in variables.items():
        monkeypatch.setenv(f"HOST_DEVICE_{name}", value)
    with open_engine(ComputeSettings(threads=1, workers=1, **keys), lambda: HEAVY) as engine:
        assert engine.description == "Dask, 1 GPU worker and 1 CPU worker" and not engine.warnings
        assert engine.tasks(np.negative, [1], on_device=True) == [-1]
    assert [event["bytes"] for event in host_device("rmm.pool")] == pytest.approx(
        [pool] if pool else [], rel=1e-3
    )


def test_a_full_gpu_is_left_alone(host_device, monkeypatch, capsys, table, out):
    monkeypatch.setenv("HOST_DEVICE_FREE", "2e8")
    assert "only 0.2 GB free" in refused(capsys, "cluster", input=table, output=out, compute="cuda")
    with open_engine(ComputeSettings(), lambda: HEAVY) as engine:
        assert engine.backend == "numba"


def test_auto_falls_back_with_a_warning_if_the_workers_do_not_start(
    host_device, monkeypatch, table, tmp_path
):
    monkeypatch.setenv("HOST_DEVICE_FAULT", "rmm")
    monkeypatch.setattr(Work, "suits_gpus", True)
    found = run("cluster", input=table, output=tmp_path / "auto")
    assert "The GPUs did not start" in (found / "report.html").read_text(encoding="utf-8")
    assert labels(found).equals(labels(run("cluster", input=table, output=tmp_path / "cpu", compute="cpu")))
