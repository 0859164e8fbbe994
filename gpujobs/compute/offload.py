"""Lending a GPU to one step of a scan, whose other steps stay on the core that decoded the rows.

Each thread has a stream of its own, so one thread's copies overlap another's kernels. Only a few shards are
on the GPU at once, and other threads wait their turn.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from gpujobs.compute.arrays import current_backend, to_device, to_host

MAX_SHARDS_ON_DEVICE = 3  # one coming, one being worked on and one leaving
R = TypeVar("R")

_turns = threading.BoundedSemaphore(MAX_SHARDS_ON_DEVICE)
_local = threading.local()


def _thread_stream() -> Any:
    import cupy

    if not hasattr(_local, "stream"):
        _local.stream = cupy.cuda.Stream(non_blocking=True)
    return _local.stream


def offloaded(function: Callable[..., R], arrays: Sequence[np.ndarray], *args: object) -> R:
    """Return `function(*arrays, *args)`, which is a tuple or a dict of arrays, on the host.

    On a GPU worker the function gets the arrays on the GPU.
    """
    if current_backend() != "cuda":
        return function(*arrays, *args)
    with _turns, _thread_stream():
        result: Any = function(*map(to_device, arrays), *args)
        if isinstance(result, dict):
            return cast(R, {name: to_host(column) for name, column in result.items()})
        return cast(R, tuple(map(to_host, result)))
