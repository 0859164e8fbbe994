"""Numba compilation with a disk cache, wherever the package is installed."""

import atexit
import fcntl
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from gpujobs import progress
from gpujobs.compute import allocation

Llvm = Any  # what Numba and llvmlite hand to the code that builds an intrinsic
Vector = Any  # SIMD lanes, or a tuple of them, which exist only inside compiled code

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


class _Compiling(event.Listener):
    def on_start(self, event: Any) -> None:
        progress.announce("Compiling kernels for this CPU. Later runs skip this wait.")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Compiling())


def _private_cache() -> str | None:
    folder = Path(tempfile.gettempdir()) / f"gpujobs-kernels-{os.getuid()}"
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    # A cache is code that will be run, so nobody else may be able to write to it.
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


class _SharedCache(FunctionCache):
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
                self._lock = Path(self.cache_path, f"{self._impl.filename_base}.lock").open("a")  # noqa: SIM115
                fcntl.flock(self._lock, fcntl.LOCK_EX)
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


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel with a cache.

    The cache is in the package's folder, else the user's, else a private temporary one.
    """
    kernel = numba.njit(**_OPTIONS, no_cfunc_wrapper=True)(function)
    try:
        kernel._cache = _SharedCache(function)
    except RuntimeError:
        if folder := _private_cache():
            vars(numba.config)["CACHE_DIR"] = folder
            kernel._cache = _SharedCache(function)
    return kernel


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a step of a kernel that allocates nothing, and so needs no reference counts."""
    return numba.njit(
        **_OPTIONS, forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )(function)


def step(function: Callable[..., Any]) -> Any:
    """Compile delicate arithmetic as `inlined` does, but reorder nothing and force no inlining."""
    return numba.njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)(
        function
    )


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a contiguous read-only view: Numba would compile once more for each other kind of array."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
