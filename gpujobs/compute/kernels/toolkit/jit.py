"""Numba compilation with a disk cache, wherever the package is installed."""

import tempfile
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from gpujobs import progress, system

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
    folder = Path(tempfile.gettempdir()) / f"gpujobs-kernels-{system.user_id()}"
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        # A cache is code that will be run, so nobody else may be able to write to it.
        return str(folder) if system.is_private(folder) else None
    except OSError:
        return None


@cache
def _checksum_of_kernels() -> int:
    files = sorted(Path(__file__).parents[1].glob("*/*.py"))
    return zlib.crc32(b"".join(map(Path.read_bytes, files)))


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel with a cache.

    The cache is in the package's folder, else the user's, else a private temporary one.
    """
    # Numba watches only a kernel's own file, and would miss an upgrade of a step that it takes from another.
    function.__qualname__ += f"_{_checksum_of_kernels():08x}"
    kernel = numba.njit(**_OPTIONS, no_cfunc_wrapper=True)(function)
    try:
        kernel.enable_caching()
    except RuntimeError:
        if folder := _private_cache():
            vars(numba.config)["CACHE_DIR"] = folder
            kernel.enable_caching()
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
