"""From the `compute` keys to a running engine."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from gpujobs import progress
from gpujobs.compute import allocation
from gpujobs.compute.arrays import Backend, using_backend
from gpujobs.compute.engines.engine import Engine, LocalEngine
from gpujobs.compute.engines.tasks import limiting_threads
from gpujobs.compute.probe import Gpus, has_rapids, missing_gpus, working_gpus
from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import InputError, RunError
from gpujobs.notices import notice

# Allowances for the test of the GPUs, imports, contexts and compiling.
GPU_START_SECONDS = 4  # in this process
WORKER_START_SECONDS = 30
WORKER_OVERHEAD = 0.5  # of a scan's time, for running it on workers

_borrowed = threading.local()


class Work(NamedTuple):
    """A job's estimated seconds on one core."""

    scanning: float = 0.0  # decoding, writing and light arithmetic, which no GPU speeds up
    heavy: float = 0.0  # arithmetic that a GPU can take

    @property
    def suits_gpus(self) -> bool:
        """Return whether a GPU in this process would save more than it costs."""
        return self.heavy > GPU_START_SECONDS * allocation.cores()

    @property
    def suits_gpu_workers(self) -> bool:
        """Return whether a worker for each GPU would."""
        return self.heavy > WORKER_START_SECONDS * allocation.cores() + WORKER_OVERHEAD * self.scanning


@contextmanager
def using_client(client: Any) -> Iterator[dict[str, str]]:
    """Have this thread's jobs run on a user's Dask client, which is left open.

    Give the `compute` keys for it.
    """
    from gpujobs.compute.engines.roster import tag_gpu_workers, workers_with

    if client.status != "running":
        raise InputError("compute= is a Dask client that is closed. Start a new one.")
    tag_gpu_workers(client)
    _borrowed.client = client
    try:
        yield {
            "kind": "cuda" if workers_with(client, "GPU") else "dask",
            "scheduler": client.scheduler.address,
        }
    finally:
        _borrowed.client = None


class Placement(NamedTuple):
    backend: Backend
    on_workers: bool


def _asks_for_workers(settings: ComputeSettings) -> bool:
    return bool(settings.workers or settings.scheduler or settings.rendezvous)


def _on_cpus(settings: ComputeSettings) -> Placement:
    backend: Backend = "numpy" if settings.kind == "numpy" else "numba"
    return Placement(backend, settings.kind == "dask" or _asks_for_workers(settings))


def _on_gpus(settings: ComputeSettings, gpus: Gpus, workers_pay: bool = True) -> Placement:
    """Use workers for several GPUs, or if the keys ask for them. Otherwise, stay in this process."""
    if gpus.reason:
        progress.note(f"{gpus.reason}, so it is left out.")
    if has_rapids():
        return Placement("cuda", _asks_for_workers(settings) or (gpus.working > 1 and workers_pay))
    if gpus.working > 1 or settings.workers:
        progress.note("Workers on GPUs need the extra cuda12 or cuda13, so this process uses one GPU.")
    return Placement("cuda", False)


def _choose(settings: ComputeSettings, estimate: Callable[[], Work]) -> Placement:
    """Return the placement for `auto`, and say why."""
    reason = missing_gpus()
    if not reason and _asks_for_workers(settings) and not has_rapids():
        reason = "workers on GPUs need the extra cuda12 or cuda13"
    if not reason:
        work = estimate()
        seconds = work.heavy / allocation.cores()
        amount = f"the arithmetic that GPUs could take needs about {seconds:,.0f} s of these cores"
        amount = amount if seconds < float("inf") else "this job tests them"
        if _asks_for_workers(settings):
            pays = work.suits_gpu_workers
        else:
            pays = work.suits_gpus
        reason = ""
        if not pays:
            reason = f"{amount}, which would not repay their start"
    if not reason:
        gpus = working_gpus(settings.start_seconds)
        if gpus.working:
            progress.note(f"compute=auto takes the GPUs: {gpus.working} passed a test, and {amount}.")
            return _on_gpus(settings, gpus, work.suits_gpu_workers)
        reason = gpus.reason
    progress.note(f"compute=auto takes the CPU: {reason}.")
    return _on_cpus(settings)


def _demand_gpus(settings: ComputeSettings) -> Placement:
    """Return the placement for `cuda`, or raise InputError."""
    if settings.scheduler:
        return Placement("cuda", True)
    gpus = working_gpus(settings.start_seconds)
    if not gpus.working:
        raise InputError(
            f"compute=cuda needs a working GPU, but {gpus.reason}. Use compute=cpu, or see gpujobs doctor."
        )
    if settings.rendezvous and not has_rapids():
        raise InputError(
            "GPUs on several nodes need RAPIDS. Install the extra cuda12 or cuda13, or ask for one node."
        )
    if settings.ucx and gpus.exclusive:
        raise InputError(
            "compute.ucx=true needs the driver to share a GPU, and these are in exclusive-process mode. "
            "Leave it out."
        )
    return _on_gpus(settings, gpus)


def _place(settings: ComputeSettings, estimate: Callable[[], Work]) -> Placement:
    if settings.kind == "auto":
        return _choose(settings, estimate)
    if settings.kind == "cuda":
        return _demand_gpus(settings)
    return _on_cpus(settings)


def _in_process(backend: Backend, settings: ComputeSettings) -> LocalEngine:
    memory = allocation.parse_size(settings.memory)
    if backend != "cuda":
        return LocalEngine(backend, settings.threads, memory)
    card = working_gpus(settings.start_seconds).emptiest
    device_memory = allocation.part_of(settings.device_memory, card.free_bytes)
    return LocalEngine(backend, settings.threads, memory, card.number, device_memory)


def _start(placement: Placement, settings: ComputeSettings, client: Any, stack: ExitStack) -> Engine:
    if not placement.on_workers:
        return stack.enter_context(closing(_in_process(placement.backend, settings)))
    from gpujobs.compute.engines.clusters import dask_engine

    with progress.stage("Starting workers"):
        kind = "cuda" if placement.backend == "cuda" else "dask"
        return stack.enter_context(dask_engine(replace(settings, kind=kind), placement.backend, client))


@contextmanager
def open_engine(settings: ComputeSettings, estimate: Callable[[], Work] = Work) -> Iterator[Engine]:
    """Yield the engine that the `compute` keys ask for, and stop its workers afterwards.

    `auto` calls `estimate` if there may be GPUs to choose.
    """
    client = getattr(_borrowed, "client", None)
    placement = _place(settings, estimate)
    backend = _on_cpus(settings).backend  # the driver's own small work stays on its CPU
    with (
        using_backend(backend),
        limiting_threads(settings.threads or allocation.cores()),
        ExitStack() as stack,
    ):
        try:
            engine = _start(placement, settings, client, stack)
        except (RunError, OSError) as error:
            # Other nodes have been told what to start, so only a job on one node can change its mind.
            if settings.kind != "auto" or placement.backend != "cuda" or settings.rendezvous:
                raise
            engine = _start(_on_cpus(settings), settings, client, stack)
            engine.notices.append(
                notice("gpus_not_started", f"The GPUs did not start, so the job ran on the CPU. {error}")
            )
        progress.note(f"Running on {engine.description}.")
        allotted = allocation.slurm_cores() or 0
        if os.environ.get("OMP_NUM_THREADS") == str(used := allocation.cores()) and used < allotted:
            progress.note(f"OMP_NUM_THREADS={used} leaves some of SLURM's {allotted} cores idle. Unset it.")
        yield engine
