"""Numba compilation with a disk cache, wherever the package is installed."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from gpujobs import progress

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


def compiled(function: Callable[..., Any]) -> Any:
    """Numba tries the package's folder, then the user's cache; the temporary folder comes last."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        folder = _private_cache()
        vars(numba.config)["CACHE_DIR"] = folder or ""
        return numba.njit(cache=folder is not None, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A step of a kernel that allocates nothing, and so needs no reference counts."""
    return numba.njit(**_OPTIONS, forceinline=True, _nrt=False, no_cpython_wrapper=True)(function)


def step(function: Callable[..., Any]) -> Any:
    """As `inlined`, for delicate arithmetic: nothing is reordered, and LLVM decides what to inline."""
    return numba.njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True)(function)


def frozen(array: np.ndarray) -> np.ndarray:
    """A contiguous read-only view: Numba would compile once more for each other kind of array."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
