"""From the `compute` keys to a running engine."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from gpujobs import progress
from gpujobs.compute import allocation
from gpujobs.compute.arrays import Form, using_form
from gpujobs.compute.engines.engine import Engine, LocalEngine, limiting_threads
from gpujobs.compute.probe import working_gpus
from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import InputError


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
    kind = _choose(settings)
    form: Form = "numpy" if kind == "numpy" else "numba"  # the driver's own small work stays on its CPU
    with using_form(form), limiting_threads(settings.threads or allocation.cores()), ExitStack() as stack:
        engine: Engine
        if kind in ("dask", "cuda"):
            from gpujobs.compute.engines.clusters import dask_engine

            with progress.stage("Starting workers"):
                engine = stack.enter_context(
                    dask_engine(replace(settings, kind=kind), "cuda" if kind == "cuda" else form)
                )
        else:
            engine = LocalEngine(form, settings.threads, allocation.parse_size(settings.memory))
        progress.note(f"Running on {engine.description}.")
        yield engine
