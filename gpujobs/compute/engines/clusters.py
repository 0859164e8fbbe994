"""Starting and joining Dask clusters. Those that we start use TLS and serve no dashboard."""

import logging
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Nanny

from gpujobs.compute import allocation
from gpujobs.compute.arrays import Backend
from gpujobs.compute.engines import rendezvous
from gpujobs.compute.engines.dask_engine import DaskEngine
from gpujobs.compute.engines.roster import tag_gpu_workers, workers_with
from gpujobs.compute.engines.workers import (
    DASK_CONFIG,
    NO_DASHBOARD,
    cpu_worker_options,
    cpus_beside,
    tell_nccl,
)
from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import InputError, RunError

Wanted = dict[Any, int]  # workers, by resource


def _scheduler(settings: ComputeSettings) -> LocalCluster:
    """Start a scheduler: on loopback, unless workers on other nodes are expected.

    Other users of the machine can reach even that.
    """
    where = {"host": "127.0.0.1"}
    if settings.rendezvous:
        if settings.interface:
            where = {"interface": settings.interface}
        else:
            where = {"host": socket.gethostname()}
    if settings.ucx:
        import dask_cuda.initialize

        dask_cuda.initialize.initialize(create_cuda_context=True)
        protection = {"protocol": "ucx"}
    else:
        protection = {"security": rendezvous.new_security()}
    quiet = {"dashboard_address": None, "scheduler_kwargs": NO_DASHBOARD, "silence_logs": logging.CRITICAL}
    # silence_logs ends with the cluster, and a last message to a worker that has left may fail later still.
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)
    try:
        return LocalCluster(n_workers=0, **where, **protection, **quiet)
    except (RuntimeError, ValueError, OSError) as error:
        raise RunError(
            f"The scheduler cannot listen on {where}: {error}. Check compute.interface."
        ) from error


class _PatientNanny(Nanny):
    async def kill(self, *args: Any, **options: Any) -> None:
        # After a large job a worker can outlast the wait that follows SIGKILL, when all work is done.
        with suppress(TimeoutError):
            await super().kill(*args, **options)


def _add_cpu_workers(cluster: LocalCluster, settings: ComputeSettings) -> Wanted:
    count = cpus_beside(0, settings)
    budget = allocation.node_budget(allocation.memory_bytes(), 0, count, True)
    options = cpu_worker_options(settings, count, budget) | {
        "host": "127.0.0.1",
        "security": cluster.security,
    }
    cluster.worker_spec.update({f"cpu-{i}": {"cls": _PatientNanny, "options": options} for i in range(count)})
    cluster.scale(count)
    return {"CPU": count}


def _await_nodes(folder: Path, settings: ComputeSettings, local: subprocess.Popen | None = None) -> Wanted:
    def answered() -> int:
        if local and local.poll() is not None:
            raise RunError("The GPU workers failed to start; their error is above. Try gpujobs doctor.")
        return rendezvous.answers(folder)[0]

    rendezvous.wait_until(
        lambda: answered() >= settings.nodes,
        settings.start_seconds,
        lambda: f"Only {answered()} of {settings.nodes} nodes started their workers",
    )
    return dict(rendezvous.answers(folder)[1])


def _end(process: subprocess.Popen) -> None:
    process.terminate()
    try:
        process.wait(30)
    except subprocess.TimeoutExpired:
        process.kill()


def _staff(cluster: LocalCluster, settings: ComputeSettings, backend: Backend, stack: ExitStack) -> Wanted:
    if settings.rendezvous:
        folder = Path(settings.rendezvous)
        rendezvous.invite(folder, cluster.scheduler_address, cluster.security, settings)
        stack.callback(rendezvous.dismiss, folder)
        return _await_nodes(folder, settings)
    if backend != "cuda":
        return _add_cpu_workers(cluster, settings)
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    settings = replace(settings, nodes=1, interface=None)
    rendezvous.invite(folder, cluster.scheduler_address, cluster.security, settings)
    launcher = subprocess.Popen([sys.executable, "-m", "gpujobs.compute.workers", "gpu", folder], stdout=2)
    stack.callback(_end, launcher)
    return _await_nodes(folder, settings, launcher)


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


def _await_workers(client: Client, resource: str | None, count: int, seconds: float) -> None:
    def are_there() -> bool:
        if resource == "GPU":
            tag_gpu_workers(client)
        return len(workers_with(client, resource)) >= count

    rendezvous.wait_until(
        are_there,
        seconds,
        lambda: (
            f"Only {len(workers_with(client, resource))} of {count} {resource or 'Dask'} workers connected"
        ),
    )


@contextmanager
def dask_engine(
    settings: ComputeSettings, backend: Backend, borrowed: Client | None = None
) -> Iterator[DaskEngine]:
    """Start or join a cluster, wait for its workers, and give an engine on them."""
    with dask.config.set(DASK_CONFIG), ExitStack() as stack:
        if settings.scheduler:
            client = borrowed or stack.enter_context(_join(settings))
            wanted: Wanted = {"GPU" if backend == "cuda" else None: settings.workers or 1}
        else:
            if backend == "cuda" and settings.rendezvous:
                tell_nccl(settings)  # its first rank is found through the scheduler
            cluster = stack.enter_context(_scheduler(settings))
            wanted = _staff(cluster, settings, backend, stack)
            client = stack.enter_context(Client(cluster))
        for resource, count in wanted.items():
            _await_workers(
                client, resource, count, settings.timeout if settings.scheduler else settings.start_seconds
            )
        yield stack.enter_context(closing(DaskEngine(client, settings, backend)))
