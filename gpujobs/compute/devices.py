"""From the `compute` keys to a running engine."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from gpujobs import progress
from gpujobs.compute import allocation
from gpujobs.compute.arrays import Form, using_form
from gpujobs.compute.engine import Engine, LocalEngine
from gpujobs.compute.settings import ComputeSettings


@contextmanager
def open_engine(settings: ComputeSettings) -> Iterator[Engine]:
    form: Form = "numpy" if settings.kind == "numpy" else "numba"
    with using_form(form), ExitStack() as stack:
        engine: Engine
        if settings.kind == "dask":
            from gpujobs.compute.clusters import dask_engine

            with progress.stage("Starting workers"):
                engine = stack.enter_context(dask_engine(settings))
        else:
            engine = LocalEngine(form, settings.threads, allocation.parse_size(settings.memory))
        progress.note(f"Running on {engine.description}.")
        yield engine
