"""The driver's watch over a cluster: who is there, what has finished, and what has taken too long."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable
from concurrent import futures
from typing import Any
from uuid import uuid4

from distributed import Client, Future, KilledWorker
from distributed.client import FutureCancelledError

from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import RunError

LOOK_SECONDS = 1.0
MOST_LOSSES = 3  # of the workers that ran one piece of work
Fetch = futures.Future[Any]


def slots_with(client: Client, resource: str | None) -> dict[str, int]:
    """Give the number of tasks that each worker with this resource, or each of all, runs at a time."""
    workers = client.scheduler_info(n_workers=-1)["workers"]
    return {
        address: max(min(int(info["resources"].get(resource, info["nthreads"])), info["nthreads"]), 1)
        for address, info in workers.items()
        if resource is None or resource in info["resources"]
    }


def given_up() -> RunError:
    """Make the error for work that the cluster cannot finish."""
    return RunError(
        "The cluster gave up on a task: its workers kept dying (out of memory?) or the "
        "scheduler went away. Give each worker more memory, and run the command again to resume."
    )


async def _awaited(future: Future) -> Any:
    try:
        return await future
    except (KilledWorker, FutureCancelledError) as error:
        raise given_up() from error


class Roster:
    """The workers of one resource, for the length of one pass or one set of tasks."""

    def __init__(self, client: Client, resource: str | None, settings: ComputeSettings) -> None:
        self.client, self.resource, self.settings = client, resource, settings
        self._slots: dict[str, int] = {}
        self._looked = -math.inf

    def slots(self) -> dict[str, int]:
        """Give each connected worker's slots. If there is none, wait for one up to `compute.timeout`."""
        start = time.monotonic()
        while not self._slots or time.monotonic() - self._looked > LOOK_SECONDS:
            self._slots, self._looked = slots_with(self.client, self.resource), time.monotonic()
            if self._slots:
                break
            if self._looked - start > self.settings.timeout:
                raise RunError(
                    f"No {self.resource or 'Dask'} worker has been connected for {self.settings.timeout:g} s "
                    "(compute.timeout). Check the workers' logs, and run the command again to resume."
                )
            time.sleep(0.2)
        return self._slots

    def submit(self, worker: str, function: Callable[..., Any], *args: Any, key: Any = None) -> Future:
        """Run a function on this worker and no other. If the worker goes, the task never finishes."""
        resources = {self.resource: 1} if self.resource else None
        key = key or f"{function.__name__}-{uuid4().hex}"
        return self.client.submit(function, *args, key=key, workers=[worker], resources=resources)

    def fetch(self, future: Future) -> Fetch:
        """Start to bring a result to the driver. Unlike Dask's own wait, this one can be given up."""
        return asyncio.run_coroutine_threadsafe(_awaited(future), self.client.loop.asyncio_loop)

    def finished(self, fetches: Iterable[Fetch], last_sign_of_life: float) -> set[Fetch]:
        """Wait a moment for any of these, and raise RunError if work has stood still for too long."""
        done = futures.wait(fetches, LOOK_SECONDS, futures.FIRST_COMPLETED).done
        if not done and time.monotonic() - last_sign_of_life > self.settings.task_timeout:
            raise RunError(
                f"A task has not finished in {self.settings.task_timeout:g} s. If it may be that slow, "
                "raise compute.task_timeout; run the command again to resume."
            )
        return done
