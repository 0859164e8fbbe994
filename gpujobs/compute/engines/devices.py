"""From the `compute` keys to a running engine."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from gpujobs import progress
from gpujobs.compute import allocation
from gpujobs.compute.arrays import Backend, current_backend, using_backend
from gpujobs.compute.engines.engine import Engine, LocalEngine
from gpujobs.compute.engines.tasks import limiting_threads
from gpujobs.compute.probe import missing_gpus, working_gpus
from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import InputError, RunError

GPU_START_SECONDS = 30  # an allowance for imports, contexts and compiling
WORKER_OVERHEAD = 0.5  # of a scan's time, for running it on workers

_borrowed = threading.local()


class Work(NamedTuple):
    """A job's estimated seconds on one core."""

    scanning: float = 0.0  # decoding, writing and light arithmetic, which no GPU speeds up
    heavy: float = 0.0  # arithmetic that a GPU can take

    @property
    def suits_gpus(self) -> bool:
        """Say whether GPUs would save more than they cost."""
        return self.heavy > GPU_START_SECONDS * allocation.cores() + WORKER_OVERHEAD * self.scanning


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


def _without_gpus(settings: ComputeSettings) -> str:
    return "dask" if settings.workers or settings.scheduler or settings.rendezvous else "cpu"


def _choose(settings: ComputeSettings, estimate: Callable[[], Work]) -> str:
    """Return the kind of engine for `auto`, and say why."""
    reason = missing_gpus()
    if not reason:
        work = estimate()
        seconds = work.heavy / allocation.cores()
        amount = f"the arithmetic that GPUs could take needs about {seconds:,.0f} s of these cores"
        amount = amount if seconds < float("inf") else "this job tests them"
        reason = "" if work.suits_gpus else f"{amount}, which would not repay their start"
    if not reason:
        gpus = working_gpus(settings.start_seconds)
        if gpus.working:
            progress.note(f"compute=auto takes the GPUs: {gpus.working} passed a test, and {amount}.")
            return "cuda"
        reason = gpus.reason
    progress.note(f"compute=auto takes the CPU: {reason}.")
    return _without_gpus(settings)


def _check_gpus(settings: ComputeSettings) -> None:
    gpus = working_gpus(settings.start_seconds)
    if not gpus.working:
        raise InputError(
            f"compute=cuda needs a working GPU, but {gpus.reason}. Use compute=cpu, or see gpujobs doctor."
        )
    if settings.ucx and gpus.exclusive:
        raise InputError(
            "compute.ucx=true needs the driver to share a GPU, and these are in exclusive-process mode. "
            "Leave it out."
        )


def _start(kind: str, settings: ComputeSettings, client: Any, stack: ExitStack) -> Engine:
    if kind not in ("dask", "cuda"):
        return LocalEngine(current_backend(), settings.threads, allocation.parse_size(settings.memory))
    from gpujobs.compute.engines.clusters import dask_engine

    with progress.stage("Starting workers"):
        backend: Backend = "cuda" if kind == "cuda" else "numba"
        return stack.enter_context(dask_engine(replace(settings, kind=kind), backend, client))


@contextmanager
def open_engine(settings: ComputeSettings, estimate: Callable[[], Work] = Work) -> Iterator[Engine]:
    """Yield the engine that the `compute` keys ask for, and stop its workers afterwards.

    `auto` calls `estimate` if there may be GPUs to choose.
    """
    client = getattr(_borrowed, "client", None)
    kind = _choose(settings, estimate) if settings.kind == "auto" else settings.kind
    if settings.kind == "cuda" and not settings.scheduler:
        _check_gpus(settings)
    backend: Backend = "numpy" if kind == "numpy" else "numba"  # the driver's own small work stays on its CPU
    with (
        using_backend(backend),
        limiting_threads(settings.threads or allocation.cores()),
        ExitStack() as stack,
    ):
        try:
            engine = _start(kind, settings, client, stack)
        except (RunError, OSError) as error:
            # Other nodes have been told what to start, so only a job on one node can change its mind.
            if settings.kind != "auto" or kind != "cuda" or settings.rendezvous:
                raise
            engine = _start(_without_gpus(settings), settings, client, stack)
            engine.warnings.append(f"The GPUs did not start, so the job ran on the CPU. {error}")
        progress.note(f"Running on {engine.description}.")
        yield engine
