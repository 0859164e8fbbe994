"""A quicker cache of compiled kernels. It overrides private parts of Numba, which any release may change."""

import atexit
import multiprocessing
import subprocess
import sys
import threading
import zlib
from contextlib import suppress
from functools import cache
from inspect import signature
from operator import attrgetter
from pathlib import Path
from typing import IO, Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from gpujobs import system
from gpujobs.compute import allocation

Llvm = Any
# The parameters of the methods that we call or override.
KNOWN_METHODS = {
    "_guard_against_spurious_io_errors": ["self"],
    "_load_overload": ["self", "sig", "target_context"],
    "load_overload": ["self", "sig", "target_context"],
    "save_overload": ["self", "sig", "data"],
    "_index_key": ["self", "sig", "codegen"],
}


class SharedCache(FunctionCache):
    """Numba's cache, which loads without setting its compiler up, and lets one process compile for all."""

    _lock: IO[str] | None = None

    def _saved(self, signature: Llvm, context: Llvm) -> Llvm:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def load_overload(self, sig: Llvm, target_context: Llvm) -> Llvm:
        rtsys.initialize(target_context)
        if (found := self._saved(sig, target_context)) is None:
            if "nearest_centre" in self._py_func.__module__:
                _compile_ahead()
            with suppress(OSError):  # without locks, each process compiles for itself
                path = Path(self.cache_path, f"{self._impl.filename_base}.lock")
                self._lock = path.open("a", encoding="ascii")
                system.lock(self._lock, wait=True)
            if (found := self._saved(sig, target_context)) is None:
                return super().load_overload(sig, target_context)
            self._lock = None
        return found

    def save_overload(self, sig: Llvm, data: Llvm) -> None:
        with suppress(OSError):  # a full disk is no reason to stop the job
            super().save_overload(sig, data)
        self._lock = None

    def _index_key(self, sig: Llvm, codegen: Llvm) -> Llvm:
        # Numba watches only a kernel's own file, and not the steps that it takes from others.
        return super()._index_key(sig, codegen), _sources()


@cache
def _compile_ahead() -> None:
    """Numba compiles on one thread, so a second core can only help as a second process."""
    if allocation.cores() > 1 and not multiprocessing.parent_process():
        with suppress(OSError):
            command = [sys.executable, "-m", "gpujobs.compute.kernels.ahead"]
            helper = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            atexit.register(helper.kill)
            threading.Thread(target=helper.wait, daemon=True).start()


@cache
def _sources() -> int:
    return zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parents[1].glob("*/*.py")))))


def attach(kernel: Any) -> None:
    """Give a kernel the shared cache. Raise AttributeError if Numba's parts are not those that it knows."""
    for name, parameters in KNOWN_METHODS.items():
        if list(signature(getattr(FunctionCache, name)).parameters) != parameters:
            raise AttributeError(name)
    shared = SharedCache(kernel.py_func)
    attrgetter("_py_func", "cache_path", "_impl.filename_base")(shared)
    attrgetter("initialize")(rtsys)
    attrgetter("_cache")(kernel)
    kernel._cache = shared
