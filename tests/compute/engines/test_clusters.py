"""Placement, waits and protection, on real Dask clusters."""

import ipaddress
import logging
import os
import socket
import threading
import time

import numpy as np
import psutil
import pytest
from distributed import Client, Nanny, Security, get_worker
from helpers import labels, read_json, run, tagged, words

from gpujobs.cli import main
from gpujobs.compute import allocation
from gpujobs.compute.engines.clusters import dask_engine
from gpujobs.compute.engines.dask_engine import DaskEngine
from gpujobs.compute.engines.workers import cpu_worker_options, gpu_worker_options
from gpujobs.compute.probe import Card, Gpus
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.shards import Shards
from gpujobs.errors import RunError


def whereabouts(_):
    try:
        return get_worker().name.split("-")[0]
    except ValueError:
        return "driver"


@pytest.mark.parametrize(("tags", "cpu_place"), [(("GPU", "CPU", "GPU", "CPU"), "CPU"), (("GPU",), "driver")])
def test_device_work_and_cpu_work_keep_apart(tags, cpu_place):
    with tagged(*tags) as client:
        engine = DaskEngine(client, ComputeSettings(), "cuda")
        shards = Shards.over(range(40), engine, "")
        assert set(engine.tasks(whereabouts, range(40), on_device=True)) == {"GPU"}
        assert set(shards.near_device().map(whereabouts).persist().sum(lambda place: [place])) == {"GPU"}
        assert set(engine.tasks(whereabouts, range(40))) == {cpu_place}
        assert set(shards.map(whereabouts).sum(lambda place: [place])) == {cpu_place}


def test_an_existing_untagged_cluster_runs_a_job(table, tmp_path):
    with tagged(None) as client:
        joined = run(
            "cluster",
            input=table,
            output=tmp_path / "a",
            compute="dask",
            compute__scheduler=client.scheduler.address,
        )
    assert labels(joined).equals(labels(run("cluster", input=table, output=tmp_path / "b")))


def test_dask_spills_kept_shards_beyond_a_workers_memory_and_none_is_lost(tmp_path):
    def make(number):
        (tmp_path / str(number)).touch(exist_ok=False)
        return {"key": np.full(4_000_000, number)}

    def spilled(dask_worker):
        return dask_worker.data.spilled_total.memory

    with dask_engine(ComputeSettings("dask", workers=1, memory="800MB"), "numba") as engine:
        held = Shards.over(range(12), engine, "").map(make).persist()
        for _ in range(2):
            assert held.sum(lambda shard: shard["key"].sum()) == 66 * 4_000_000
        (on_disk,) = engine.client.run(spilled).values()
        assert 100e6 < on_disk < 390e6


@pytest.mark.parametrize("unseen", ["input", "output"])
def test_a_host_without_a_mount_is_named_before_any_work(unseen, table, out, monkeypatch, capsys):
    def access(path, mode):
        on_a_worker = threading.current_thread() is not threading.main_thread()
        return not (on_a_worker and {"input": "days.parquet", "output": "unfinished"}[unseen] in str(path))

    monkeypatch.setattr("gpujobs.compute.engines.dask_engine.MOUNT_SECONDS", 0)
    monkeypatch.setattr(os, "access", access)
    with tagged("CPU") as client:
        keys = {"compute": "dask", "compute.scheduler": client.scheduler.address}
        assert main(words("cluster", input=table, output=out, **keys)) == 1
    said = capsys.readouterr().err
    assert f"The host {socket.gethostname()} (worker tcp://" in said and f"cannot see the {unseen}" in said
    assert "Reading" not in said and "Fitting" not in said


@pytest.mark.posix
def test_no_wait_is_unbounded(tmp_path):

    with tagged("CPU") as client:
        with pytest.raises(RunError, match="No GPU worker has been connected"):
            DaskEngine(client, ComputeSettings(timeout=1), "cuda").tasks(abs, [1], on_device=True)
        with pytest.raises(RunError, match="has not finished"):
            DaskEngine(client, ComputeSettings(task_timeout=1), "numba").tasks(time.sleep, [4])
        with (
            pytest.raises(RunError, match="Only 0 of 1 GPU"),
            dask_engine(ComputeSettings("cuda", scheduler=client.scheduler.address, timeout=2), "cuda"),
        ):
            pass
    (tmp_path / "meet").mkdir(mode=0o700)
    settings = ComputeSettings("dask", rendezvous=str(tmp_path / "meet"), timeout=1, interface="lo")
    with pytest.raises(RunError, match="Only 0 of 1 nodes"), dask_engine(settings, "numba"):
        pass
    assert (tmp_path / "meet/invitation.json").stat().st_mode & 0o777 == 0o600


@pytest.mark.posix
def test_our_cluster_listens_on_loopback_and_turns_away_a_client_without_the_key():

    with dask_engine(ComputeSettings("dask", workers=1), "numba") as engine:
        assert all(address.startswith("tls://") for address in engine.workers(None))
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = [c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert listening and all(ipaddress.ip_address(ip).is_loopback for ip in listening)
        with pytest.raises(OSError):
            Client(engine.client.scheduler.address, security=Security.temporary(), timeout=2)


def test_a_worker_that_is_slow_to_stop_does_not_cost_the_result(table, out, monkeypatch):
    real, stopped = Nanny.kill, []

    async def slow_kill(self, **options):
        await real(self, **options)
        stopped.append(self)
        if len(stopped) == 1:
            raise TimeoutError

    monkeypatch.setattr(Nanny, "kill", slow_kill)
    run("cluster", input=table, output=out, k=3, compute="dask", compute__workers=1)
    assert stopped and read_json(out)["k"] == 3


@pytest.mark.parametrize(("gpus", "cpus"), [(0, 1), (0, 32), (1, 0), (4, 12), (8, 120)])
@pytest.mark.parametrize("total", [4 << 30, 512 << 30])
def test_a_nodes_memory_is_promised_once(total, gpus, cpus):
    budget = allocation.node_budget(total, gpus, cpus, has_driver=True)
    settings = ComputeSettings()
    cards = Gpus((Card(0, "any", 1 << 34, 1 << 34, False, False),) * (gpus or 1))
    promised = gpus * gpu_worker_options(settings, budget, cards)["memory_limit"]
    promised += cpus * cpu_worker_options(settings, max(cpus, 1), budget)["memory_limit"]
    assert 0.7 * total <= promised <= total - (1 << 30) and promised + budget.driver <= total


def test_a_cold_start_may_take_longer_unless_the_timeout_is_set():
    assert (ComputeSettings().start_seconds, ComputeSettings(timeout=30).start_seconds) == (900, 30)


def test_a_message_that_fails_after_the_cluster_has_closed_prints_no_traceback():
    batched = logging.getLogger("distributed.batched")  # which logs that at the level INFO
    batched.setLevel(logging.INFO)
    with dask_engine(ComputeSettings(kind="dask", workers=1), "numba"):
        pass
    assert not batched.isEnabledFor(logging.INFO) and batched.isEnabledFor(logging.ERROR)
