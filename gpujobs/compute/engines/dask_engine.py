"""The engine on Dask workers, which are told apart by their resources: "GPU" or "CPU".

All work is ordinary tasks, which Dask places, steals, retries and runs again after a loss. A scan is a few
dozen tasks per thread. A kept shard is the result of a task, and so spills as any other does.
"""

import os
import pickle
import socket
import time
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import cloudpickle
from dask import is_dask_collection
from distributed import Client, Future

from gpujobs import progress
from gpujobs.compute.arrays import Backend
from gpujobs.compute.engines.engine import Call, Engine, LocalEngine
from gpujobs.compute.engines.passes import Combine, Kept, Plan, combined, fold_branch, through
from gpujobs.compute.engines.roster import in_background, tag_gpu_workers, wait_for, workers_with
from gpujobs.compute.engines.tasks import native_pools, retried, run_task
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.usage import Usage, own_usage
from gpujobs.errors import RunError, UnreadableFile

RETRIES = 2
FAN_IN = 16  # a power of two, as the tree needs
MAX_INLINE_BYTES = 64 << 20  # of all tasks' copies of a call; beyond this, workers copy it from each other
MOUNT_SECONDS = 3  # for a network file system to show a new file
USAGE_SECONDS = 10  # for the workers to say what they have used


class _Pickled:
    """A value that Dask passes on as it is. It would look for tasks inside a tuple, and hash bare bytes."""

    def __init__(self, value: object) -> None:
        self.data = cloudpickle.dumps(value)

    def __dask_tokenize__(self) -> int:
        return id(self)


# The tasks of one worker share a large call, and so also the copies of its arrays on the GPU.
_unpickled = weakref.WeakKeyDictionary[_Pickled, Call]()


def _run(item: Any, call: _Pickled, backend: Backend) -> Any:
    function = _unpickled.get(call) or _unpickled.setdefault(call, pickle.loads(call.data))
    native_pools().limit(limits=1)
    return run_task(backend, function, pickle.loads(item.data) if isinstance(item, _Pickled) else item)


def _merge(combine: Combine, finish: Call | None, results: list[Any]) -> Any:
    value = combined(results, combine)
    return finish(value) if finish else value


def _missing(paths: Mapping[str, Path]) -> tuple[str, list[str]]:
    """Return this host's name, and the keys of the paths that it cannot read."""
    return socket.gethostname(), [key for key, path in paths.items() if not os.access(path, os.R_OK)]


def _worker_usage(backend: Backend, dask_worker: Any) -> Usage:
    return own_usage(backend == "cuda" and "GPU" in dask_worker.state.total_resources)


