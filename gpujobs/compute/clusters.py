"""Starting and joining Dask clusters. Those that we start use TLS and serve no dashboard."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Nanny, Security

from gpujobs.compute import allocation
from gpujobs.compute.dask_engine import DaskEngine, workers_with
from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import InputError, RunError

DASK_CONFIG = {
    "distributed.scheduler.work-stealing": False,  # shards stay where they are
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # Spilling keeps up without a pause, and a paused worker that has nothing to spill never wakes.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.target": 0.35,
    "distributed.admin.large-graph-warning-threshold": "2GB",
}
NO_DASHBOARD: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


def cpu_worker_options(threads: int, memory: int) -> dict[str, Any]:
    return {
        "nthreads": threads,
        "memory_limit": memory,
        "resources": {"CPU": threads},
        "env": {"CUDA_VISIBLE_DEVICES": "", **dict.fromkeys(allocation.THREAD_VARIABLES, "1")},
        "silence_logs": logging.CRITICAL,  # a task's error reaches the driver, which reports it once
        **NO_DASHBOARD,
    }


def _add_cpu_workers(cluster: Any, count: int, cores: int, settings: ComputeSettings) -> None:
    memory = allocation.parse_size(settings.memory) or allocation.memory_bytes() // (count + 1)
    options = cpu_worker_options(settings.threads or max(1, cores // count), memory)
    options |= {"host": "127.0.0.1", "security": cluster.security}
    cluster.worker_spec.update({f"cpu-{i}": {"cls": Nanny, "options": options} for i in range(count)})
    cluster.scale(len(cluster.worker_spec))


def _local_options() -> dict[str, Any]:
    return {
        "host": "127.0.0.1",
        "security": Security.temporary(),  # other users of this machine can reach loopback too
        "dashboard_address": None,
        "scheduler_kwargs": NO_DASHBOARD,
        "silence_logs": logging.CRITICAL,
    }


def await_workers(client: Client, wanted: dict[str | None, int], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for resource, count in wanted.items():
        while (found := len(workers_with(client, resource))) < count:
            if time.monotonic() > deadline:
                raise RunError(
                    f"Only {found} of {count} {resource or 'Dask'} workers connected in {seconds:g} s. "
                    "Check their logs and network interface, or raise compute.timeout."
                )
            time.sleep(0.1)


def _join(settings: ComputeSettings) -> Client:
    address = str(settings.scheduler)
    is_file = "://" not in address and Path(address).is_file()
    try:
        return Client(**{"scheduler_file" if is_file else "address": address}, timeout=settings.timeout)
    except (OSError, ValueError) as error:
        raise InputError(
            f"compute.scheduler={address} does not answer ({error}). "
            "Give the address or the scheduler file of a running Dask scheduler."
        ) from error


@contextmanager
def dask_engine(settings: ComputeSettings) -> Iterator[DaskEngine]:
    wanted: dict[str | None, int]
    with dask.config.set(DASK_CONFIG), ExitStack() as stack:
        if settings.scheduler:
            client, wanted = stack.enter_context(_join(settings)), {None: settings.workers or 1}
        else:
            cluster = stack.enter_context(LocalCluster(n_workers=0, **_local_options()))
            wanted = {"CPU": settings.workers or allocation.cores()}
            _add_cpu_workers(cluster, wanted["CPU"], allocation.cores(), settings)
            client = stack.enter_context(Client(cluster))
        await_workers(client, wanted, settings.timeout)
        yield DaskEngine(client, settings, "numba")
