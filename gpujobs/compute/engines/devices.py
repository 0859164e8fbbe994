"""From the `compute` keys to a running engine."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from gpujobs import progress
from gpujobs.compute import allocation
from gpujobs.compute.arrays import Form, using_form
from gpujobs.compute.engines.engine import Engine, LocalEngine
from gpujobs.compute.engines.tasks import limiting_threads
from gpujobs.compute.probe import working_gpus
from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import InputError

_borrowed = threading.local()


@contextmanager
def using_client(client: Any) -> Iterator[dict[str, str]]:
    """Have this thread's jobs run on a user's Dask client, which is left open. Give the `compute` keys for
    it."""
    from gpujobs.compute.engines.roster import workers_with

    if client.status != "running":
        raise InputError("compute= is a Dask client that is closed. Start a new one.")
    _borrowed.client = client
    try:
        yield {
            "kind": "cuda" if workers_with(client, "GPU") else "dask",
            "scheduler": client.scheduler.address,
        }
    finally:
        _borrowed.client = None


def _choose(settings: ComputeSettings) -> str:
    if settings.kind not in ("auto", "cuda") or (settings.kind == "cuda" and settings.scheduler):
        return settings.kind
    gpus, reason, exclusive, _ = working_gpus(settings.start_seconds)
    if settings.ucx and exclusive:
        raise InputError(
            "compute.ucx=true needs the driver to share a GPU, and these are in exclusive-process mode. "
            "Leave it out."
        )
    if settings.kind == "cuda" and not gpus:
        raise InputError(
            f"compute=cuda needs a working GPU, but {reason}. Use compute=cpu, or see gpujobs doctor."
        )
    if settings.kind == "auto":
        progress.note(
            f"compute=auto takes the GPUs: {gpus} passed a test."
            if gpus
            else f"compute=auto takes the CPU: {reason}."
        )
    return (
        "cuda" if gpus else "dask" if settings.workers or settings.scheduler or settings.rendezvous else "cpu"
    )


@contextmanager
def open_engine(settings: ComputeSettings) -> Iterator[Engine]:
    """Give the engine that the `compute` keys ask for, and stop its workers afterwards."""
    client = getattr(_borrowed, "client", None)
    kind = settings.kind if client else _choose(settings)
    form: Form = "numpy" if kind == "numpy" else "numba"  # the driver's own small work stays on its CPU
    with using_form(form), limiting_threads(settings.threads or allocation.cores()), ExitStack() as stack:
        engine: Engine
        if kind in ("dask", "cuda"):
            from gpujobs.compute.engines.clusters import dask_engine

            with progress.stage("Starting workers"):
                engine = stack.enter_context(
                    dask_engine(replace(settings, kind=kind), "cuda" if kind == "cuda" else form, client)
                )
        else:
            engine = LocalEngine(form, settings.threads, allocation.parse_size(settings.memory))
        progress.note(f"Running on {engine.description}.")
        yield engine
