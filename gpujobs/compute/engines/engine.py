"""What runs functions on shards and tasks side by side, and the version of it in this process."""

import os
import sys
import threading
import time
import weakref
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, cached_property, partial
from typing import Any, TypeVar

import pyarrow
from threadpoolctl import ThreadpoolController

from gpujobs import progress
from gpujobs.compute import allocation
from gpujobs.compute.arrays import Form, current_form, using_form
from gpujobs.compute.engines.journal import MISSING, Journal, token
from gpujobs.compute.engines.passes import Combine, Kept, Node, Plan, root, shard_at, through
from gpujobs.compute.engines.shelf import Held, Shelf

T = TypeVar("T")
R = TypeVar("R")
Call = Callable[[Any], Any]
HELD_SHARE = 0.5  # of memory, for kept shards: the readings, and as much again for their features

_local = threading.local()


def run_task(form: Form, call: Call, item: Any) -> Any:
    """Run one unit of parallel work. Whatever it starts in turn stays on its thread."""
    before, _local.in_task = _in_task(), True
    try:
        with using_form(form):
            return call(item)
    finally:
        _local.in_task = before


def _in_task() -> bool:
    return getattr(_local, "in_task", False)


def _timed(function: Callable[..., Any], shared: tuple[Any, ...], item: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(item, *shared), time.perf_counter() - start


class Claim:
    """Kept shards stay for as long as one of these is alive."""


class Engine(ABC):
    form: Form
    description: str
    journal: Journal | None = None

    def __init__(self) -> None:
        self._claims: weakref.WeakValueDictionary[str, Claim] = weakref.WeakValueDictionary()

    def claim(self, kept: Kept) -> Claim:
        """Have these shards kept from their next pass on, for as long as the claim lives."""
        self._claims[kept.name] = claim = Claim()
        return claim

    @property
    def claimed(self) -> list[str]:
        """List the sets of shards that are to be kept, from the oldest."""
        return list(self._claims)

    @abstractmethod
    def run(self, call: Call, items: Sequence[Any], on_device: bool = True) -> Iterator[Any]:
        """Yield `call(item)` in the items' order."""

    @abstractmethod
    def fold(self, plan: Plan, combine: Combine, finish: Call) -> Any:
        """Combine the plan's results for all its shards in the fixed tree, and give `finish` of that."""

    @abstractmethod
    def held(self) -> list[Held]:
        """Say what each worker's shelf holds."""

    def close(self) -> None:  # noqa: B027
        """Free whatever the engine holds outside this process."""

    def remember(self, key: tuple[object, ...], compute: Callable[[], R]) -> R:
        """Give `compute()`, from a checkpoint if an earlier attempt saved one under this key."""
        if self.journal is None:
            return compute()
        name, start = token(*key), time.perf_counter()
        value = self.journal.get(name)
        if value is MISSING:
            value = compute()
            self.journal.put(name, value, time.perf_counter() - start)
        return value

    def on_cpus(self, call: Callable[[T], R], items: Sequence[T], unit: str) -> list[R]:
        """Run tasks as `tasks` does but without checkpoints, for work that writes files or is saved as a
        whole.
        """
        results = []
        for result in self.run(call, items, on_device=False):
            results.append(result)
            progress.advance(len(results), len(items), unit)
        return results

    def tasks(
        self, function: Callable[..., R], items: Sequence[object], *shared: object, on_device: bool = False
    ) -> list[R]:
        """Give `function(item, *shared)` for each item, run side by side on CPUs unless `on_device`."""
        results: list[Any] = [MISSING] * len(items)
        names = []
        if self.journal:
            common = token(function, shared)
            names = [token(common, item) for item in items]
            results = [self.journal.get(name) for name in names]
        waiting = [i for i, result in enumerate(results) if result is MISSING]
        outcomes = self.run(partial(_timed, function, shared), [items[i] for i in waiting], on_device)
        for done, (i, (result, seconds)) in enumerate(zip(waiting, outcomes, strict=True), 1):
            results[i] = result
            if self.journal:
                self.journal.put(names[i], result, seconds)
            progress.advance(done, len(waiting), "tasks")
        return results


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed on the process too: a pool's threads do not survive a fork.
    return ThreadPoolExecutor(threads, thread_name_prefix="gpujobs")


@cache
def _controller(loaded: tuple[bool, ...]) -> ThreadpoolController:
    return ThreadpoolController()


def native_pools() -> ThreadpoolController:
    """Give the controller of BLAS and OpenMP threads. It is slow to make, and made again when a library
    brings more."""
    return _controller(tuple(name in sys.modules for name in ("scipy.linalg", "sklearn")))


@contextmanager
def limiting_threads(threads: int) -> Iterator[None]:
    """Limit all that this thread starts to so many threads: local engines, BLAS, OpenMP and Arrow."""
    _local.threads, arrow = threads, pyarrow.cpu_count()
    pyarrow.set_cpu_count(threads)
    try:
        with native_pools().limit(limits=threads):
            yield
    finally:
        _local.threads = None
        pyarrow.set_cpu_count(arrow)


class LocalEngine(Engine):
    """Threads of this process. Kernels are single-threaded and release the GIL."""

    def __init__(self, form: Form | None = None, threads: int | None = None, memory: int | None = None):
        super().__init__()
        self.form = form or current_form()
        self.threads = 1 if _in_task() else threads or getattr(_local, "threads", None) or allocation.cores()
        self.memory = memory
        self.description = f"{self.threads} CPU thread{'s' * (self.threads > 1)}, {self.form} kernels"

    def run(self, call: Call, items: Iterable[Any], on_device: bool = True) -> Iterator[Any]:
        form: Form = "numba" if self.form == "cuda" and not on_device else self.form
        if _in_task():
            yield from (run_task(form, call, item) for item in items)
            return
        pool = _pool(self.threads, os.getpid())
        running: deque[Future[Any]] = deque()
        with native_pools().limit(limits=1):
            try:
                for item in items:
                    running.append(pool.submit(run_task, form, call, item))
                    if len(running) > 4 * self.threads:
                        yield running.popleft().result()
                while running:
                    yield running.popleft().result()
            finally:
                for future in running:
                    future.cancel()

    @cached_property
    def _shelf(self) -> Shelf:
        return Shelf(HELD_SHARE * (self.memory or allocation.memory_bytes()))

    def fold(self, plan: Plan, combine: Combine, finish: Call) -> Any:
        items, shelf = plan.sources.items, plan.kept and self._shelf
        if shelf:
            shelf.retain(self.claimed)

        def result(number: int) -> Any:
            source = items[number]
            return through(plan.steps, shard_at(shelf, plan.kept, number, source) if shelf else source)

        def nodes() -> Iterator[Node]:
            for number, value in enumerate(self.run(result, range(len(items)), plan.sources.on_device)):
                progress.advance(number + 1, len(items), "shards")
                yield Node(number, 1, value)

        return finish(root(nodes(), combine))

    def held(self) -> list[Held]:
        self._shelf.retain(self.claimed)
        return [self._shelf.held()]
