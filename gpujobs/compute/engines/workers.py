"""The workers of one node, which find their scheduler through a rendezvous folder.

They end when the scheduler does, however it goes.
"""

import asyncio
import logging
import os
import signal
import sys
from pathlib import Path
from typing import Any

import dask
from distributed import Nanny

from gpujobs.compute import allocation
from gpujobs.compute.engines import rendezvous
from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import RunError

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
INVITATION_SECONDS = 600


def cpu_worker_options(settings: ComputeSettings, count: int) -> dict[str, Any]:
    """Give Dask's arguments for each of `count` workers that share this node."""
    threads = settings.threads or max(1, allocation.cores() // count)
    return {
        "nthreads": threads,
        "memory_limit": allocation.parse_size(settings.memory) or allocation.memory_bytes() // (count + 1),
        "resources": {"CPU": threads},
        # A heterogeneous SLURM job hands its CPU nodes the GPU nodes' variable.
        "env": {"CUDA_VISIBLE_DEVICES": "", **dict.fromkeys(allocation.THREAD_VARIABLES, "1")},
        "silence_logs": logging.CRITICAL,  # a task's error reaches the driver, which reports it once
        **NO_DASHBOARD,
    }


def gpu_worker_options(settings: ComputeSettings) -> dict[str, Any]:
    """Give the arguments of dask-cuda, which starts one worker for each visible GPU."""
    return {
        "nthreads": 1,
        "resources": "GPU=1",
        "memory_limit": allocation.parse_size(settings.memory) or "auto",
        "rmm_pool_size": settings.rmm_pool,
        "rmm_allocator_external_lib_list": ["cupy"],
        "device_memory_limit": settings.device_memory,
        "silence_logs": logging.CRITICAL,
        **NO_DASHBOARD,
    }


async def _serve(role: str, folder: Path) -> None:
    address, security, settings = rendezvous.read_invitation(folder, INVITATION_SECONDS)
    common = {"security": security, "interface": settings.interface, "death_timeout": settings.timeout}
    if role == "gpu" and settings.kind != "dask":
        import dask_cuda

        resource = "GPU"
        nannies = dask_cuda.CUDAWorker(address, **common, **gpu_worker_options(settings)).nannies
    else:
        count = settings.workers or allocation.cores()
        options = common | cpu_worker_options(settings, count)
        resource, nannies = "CPU", [Nanny(address, **options) for _ in range(count)]
    serving = asyncio.ensure_future(_until_finished(nannies, folder, resource))
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, serving.cancel)
    try:
        await serving
    finally:
        await asyncio.gather(*(nanny.close() for nanny in nannies))


async def _until_finished(nannies: list[Any], folder: Path, resource: str) -> None:
    await asyncio.gather(*nannies)
    rendezvous.answer(folder, {resource: len(nannies)})
    await asyncio.gather(*(nanny.finished() for nanny in nannies))


def main(role: str, folder: str) -> None:
    """Serve as this node's "gpu" or "cpu" workers until the scheduler goes."""
    logging.getLogger("distributed").setLevel(logging.ERROR)
    os.environ["DASK_LOGGING__DISTRIBUTED"] = "error"  # for the workers' own processes
    if role == "gpu":
        os.environ.update(dict.fromkeys(allocation.THREAD_VARIABLES[1:], "1"))
    with dask.config.set(DASK_CONFIG):
        try:
            asyncio.run(_serve(role, Path(folder)))
        except asyncio.CancelledError:
            pass
        except RunError as error:
            sys.exit(f"gpujobs workers: {error}")
