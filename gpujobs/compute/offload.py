"""Sharing a GPU among threads, whose other work stays on the cores.

Only a few threads use the GPU at once, and the others wait their turn. Each turn has a stream of its own, so
one thread's copies overlap another's kernels.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any, TypeVar, cast

from gpujobs.compute.arrays import Array, current_backend, current_device, on_host, to_device, to_host

MAX_SHARDS_ON_DEVICE = 3  # one coming, one being worked on and one leaving
R = TypeVar("R")

_free_streams: dict[int, SimpleQueue] = {}  # by device


def _streams() -> SimpleQueue:
    import cupy

    if current_device() not in _free_streams:
        streams: SimpleQueue = SimpleQueue()
        for _ in range(MAX_SHARDS_ON_DEVICE):
            streams.put(cupy.cuda.Stream(non_blocking=True))
        _free_streams.setdefault(current_device(), streams)  # another thread may have been quicker
    return _free_streams[current_device()]


@contextmanager
def gpu_turn() -> Iterator[Any]:
    """Wait for a turn on this thread's GPU, if it has one, and give the turn's stream. Turns do not nest."""
    if current_backend() != "cuda":
        yield None
        return
    streams = _streams()
    stream = streams.get()
    try:
        yield stream
    finally:
        streams.put(stream)


def offloaded(function: Callable[..., R], arrays: Sequence[Array], *args: object) -> R:
    """Return `function(*arrays, *args)`, which is a tuple or a dict of arrays, where the arrays are.

    If this thread has a GPU, the function gets the arrays on that.
    """
    if current_backend() != "cuda" or not on_host(arrays[0]):
        return function(*arrays, *args)
    with gpu_turn() as stream, stream:
        result: Any = function(*map(to_device, arrays), *args)
        if isinstance(result, dict):
            return cast(R, {name: to_host(column) for name, column in result.items()})
        return cast(R, tuple(map(to_host, result)))
