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
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import cloudpickle
from distributed import Client, Future

from gpujobs import progress
from gpujobs.compute.arrays import Form
from gpujobs.compute.engines.engine import Call, Engine, LocalEngine
from gpujobs.compute.engines.passes import Combine, Kept, Plan, combined, fold_branch, through
from gpujobs.compute.engines.roster import in_background, wait_for, workers_with
from gpujobs.compute.engines.tasks import native_pools, retried, run_task
from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import RunError, UnreadableFile

RETRIES = 2
FAN_IN = 16  # a power of two, as the tree needs
MAX_INLINE_BYTES = 64 << 20  # of all tasks' copies of a call; beyond this, workers copy it from each other
MOUNT_SECONDS = 3  # for a network file system to show a new file


def _run(item: Any, call: bytes, form: Form) -> Any:
    """Calls and sources come pickled, because Dask would look for tasks inside tuples and dataclasses."""
    function = pickle.loads(call)
    native_pools().limit(limits=1)
    return run_task(form, function, item)


def _unpickling(call: Call, item: bytes) -> Any:
    return call(pickle.loads(item))


def _merge(combine: Combine, finish: Call | None, results: list[Any]) -> Any:
    value = combined(results, combine)
    return finish(value) if finish else value


def _missing(paths: Mapping[str, Path]) -> tuple[str, list[str]]:
    """Return this host's name, and the keys of the paths that it cannot read."""
    return socket.gethostname(), [key for key, path in paths.items() if not os.access(path, os.R_OK)]


class DaskEngine(Engine):
    def __init__(self, client: Client, settings: ComputeSettings, form: Form) -> None:
        self.client = client
        self.settings = settings
        self.form = form
        gpus, cpus, everyone = (len(self.workers(resource)) for resource in ("GPU", "CPU", None))
        # Dask queues only tasks that need no resource, so none is named where any worker will do.
        self._cpu_resource = "CPU" if gpus or 0 < cpus < everyone else None
        cpus = cpus if self._cpu_resource else everyone
        self._driver = None if cpus else LocalEngine("numba")
        counts = {"GPU": gpus, "CPU": cpus} if form == "cuda" else {"CPU": cpus}
        described = [f"{count} {kind} worker{'s' * (count != 1)}" for kind, count in counts.items()]
        self.description = "Dask, " + " and ".join(described)
        self.device_workers = max(gpus if form == "cuda" else cpus, 1)
        self.without_cuml = ""  # the reason, once cuML cannot fit across the GPUs
        self.published: list[str] = []  # datasets to withdraw on closing
        self._kept = weakref.WeakKeyDictionary[Kept, list[Future]]()
        self._known_workers = set(self.workers(None))

    def close(self) -> None:
        """Free all that the workers hold for this engine. The cluster itself goes on."""
        self._kept.clear()
        with suppress(Exception):
            while self.published:
                self.client.unpublish_dataset(self.published.pop())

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

    def _resource(self, on_device: bool) -> str | None:
        return "GPU" if on_device and self.form == "cuda" else self._cpu_resource

    def _map(self, call: Call, items: Sequence[Any], resource: str | None, **options: Any) -> list[Future]:
        """Start `call(item)` for each item, which is a future, a list of futures or bytes."""
        name = uuid4().hex
        pickled: bytes | Future = cloudpickle.dumps(call)
        if len(pickled) * len(items) > MAX_INLINE_BYTES:
            pickled = self.client.submit(bytes, pickled, key=f"call-{name}")
        options.setdefault("key", [(f"gpujobs-{name}", number) for number in range(len(items))])
        options.update(retries=RETRIES, resources=resource and {resource: 1})
        form = "cuda" if resource == "GPU" else "numba"
        return self.client.map(_run, items, [pickled] * len(items), form=form, **options)

    def _map_values(
        self, call: Call, items: Sequence[Any], resource: str | None, **options: Any
    ) -> list[Future]:
        return self._map(partial(_unpickling, call), list(map(cloudpickle.dumps, items)), resource, **options)

    def shards(self, plan: Plan, **options: Any) -> list[Future]:
        """Start a task for each shard of the plan. The results stay on the workers."""
        resource = self._resource(plan.sources.on_device)
        call = partial(retried, partial(through, plan.steps))
        if plan.kept is None:
            return self._map_values(call, plan.sources.items, resource, **options)
        if plan.kept not in self._kept:
            self._kept[plan.kept] = self.shards(plan.kept.plan)
        return self._map(call, self._kept[plan.kept], resource, **options)

    def results(self, wanted: list[Future], tasks: list[Future], resource: str | None) -> list[Any]:
        """Wait for the wanted results, and show the progress of the tasks behind them."""
        # A pass may first have to make the kept shards, and that is progress too.
        tasks += [shard for shards in self._kept.values() for shard in shards if not shard.done()]
        try:
            return wait_for(self.client, wanted, tasks, resource, self.settings)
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
        resource = self._resource(on_device)
        if resource != "GPU" and self._driver:
            return self._driver.run(call, items)
        tasks = self._map_values(partial(retried, call), items, resource) if len(items) else []
        return self.results(tasks, list(tasks), resource)

    def fold(self, plan: Plan, combine: Combine, finish: Call, checkpoints: Path | None) -> Any:
        resource = self._resource(plan.sources.on_device)
        if resource != "GPU" and self._driver:
            return self._driver.fold(plan, combine, finish, checkpoints)
        if plan.kept:
            tasks = self.shards(plan)
        else:
            threads = sum(info["nthreads"] for info in workers_with(self.client, resource).values())
            branches = self._branches(plan, max(threads, 1), checkpoints)
            tasks = self._map_values(partial(fold_branch, plan.steps, combine), branches, resource)
        return self.results(self._tree(tasks, combine, finish, resource), tasks, resource)[0]

    def _tree(
        self, level: list[Future], combine: Combine, finish: Call, resource: str | None
    ) -> list[Future]:
        """Combine results a few at a time. That goes ahead of other tasks, since it frees memory."""
        groups = [level[first : first + FAN_IN] for first in range(0, len(level), FAN_IN)]
        is_root = len(groups) == 1
        merged = self._map(
            partial(_merge, combine, finish if is_root else None), groups, resource, priority=1
        )
        return merged if is_root else self._tree(merged, combine, finish, resource)
