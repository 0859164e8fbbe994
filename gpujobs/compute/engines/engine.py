"""The interface for running functions on shards and tasks in parallel, and its in-process version."""

import math
import os
import weakref
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gpujobs import progress
from gpujobs.compute import allocation
from gpujobs.compute.arrays import Backend, current_backend, current_device, on_gpu
from gpujobs.compute.engines.checkpoints import MIN_SECONDS, Checkpoints, once, token
from gpujobs.compute.engines.passes import (
    Branch,
    Combine,
    Kept,
    Plan,
    branches,
    combined,
    fold_branch,
    through,
)
from gpujobs.compute.engines.tasks import in_task, native_pools, retried, run_task, thread_limit
from gpujobs.compute.usage import Usage, own_usage
from gpujobs.notices import Notice

T = TypeVar("T")
R = TypeVar("R")
Call = Callable[[Any], Any]
KEPT_SHARE = 0.5  # of this process's memory
GPU_SHARD_ROWS = 1 << 18


def _checkpointed(function: Callable[..., R], shared: tuple[Any, ...], task: tuple[Any, Path | None]) -> R:
    item, file = task
    work = partial(function, item, *shared)
    return once(file, work, MIN_SECONDS) if file else work()


class Engine(ABC):
    backend: Backend
    description: str
    device_workers: int = 1  # the processes that hold shards
    checkpoints: Checkpoints | None = None

    @cached_property
    def notices(self) -> list[Notice]:
        """List the notices about the hardware that the job runs on."""
        return []

    @abstractmethod
    def run(self, call: Call, items: Sequence[Any], on_device: bool = True) -> list[Any]:
        """Return `call(item)` for each item, in the items' order."""

    @abstractmethod
    def fold(self, plan: Plan, combine: Combine, finish: Call, checkpoints: Path | None) -> Any:
        """Combine the plan's results for all its shards in the fixed tree, and return `finish` of that."""

    def check_paths(self, paths: Mapping[str, Path]) -> None:  # noqa: B027
        """Raise RunError unless every worker finds these paths, which are given by their keys."""

    def usage(self) -> list[Usage]:
        """Measure this process and any workers."""
        return [own_usage()]

    def close(self) -> None:  # noqa: B027
        """Free whatever the engine holds outside this process."""

    def _backend(self, on_device: bool) -> Backend:
        if self.backend == "cuda" and not on_device:
            return "numba"
        return self.backend

    def _checkpoint(self, *key: object) -> Path | None:
        if self.checkpoints is None:
            return None
        file = self.checkpoints.file(*key)
        self.checkpoints.count(file)
        return file

    def _branches(self, plan: Plan, threads: int, checkpoints: Path | None) -> list[Branch]:
        found = branches(plan.sources, threads, checkpoints)
        for branch in found:
            if self.checkpoints and branch.checkpoint:
                self.checkpoints.count(branch.checkpoint)
        return found

    def remember(self, key: tuple[object, ...], compute: Callable[[], R]) -> R:
        """Return `compute()`, from a checkpoint if an earlier attempt saved one under this key."""
        file = self._checkpoint(*key)
        return once(file, compute, MIN_SECONDS) if file else compute()

    def batches(self, items: Sequence[T], max_size: int | None = None) -> list[Sequence[T]]:
        """Group small fits into tasks. A GPU takes many at once, so that they share kernel launches.

        The batches do not depend on the number of workers, so neither does their rounding.
        """
        if self.backend != "cuda":
            return [[item] for item in items]
        count = -(-len(items) // (max_size or len(items)))
        return [items[n * len(items) // count : (n + 1) * len(items) // count] for n in range(count)]

    def shard_rows(self, on_cpu: int) -> int:
        """Return the rows per shard of a sample to fit. Only large shards fill a GPU."""
        if self.backend != "cuda":
            return on_cpu
        return GPU_SHARD_ROWS

    def on_cpus(self, call: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Run tasks without checkpoints, for work that writes files or is saved as a whole."""
        return self.run(call, items, on_device=False)

    def tasks(
        self, function: Callable[..., R], items: Sequence[object], *shared: object, on_device: bool = False
    ) -> list[R]:
        """Return `function(item, *shared)` for each item, run in parallel on CPUs unless `on_device`."""
        common = token(function, shared) if self.checkpoints else ""
        tasks = [(item, self._checkpoint(common, item)) for item in items]
        return self.run(partial(_checkpointed, function, shared), tasks, on_device)


def _use_gpu(device: int | None) -> None:
    if device is not None:
        import cupy

        cupy.cuda.Device(device).use()


@cache
def _pool(threads: int, device: int | None, process: int) -> ThreadPoolExecutor:
    # A thread stays on one GPU, as its cuML handle does. No thread survives a fork.
    return ThreadPoolExecutor(threads, "gpujobs", _use_gpu, (device,))


def _shard_bytes(shard: Any) -> np.ndarray:
    """Return the bytes that a shard takes on the host, and on a GPU."""
    sizes = np.zeros(2)
    for column in shard.values() if isinstance(shard, dict) else ():
        sizes[int(on_gpu(column))] += getattr(column, "nbytes", 0)
    return sizes


class LocalEngine(Engine):
    """Threads of this process, with one GPU if the backend is cuda. Kernels release the GIL.

    `memory` is the process's own, and `device_memory` is the part of the GPU's that kept shards may take.
    """

    def __init__(
        self,
        backend: Backend | None = None,
        threads: int | None = None,
        memory: int | None = None,
        device: int | None = None,
        device_memory: float = math.inf,
    ):
        self.backend = backend or current_backend()
        self.threads = 1 if in_task() else threads or thread_limit()
        self.memory = memory
        self.device = device
        self.device_memory = device_memory
        kernels = f"{self.backend} kernels"
        if self.backend == "cuda":
            self.device = current_device() if device is None else device
            kernels += f" on GPU {self.device}"
        self.description = f"{self.threads} CPU thread{'s' if self.threads > 1 else ''}, {kernels}"
        self._kept = weakref.WeakKeyDictionary[Kept, dict[int, Any]]()
        self._kept_bytes: dict[int, np.ndarray] = {}  # by the identity of the shard

    def close(self) -> None:
        """Free the kept shards, and give the GPU's spare memory back to other programs."""
        self._kept.clear()
        if self.device is not None:
            import cupy

            with cupy.cuda.Device(self.device):
                cupy.get_default_memory_pool().free_all_blocks()

    def usage(self) -> list[Usage]:
        return [own_usage(self.backend == "cuda", self.device or 0)]

    def _results(self, call: Call, items: Iterable[Any], on_device: bool) -> Iterator[Any]:
        backend = self._backend(on_device)
        if in_task():
            yield from (run_task(backend, call, item) for item in items)
            return
        pool = _pool(self.threads, self.device, os.getpid())
        running: deque[Future[Any]] = deque()
        with native_pools().limit(limits=1):
            try:
                for item in items:
                    running.append(pool.submit(run_task, backend, call, item))
                    if len(running) > 4 * self.threads:
                        yield running.popleft().result()
                while running:
                    yield running.popleft().result()
            except Exception:
                # The caller will now remove the files and free the memory that started tasks are using.
                wait([future for future in running if not future.cancel()])
                raise
            finally:
                for future in running:
                    future.cancel()

    def run(self, call: Call, items: Sequence[Any], on_device: bool = True) -> list[Any]:
        return list(progress.counting(self._results(partial(retried, call), items, on_device), len(items)))

    @cached_property
    def _max_kept_bytes(self) -> tuple[float, float]:
        return KEPT_SHARE * (self.memory or allocation.memory_bytes()), self.device_memory

    def _shard(self, plan: Plan, number: int) -> Any:
        """Make one shard of a plan. A kept shard that does not fit in memory is remade on each pass."""
        if plan.kept is None:
            return self._made(plan, plan.sources[number])
        shards = self._kept.setdefault(plan.kept, {})
        if (shard := shards.get(number)) is None:
            shard = self._shard(plan.kept.plan, number)
            size = _shard_bytes(shard)
            if np.all(sum(list(self._kept_bytes.values()), size) <= self._max_kept_bytes):
                shards[number] = shard
                self._kept_bytes[id(shard)] = size
                weakref.finalize(plan.kept, self._kept_bytes.pop, id(shard), None)
        return self._made(plan, shard)

    def _made(self, plan: Plan, source: Any) -> Any:
        return run_task(self._backend(plan.on_device), partial(retried, partial(through, plan.steps)), source)

    def fold(self, plan: Plan, combine: Combine, finish: Call, checkpoints: Path | None) -> Any:
        call: Call = partial(self._shard, plan)
        tasks: Sequence[object] = range(len(plan.sources))
        if plan.kept is None:
            call = partial(fold_branch, plan.steps, combine)
            tasks = self._branches(plan, self.threads, checkpoints)
        results = self._results(call, tasks, plan.on_device)
        return finish(combined(progress.counting(results, len(tasks)), combine))
