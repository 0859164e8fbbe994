"""The driver's watch over a cluster: who is there, and a wait for results that has an end."""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any, TypeVar

from distributed import Client, Future, KilledWorker
from distributed.client import FutureCancelledError

from gpujobs import progress
from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import RunError

R = TypeVar("R")
LOOK_SECONDS = 1.0


def workers_with(client: Client, resource: str | None) -> dict[str, dict[str, Any]]:
    """Return what the scheduler knows of each worker with this resource, or of each of all, by address."""
    workers = client.scheduler_info(n_workers=-1)["workers"]
    return {address: info for address, info in workers.items() if resource in (None, *info["resources"])}


async def _tag_if_on_gpu(dask_worker: Any) -> None:
    is_cuda_worker = any(
        type(plugin).__module__.startswith("dask_cuda") for plugin in dask_worker.plugins.values()
    )
    if is_cuda_worker and "GPU" not in dask_worker.state.total_resources:
        await dask_worker.set_resources(GPU=dask_worker.state.nthreads)


def tag_gpu_workers(client: Client) -> None:
    """Give the resource "GPU" to the workers that dask-cuda started, since a user's own cluster has none."""
    if untagged := sorted(set(workers_with(client, None)) - set(workers_with(client, "GPU"))):
        client.run(_tag_if_on_gpu, workers=untagged)


def in_background(work: Callable[[], R]) -> futures.Future[R]:
    """Start work that may hang, on a thread that does not keep the process alive."""
    promise: futures.Future[R] = futures.Future()

    def keep_it() -> None:
        try:
            promise.set_result(work())
        except BaseException as error:
            promise.set_exception(error)

    threading.Thread(target=keep_it, daemon=True).start()
    return promise


def _steal_from_paused(dask_scheduler: Any) -> None:
    """Dask gives a paused worker no new tasks, but leaves it the few that it already has."""
    stealing = dask_scheduler.extensions.get("stealing")
    for victim in set(dask_scheduler.workers.values()) - dask_scheduler.running:
        for task in list(victim.processing):
            allowed = dask_scheduler.valid_workers(task)
            thieves = dask_scheduler.running if allowed is None else allowed
            if stealing and thieves:
                stealing.move_task_request(task, victim, min(thieves, key=lambda worker: worker.occupancy))


def wait_for(
    client: Client, wanted: list[Future], tasks: list[Future], resource: str | None, settings: ComputeSettings
) -> list[Any]:
    """Bring the wanted results to the driver. Raise RunError if the tasks behind them stand still.

    Finished tasks are taken out of `tasks`, so that Dask can free their results.
    """

    async def gather() -> list[Any]:
        return await client.gather(wanted, asynchronous=True)

    # Unlike Dask's own wait, this one can be given up.
    fetch = asyncio.run_coroutine_threadsafe(gather(), client.loop.asyncio_loop)
    last_result = last_worker = time.monotonic()
    try:
        while not futures.wait([fetch], LOOK_SECONDS).done:
            now = time.monotonic()
            waiting = len(tasks)
            tasks[:] = [task for task in tasks if not task.done()]
            if len(tasks) < waiting:
                last_result = now
            progress.advance(waiting - len(tasks), len(tasks))
            states = [info["status"] for info in workers_with(client, resource).values()]
            if "paused" in states:
                client.run_on_scheduler(_steal_from_paused)
            if "running" in states:
                last_worker = now
            _check_patience(now - last_worker, now - last_result, states, resource, settings)
        progress.advance(len(tasks), 0)
        return fetch.result()
    except (KilledWorker, FutureCancelledError) as error:
        raise RunError(
            "The cluster gave up on a task: its workers kept dying (out of memory?) or the "
            "scheduler went away. Give each worker more memory, and run the command again to resume."
        ) from error
    finally:
        fetch.cancel()


def _check_patience(
    no_worker: float, no_result: float, states: Sequence[str], resource: str | None, settings: ComputeSettings
) -> None:
    """Raise RunError if there has been no worker, or no result, for too many seconds."""
    if no_worker > settings.timeout:
        state = "been connected"
        if "paused" in states:
            state = "had memory to spare"
        raise RunError(
            f"No {resource or 'Dask'} worker has {state} for {settings.timeout:g} s (compute.timeout). "
            "Check the workers' logs, and run the command again to resume."
        )
    if no_result > settings.task_timeout:
        raise RunError(
            f"A task has not finished in {settings.task_timeout:g} s. If it may be that slow, "
            "raise compute.task_timeout; run the command again to resume."
        )
