"""The engine on Dask workers.

Workers are told apart by their resources: "GPU" or "CPU". Held shards are futures, so Dask recomputes
them from the Parquet files when a worker is lost.
"""

import pickle
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any
from uuid import uuid4

import cloudpickle
from distributed import Client, Future, KilledWorker, wait
from distributed.client import FutureCancelledError

from gpujobs import progress
from gpujobs.compute.arrays import Form
from gpujobs.compute.engines.engine import Call, Engine, LocalEngine, native_pools, run_task
from gpujobs.compute.engines.spill import Spilled, keep_or_spill
from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import RunError

IN_FLIGHT = 1024  # tasks; bounds the results waiting for the driver
INLINE_BYTES = 100_000  # a larger call is sent to each worker once, not with each task


def _on_worker(form: Form, call: bytes, item: Any) -> Any:
    function = pickle.loads(call)
    native_pools().limit(limits=1)
    item = (
        pickle.loads(item) if isinstance(item, bytes) else item.load() if isinstance(item, Spilled) else item
    )
    return run_task(form, function, item)


def workers_with(client: Client, resource: str | None) -> list[str]:
    """List the addresses of the workers that carry a resource, or of all if it is None."""
    workers = client.scheduler_info(n_workers=-1)["workers"]
    return [name for name, info in workers.items() if resource is None or resource in info["resources"]]


class DaskEngine(Engine):
    def __init__(self, client: Client, settings: ComputeSettings, form: Form) -> None:
        self.client, self.settings, self.form = client, settings, form
        gpus, cpus, everyone = (len(workers_with(client, resource)) for resource in ("GPU", "CPU", None))
        # Somebody else's cluster may have no tags at all; then any worker takes CPU work.
        self._cpu_resource = "CPU" if cpus or gpus else None
        cpus = cpus if self._cpu_resource else everyone
        self._driver = None if cpus else LocalEngine("numba")
        counts = [(gpus, "GPU")] * (form == "cuda") + [(cpus, "CPU")]
        self.description = "Dask, " + " and ".join(f"{n} {kind} worker{'s' * (n != 1)}" for n, kind in counts)

    def workers(self, resource: str | None) -> list[str]:
        """List the connected workers that carry this resource."""
        return workers_with(self.client, resource)

    def restart(self, resource: str) -> None:
        """Restart the workers that carry this resource. Any that do not come back are lost."""
        with suppress(OSError, ValueError, KeyError):
            self.client.restart_workers(self.workers(resource), self.settings.timeout, raise_for_error=False)

    def _placement(self, on_device: bool) -> tuple[Form, str | None]:
        return ("cuda", "GPU") if on_device and self.form == "cuda" else ("numba", self._cpu_resource)

    def submit(
        self, call: Call, items: Sequence[Any], on_device: bool = True, keys: Sequence[Any] = ()
    ) -> Iterator[Future]:
        """Yield a future of `call(item)` for each item."""
        form, resource = self._placement(on_device)
        options: dict[str, Any] = {"resources": {resource: 1} if resource else None}
        payload: Any = cloudpickle.dumps(call)
        if len(payload) > INLINE_BYTES:
            # A task and not a scatter, so that it too can be recomputed.
            payload = self.client.submit(bytes, payload, key=f"call-{uuid4().hex}", **options)
        for i, item in enumerate(items):
            # Dask would look inside tuples and dataclasses for tasks, and rebuild them.
            opaque = item if isinstance(item, Future) else cloudpickle.dumps(item)
            key = keys[i] if keys else f"step-{uuid4().hex}"
            yield self.client.submit(_on_worker, form, payload, opaque, key=key, **options)

    def run(self, call: Call, items: Sequence[Any], on_device: bool = True) -> Iterator[Any]:
        form, resource = self._placement(on_device)
        if form != "cuda" and self._driver:
            yield from self._driver.run(call, items)
            return
        running: deque[Future] = deque()
        for future in self.submit(call, items, on_device):
            running.append(future)
            if len(running) >= IN_FLIGHT:
                yield self._result(running.popleft(), resource)
        while running:
            yield self._result(running.popleft(), resource)

    def hold(self, call: Call, items: Sequence[Any], keys: Sequence[Any] = ()) -> list[Any]:
        call = call if self.form == "cuda" else partial(keep_or_spill, call)  # dask-cuda spills for a GPU
        futures = list(self.submit(call, items, keys=keys))
        for done, future in enumerate(futures, 1):
            self._result(future, self._placement(True)[1], fetch=False)
            progress.advance(done, len(futures), "shards")
        return futures

    def _result(self, future: Future, resource: str | None, fetch: bool = True) -> Any:
        start = staffed = time.monotonic()
        while True:
            try:
                if not future.done():
                    wait(future, timeout=1)
                if future.status == "finished" and not fetch:
                    return None
                return future.result(timeout=self.settings.timeout)
            except (KilledWorker, FutureCancelledError) as error:
                raise RunError(
                    "The cluster gave up on a task: its workers kept dying (out of memory?) or the "
                    "scheduler went away. Give each worker more memory, and run the command again to resume."
                ) from error
            except TimeoutError:
                if future.status == "error":
                    raise
            now = time.monotonic()
            if self.workers(resource):
                staffed = now
            if now - staffed > self.settings.timeout:
                raise RunError(
                    f"No {resource or 'Dask'} worker has been connected for {self.settings.timeout:g} s "
                    "(compute.timeout). Check the workers' logs, and run the command again to resume."
                )
            if now - start > self.settings.task_timeout:
                raise RunError(
                    f"A task has not finished in {self.settings.task_timeout:g} s. If it may be that slow, "
                    "raise compute.task_timeout; run the command again to resume."
                )
