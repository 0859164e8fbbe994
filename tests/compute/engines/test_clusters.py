"""Placement, waits and protection, on real Dask clusters."""

import ipaddress
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster, Nanny, Security, Worker, get_worker
from helpers import labels, read_json, run

from gpujobs.compute.engines.clusters import dask_engine
from gpujobs.compute.engines.dask_engine import DaskEngine
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.shards import Shards
from gpujobs.errors import RunError


@contextmanager
def tagged(*tags):
    with LocalCluster(
        n_workers=0, host="127.0.0.1", protocol="tcp", dashboard_address="127.0.0.1:0"
    ) as cluster:
        for i, tag in enumerate(tags):
            options = {
                "nthreads": 1,
                "resources": {tag: 1} if tag else {},
                "host": "127.0.0.1",
                "dashboard_address": "127.0.0.1:0",
            }
            cluster.worker_spec[f"{tag}-{i}"] = {"cls": Worker, "options": options}
        cluster.scale(len(tags))
        with Client(cluster) as client:
            client.wait_for_workers(len(tags), timeout=60)
            yield client


def whereabouts(_):
    try:
        return get_worker().name.split("-")[0]
    except ValueError:
        return "driver"


@pytest.mark.parametrize(("tags", "cpu_place"), [(("GPU", "CPU", "GPU", "CPU"), "CPU"), (("GPU",), "driver")])
def test_device_work_and_cpu_work_keep_apart(tags, cpu_place):
    with tagged(*tags) as client:
        engine = DaskEngine(client, ComputeSettings(), "cuda")
        assert set(engine.tasks(whereabouts, range(40), on_device=True)) == {"GPU"}
        assert set(client.gather(engine.hold(whereabouts, range(40)))) == {"GPU"}
        assert set(engine.tasks(whereabouts, range(40))) == {cpu_place}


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


def test_shards_beyond_a_workers_memory_go_to_its_disk():
    with dask_engine(ComputeSettings("dask", workers=1, memory="800MB"), "numba") as engine:
        held = Shards(engine, range(12)).map(lambda i: {"key": np.full(4_000_000, i)}).keep()
        assert {source.type.__name__ for source in held.sources} == {"dict", "Spilled"}
        assert held.total(lambda shard: shard["key"].sum()) == 66 * 4_000_000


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
