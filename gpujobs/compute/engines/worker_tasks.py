"""The functions that run on Dask workers.

Calls and items arrive pickled, because Dask would look inside tuples and dataclasses for tasks.
"""

import math
import pickle
import time
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from distributed import get_worker

from gpujobs.compute import allocation
from gpujobs.compute.arrays import Form, device_bytes
from gpujobs.compute.engines.engine import HELD_SHARE, native_pools, run_task
from gpujobs.compute.engines.passes import Combine, Node, merged, root, shard_at, through
from gpujobs.compute.engines.shelf import Held, Shelf

BASE_BYTES, THREAD_BYTES = 450e6, 250e6  # what a worker needs beside its shelf
BEAT_SECONDS = 2.0


class Share(NamedTuple):
    """One task's part of a pass."""

    form: Form
    numbers: range
    placed: list[range]  # all that its worker has of these sources
    claimed: list[str]
    topic: str  # under which it reports its progress
    task: str


def new_shelf(device_memory: str | None) -> Shelf:
    """Make this worker's shelf, within its memory limit and the given part of its GPU."""
    worker = get_worker()
    limit = worker.memory_manager.memory_limit or allocation.memory_bytes()
    host = max(HELD_SHARE * (limit - BASE_BYTES - THREAD_BYTES * worker.state.nthreads), limit / 20)
    device = allocation.part_of(device_memory, device_bytes()) if device_memory else math.inf
    return Shelf(host, device, worker.local_directory)


def held_after(shelf: Shelf, claimed: list[str]) -> Held:
    """Say what a shelf holds, once it has forgotten what is no longer claimed."""
    shelf.retain(claimed)
    return shelf.held()


class Delivered:
    """Values that Dask should neither weigh one by one nor look inside."""

    def __init__(self, pickled: bytes) -> None:
        self.values, self.size = pickle.loads(pickled), len(pickled)

    def __sizeof__(self) -> int:
        return self.size


def run_item(form: Form, call: bytes, item: bytes) -> Any:
    """Give `call(item)`, on one thread."""
    function = pickle.loads(call)
    native_pools().limit(limits=1)
    return run_task(form, function, pickle.loads(item))


def run_share(pickled: bytes, shelf: Shelf, sources: Delivered, lineage: bytes, call: bytes) -> Any:
    """Give the call a share's results as they are made, each with its shard's number."""
    share, kept, (steps, consume) = pickle.loads(pickled), pickle.loads(lineage), pickle.loads(call)
    native_pools().limit(limits=1)
    shelf.retain(share.claimed)
    older = kept
    while older:
        shelf.narrow(older.name, share.placed)
        older = older.parent

    def results() -> Iterator[tuple[int, Any]]:
        beat = time.monotonic()
        for done, number in enumerate(share.numbers, 1):
            yield number, through(steps, shard_at(shelf, kept, number, sources.values[number]))
            if time.monotonic() - beat > BEAT_SECONDS:
                get_worker().log_event(share.topic, (share.task, done))
                beat = time.monotonic()

    return run_task(share.form, consume, results())


class Folded:
    """The nodes of some shards, in a wrapper that Dask leaves alone."""

    def __init__(self, nodes: list[Node]) -> None:
        self.nodes = nodes


def fold_share(combine: Combine, results: Iterable[tuple[int, Any]]) -> Folded:
    """Combine a share's results as far as the tree allows."""
    return Folded(merged((Node(number, 1, value) for number, value in results), combine))


def merge_shares(call: bytes, is_root: bool, *parts: Folded) -> Any:
    """Combine neighbouring shares; at the root, into the finished result."""
    combine, finish = pickle.loads(call)
    nodes = chain.from_iterable(part.nodes for part in parts)
    if is_root:
        return run_task("numba", lambda nodes: finish(root(nodes, combine)), nodes)
    return Folded(run_task("numba", partial(merged, combine=combine), nodes))
