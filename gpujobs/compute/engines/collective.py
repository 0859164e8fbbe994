"""Waiting for a fit across GPUs, which can hang for good, and always does when it loses a worker."""

import gc
import time
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from gpujobs import progress
from gpujobs.compute.engines.roster import in_background

if TYPE_CHECKING:
    from gpujobs.compute.engines.dask_engine import DaskEngine

R = TypeVar("R")
ANSWER_SECONDS = 20
RAFT_COMMS = "raft_dask.common.comms"


def _is_entangled(dask_worker: Any) -> bool:
    """Return whether a worker still runs a task, or has one of RAFT's NCCL communicators open."""
    sessions = getattr(dask_worker, "_raft_comm_state", {}).values()
    return bool(dask_worker.state.executing_count) or any("nccl" in session for session in sessions)


def _has_communicator(engine: "DaskEngine") -> bool:
    asked = in_background(partial(engine.client.run, _is_entangled, workers=engine.workers("GPU")))
    wait([asked], ANSWER_SECONDS)
    return not asked.done() or asked.exception() is not None or any(asked.result().values())


def _abandon_communicators(engine: "DaskEngine") -> None:
    """Stop the RAFT sessions of a failed fit from closing themselves when they are collected.

    Their destructor waits for the workers. It can run on any thread, even after the cluster has gone.
    """
    for held in gc.get_objects():
        if type(held).__module__ == RAFT_COMMS and getattr(held, "client", None) is engine.client:
            held.nccl_initialized = False
            held.ucx_initialized = False


def bounded(fit: Callable[[], R], engine: "DaskEngine") -> R | None:
    """Return `fit()`, or None if it fails, loses a worker or passes `compute.cuml_timeout`."""
    workers = set(engine.workers("GPU"))
    deadline = time.monotonic() + engine.settings.cuml_timeout
    promise = in_background(fit)
    while not promise.done() and time.monotonic() < deadline and workers <= set(engine.workers("GPU")):
        wait([promise], 0.5)
    failed = promise.done()
    if failed and promise.exception() is None:
        return promise.result()
    _abandon_communicators(engine)
    cause = "it lost a worker or passed compute.cuml_timeout"
    if failed:
        cause = repr(promise.exception())
    progress.note(f"cuML's fit across GPUs did not finish ({cause}). Going on with the built-in GPU kernels.")
    if not failed or _has_communicator(engine):
        progress.note("Restarting the GPU workers, whose ranks may still be waiting for each other.")
        engine.close()  # or Dask would make all kept shards again on the first worker that is back
        with suppress(OSError, ValueError, KeyError):  # any that do not come back are lost
            seconds = engine.settings.start_seconds
            engine.client.restart_workers(engine.workers("GPU"), seconds, raise_for_error=False)
    return None