class DaskEngine(Engine):
    def __init__(self, client: Client, settings: ComputeSettings, backend: Backend) -> None:
        self.client = client
        self.settings = settings
        self.backend = backend
        if backend == "cuda":
            tag_gpu_workers(client)
        gpus, cpus, everyone = (len(self.workers(resource)) for resource in ("GPU", "CPU", None))
        # Dask queues only tasks that need no resource, so none is named where any worker will do.
        self._cpu_resource = "CPU" if gpus or 0 < cpus < everyone else None
        if not self._cpu_resource:
            cpus = everyone
        self._driver = None if cpus else LocalEngine("numba")  # for scans and tasks without CPU workers
        if backend == "cuda":
            counts = {"GPU": gpus, "CPU": cpus}
        else:
            counts = {"CPU": cpus}
        described = [f"{count} {kind} worker{'s' if count != 1 else ''}" for kind, count in counts.items()]
        self.description = "Dask, " + " and ".join(described)
        self.device_workers = max(gpus if backend == "cuda" else cpus, 1)
        self.without_cuml = ""  # the reason, once cuML cannot fit across the GPUs
        self._kept = weakref.WeakKeyDictionary[Kept, list[Future]]()
        self._known_workers = set(self.workers(None))

    def close(self) -> None:
        """Free the kept shards, which a later pass would make again. The cluster itself goes on."""
        self._kept.clear()

    def workers(self, resource: str | None) -> list[str]:
        """List the connected workers that carry this resource."""
        return list(workers_with(self.client, resource))

    def check_paths(self, paths: Mapping[str, Path]) -> None:
        for seconds in (0, MOUNT_SECONDS):
            time.sleep(seconds)
            asked = in_background(partial(self.client.run, _missing, paths, on_error="ignore"))
            answers = asked.result(self.settings.timeout)
            faults = sorted((*answer, address) for address, answer in answers.items() if answer[1])
            if not faults:
                return
        host, keys, address = faults[0]
        raise RunError(
            f"The host {host} (worker {address}) cannot see the {keys[0]}, at {paths[keys[0]]}. Input and "
            "output must be on a file system that every worker mounts at the same path."
        )

    def usage(self) -> list[Usage]:
        asked = in_background(partial(self.client.run, _worker_usage, self.backend, on_error="ignore"))
        try:
            return [own_usage(), *asked.result(USAGE_SECONDS).values()]
        except OSError:  # a silent worker must not cost a finished job its result
            return [own_usage()]

    def _resource(self, on_device: bool) -> str | None:
        if self._backend(on_device) == "cuda" or self._driver:
            return "GPU"
        return self._cpu_resource

    def _map(
        self, call: Call, items: Sequence[Any], on_device: bool, kind: str, **options: Any
    ) -> list[Future]:
        """Start `call(item)` for each item, which is a future, a list of futures or a pickled value.

        Dask learns how long each kind of task takes, and so moves no kept shard for a short pass.
        """
        name = uuid4().hex
        pickled = _Pickled(call)
        if len(pickled.data) * len(items) > MAX_INLINE_BYTES:
            pickled = self.client.submit(copy, pickled, key=f"call-{name}")
        options.setdefault("key", [(f"{kind}-{name}", number) for number in range(len(items))])
        resource = self._resource(on_device)
        options.update(retries=RETRIES, resources=resource and {resource: 1})
        backend = self._backend(on_device)
        return self.client.map(_run, items, [pickled] * len(items), backend=backend, **options)

    def _map_values(self, call: Call, items: Sequence[Any], on_device: bool, **options: Any) -> list[Future]:
        return self._map(call, list(map(_Pickled, items)), on_device, "scan", **options)

    def shards(self, plan: Plan, **options: Any) -> list[Future]:
        """Start a task for each shard of the plan. The results stay on the workers."""
        call = partial(retried, partial(through, plan.steps))
        if plan.kept is None and is_dask_collection(plan.sources[0]):  # the chunks of a user's array
            return self._map(call, self.client.compute(plan.sources), plan.on_device, "scan", **options)
        if plan.kept is None:
            return self._map_values(call, plan.sources, plan.on_device, **options)
        if plan.kept not in self._kept:
            self._kept[plan.kept] = self.shards(plan.kept.plan)
        return self._map(call, self._kept[plan.kept], plan.on_device, "pass", **options)

    def results(self, wanted: list[Future], tasks: list[Future], on_device: bool) -> list[Any]:
        """Wait for the wanted results, and show the progress of the tasks behind them."""
        # A pass may first have to make the kept shards, and that is progress too.
        tasks += [shard for shards in self._kept.values() for shard in shards if not shard.done()]
        try:
            return wait_for(self.client, wanted, tasks, self._resource(on_device), self.settings)
        except UnreadableFile as error:
            if os.access(error.path, os.R_OK):
                self.check_paths({"file": error.path})
            raise
        finally:
            self._report_losses()

    def _report_losses(self) -> None:
        with suppress(OSError):
            present = set(self.workers(None))
            for address in self._known_workers - present:
                progress.announce(f"Lost the worker at {address}. The others took over its work.")
            self._known_workers = present

    def run(self, call: Call, items: Sequence[Any], on_device: bool = True) -> list[Any]:
        if self._driver and self._backend(on_device) != "cuda":
            return self._driver.run(call, items)
        tasks = []
        if len(items):
            tasks = self._map_values(partial(retried, call), items, on_device)
        return self.results(tasks, list(tasks), on_device)

    def on_one_gpu(self, call: Call, futures: list[Future]) -> Any:
        """Return `call` of the futures' results, from one GPU worker."""
        task = self._map(call, [futures], on_device=True, kind="fit")
        return self.results(task, list(task), on_device=True)[0]

    def fold(self, plan: Plan, combine: Combine, finish: Call, checkpoints: Path | None) -> Any:
        if plan.kept:
            tasks = self.shards(plan)
        elif self._driver and self._backend(plan.on_device) != "cuda":
            return self._driver.fold(plan, combine, finish, checkpoints)
        else:
            workers = workers_with(self.client, self._resource(plan.on_device)).values()
            branches = self._branches(plan, max(sum(info["nthreads"] for info in workers), 1), checkpoints)
            tasks = self._map_values(partial(fold_branch, plan.steps, combine), branches, plan.on_device)
        return self.results(self._tree(tasks, combine, finish, plan.on_device), tasks, plan.on_device)[0]

    def _tree(self, level: list[Future], combine: Combine, finish: Call, on_device: bool) -> list[Future]:
        """Combine results a few at a time. That goes ahead of other tasks, since it frees memory."""
        groups = [level[first : first + FAN_IN] for first in range(0, len(level), FAN_IN)]
        is_root = len(groups) == 1
        merged = self._map(
            partial(_merge, combine, finish if is_root else None), groups, on_device, "merge", priority=1
        )
        if is_root:
            return merged
        return self._tree(merged, combine, finish, on_device)
