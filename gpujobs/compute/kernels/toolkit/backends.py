"""The choice among a kernel's backends: its definition, its CPU backend and its CUDA backend."""

import warnings
from functools import cache
from importlib import import_module
from types import ModuleType

from gpujobs.compute.arrays import Array, current_backend, on_host


@cache
def numba_works() -> bool:
    """Return whether Numba loads, and warn once if it does not."""
    try:
        import_module("numba")
    except (ImportError, OSError) as error:
        warnings.warn(f"Numba does not load ({error}); using the slower NumPy kernels.", stacklevel=2)
        return False
    return True


def compiles() -> bool:
    """Return whether this thread runs the compiled CPU kernels."""
    return current_backend() != "numpy" and numba_works()


def backend_for(array: Array, kernel: str, on_cpu: str = "cpu") -> ModuleType:
    """Import the module of the package `kernel` that suits the array's device and this thread."""
    if not on_host(array):
        return import_module(f"{kernel}.cuda")
    return import_module(f"{kernel}.{on_cpu if compiles() else 'definition'}")
