"""One unit of parallel work, wherever it runs: its threads, and retries after an I/O error."""

import errno
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import pyarrow
from threadpoolctl import ThreadpoolController

from gpujobs.compute import allocation
from gpujobs.compute.arrays import Backend, using_backend
from gpujobs.errors import RunError, UnreadableFile

T = TypeVar("T")
R = TypeVar("R")
RETRY_SECONDS = (0.1, 1.0)
DISK_IS_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_local = threading.local()


def in_task() -> bool:
    """Return whether this thread is running a task."""
    return getattr(_local, "in_task", False)


def run_task(backend: Backend, call: Callable[[T], R], item: T) -> R:
    """Run one unit of parallel work. Any nested work runs on the same thread."""
    before = in_task()
    _local.in_task = True
    try:
        with using_backend(backend):
            return call(item)
    except Exception as error:
        if is_gpu_failure(error):
            raise RunError(
                f"The GPU failed ({error}). If it is out of memory, lower compute.device_memory or "
                "compute.threads. Otherwise see gpujobs doctor, or use compute=cpu."
            ) from error
        raise
    finally:
        _local.in_task = before


def is_gpu_failure(error: Exception) -> bool:
    """Return whether an error comes from CuPy: its memory, its compiler or the driver."""
    return type(error).__module__.startswith("cupy")


def retried(call: Callable[[T], R], item: T) -> R:
    """Return `call(item)`. An I/O error may be temporary, so the call is tried again after a pause."""
    for seconds in RETRY_SECONDS:
        try:
            return call(item)
        except (OSError, UnreadableFile) as error:
            if getattr(error, "errno", None) in DISK_IS_FULL:
                raise
        time.sleep(seconds)
    return call(item)


@cache
def _controller(loaded: tuple[bool, ...]) -> ThreadpoolController:
    return ThreadpoolController()


def native_pools() -> ThreadpoolController:
    """Return the controller of BLAS and OpenMP threads, which is rebuilt when a library adds a pool."""
    return _controller(tuple(name in sys.modules for name in ("scipy.linalg", "sklearn")))


def thread_limit() -> int:
    """Count the threads that this thread may start."""
    return getattr(_local, "threads", None) or allocation.cores()


@contextmanager
def limiting_threads(threads: int) -> Iterator[None]:
    """Limit the threads of everything that this thread starts: local engines, BLAS, OpenMP and Arrow."""
    _local.threads = threads
    arrow_threads = pyarrow.cpu_count()
    pyarrow.set_cpu_count(threads)
    try:
        with native_pools().limit(limits=threads):
            yield
    finally:
        _local.threads = None
        pyarrow.set_cpu_count(arrow_threads)
