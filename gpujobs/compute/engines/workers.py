"""The workers of one node, which find their scheduler through a rendezvous folder.

They end when the scheduler does, however it goes.
"""

import asyncio
import logging
import os
import sys
from pathlib import Path
from typing import Any

import dask
from distributed import Nanny

from gpujobs import progress, system
from gpujobs.compute import allocation
from gpujobs.compute.allocation import NodeBudget
from gpujobs.compute.engines import rendezvous
from gpujobs.compute.probe import Gpus, working_gpus
from gpujobs.compute.settings import COLD_START, ComputeSettings
from gpujobs.errors import RunError

DASK_CONFIG = {
    "distributed.scheduler.work-stealing-interval": "100ms",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.target": 0.35,  # spill early: libraries and a task's own arrays need room
    "distributed.worker.memory.pause": False,  # a paused worker that has nothing to spill never wakes
    # Under Dask's own setting, every block's arrays are mapped afresh, which slows a scan by a third.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 64 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
    "distributed.admin.large-graph-warning-threshold": "2GB",
}
NO_DASHBOARD: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
INVITATION_SECONDS = COLD_START
MAX_POOL_SHARE = 0.9  # of the free memory, since each process also has a context there


def cpus_beside(gpus: int, settings: ComputeSettings) -> int:
    """Count the CPU workers that run on one node beside so many GPU workers."""
    return settings.workers or max(allocation.cores() - gpus, 0)


def tell_nccl(settings: ComputeSettings) -> None:
    """Have NCCL use `compute.interface` in this process and its children, unless the user chose another."""
    if settings.interface:
        os.environ.setdefault("NCCL_SOCKET_IFNAME", f"={settings.interface}")  # = asks for the exact name


def cpu_worker_options(
    settings: ComputeSettings, count: int, budget: NodeBudget, gpus: int = 0
) -> dict[str, Any]:
    """Return Dask's arguments for each of `count` workers that share this node."""
    threads = settings.threads or max(1, (allocation.cores() - gpus) // count)
    # A Nanny hands on this process's config, in which dask-cuda asks UCX for a CUDA context.
    ucx = {**(dask.config.get("distributed-ucxx", None) or {}), "create-cuda-context": False}
    return {
        "nthreads": threads,
        "memory_limit": allocation.parse_size(settings.memory) or budget.cpu_worker,
        "config": {"distributed-ucxx": ucx} if settings.ucx else None,
        "resources": {"CPU": threads},
        # A heterogeneous SLURM job hands its CPU nodes the GPU nodes' variable.
        "env": {"CUDA_VISIBLE_DEVICES": "", **dict.fromkeys(allocation.THREAD_VARIABLES, "1")},
        "silence_logs": logging.CRITICAL,  # a task's error reaches the driver, which reports it once
        **NO_DASHBOARD,
    }


def gpu_worker_options(settings: ComputeSettings, budget: NodeBudget, gpus: Gpus) -> dict[str, Any]:
    """Return the arguments of dask-cuda, which starts one worker for each visible GPU.

    Sizes are given in bytes. Its own shares are of a whole card, even if that is busy or cut into slices.
    """
    threads = settings.threads or max(allocation.cores() // gpus.working, 1)  # that decode for the GPU
    free_bytes = min(card.free_bytes for card in gpus.cards)
    spill_limit = pool = None
    # Unified memory is also the host's: a pool would starve it, and there is nowhere to spill to.
    if not any(card.unified for card in gpus.cards):
        spill_limit = allocation.part_of(settings.device_memory, free_bytes)
        if settings.rmm_pool.lower() not in allocation.NO_LIMIT:
            pool = min(allocation.part_of(settings.rmm_pool, free_bytes), int(MAX_POOL_SHARE * free_bytes))
    return {
        "nthreads": threads,
        "resources": f"GPU={threads}",
        "memory_limit": allocation.parse_size(settings.memory) or budget.gpu_worker,
        "rmm_pool_size": pool,
        "rmm_allocator_external_lib_list": ["cupy"],
        "device_memory_limit": spill_limit,
        "silence_logs": logging.CRITICAL,
        **NO_DASHBOARD,
    }


def _nannies(role: str, folder: Path) -> dict[str, list[Any]]:
    """Return this node's workers by resource. A GPU node has CPU workers too, for the cheap scans."""
    address, security, settings, driver = rendezvous.read_invitation(folder, INVITATION_SECONDS)
    common = {"security": security, "interface": settings.interface, "death_timeout": settings.start_seconds}
    gpus = Gpus()
    if role == "gpu" and settings.kind != "dask":
        gpus = working_gpus(settings.start_seconds)
        if not gpus.working:
            raise RunError(f"{system.node_name()} has no working GPU: {gpus.reason}.")
    cpus = cpus_beside(gpus.working, settings)
    budget = allocation.node_budget(
        allocation.memory_bytes(), gpus.working, cpus, driver == system.node_name()
    )
    nannies = {}
    if cpus:
        options = common | cpu_worker_options(settings, cpus, budget, gpus.working)
        nannies["CPU"] = [Nanny(address, **options) for _ in range(cpus)]
    if gpus.working:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpus.visible_devices()
        import dask_cuda

        # dask-cuda refuses a pool on any card whose memory NVML cannot measure.
        if not dask_cuda.utils.has_device_memory_resource():
            gpus = gpus._replace(cards=tuple(card._replace(unified=True) for card in gpus.cards))
        tell_nccl(settings)
        nannies["GPU"] = dask_cuda.CUDAWorker(
            address, **common, **gpu_worker_options(settings, budget, gpus)
        ).nannies
    return nannies


async def _serve(role: str, folder: Path) -> None:
    by_resource = _nannies(role, folder)
    nannies = [nanny for group in by_resource.values() for nanny in group]
    counts = {resource: len(group) for resource, group in by_resource.items()}
    serving = asyncio.ensure_future(_until_finished(nannies, folder, counts))
    system.on_termination(asyncio.get_running_loop(), serving.cancel)
    try:
        await serving
    finally:
        await asyncio.gather(*(nanny.close() for nanny in nannies))


async def _until_finished(nannies: list[Any], folder: Path, counts: dict[str, int]) -> None:
    await asyncio.gather(*nannies)
    rendezvous.answer(folder, counts)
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
        except (RunError, OSError) as error:
            log = os.environ.get("GPUJOBS_LOG", "text")
            sys.exit(progress.log_line(f"gpujobs workers: {error}", log, "error"))
