"""Arrays on the host or on a GPU, and the backend of the kernels that this thread runs."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import ModuleType
from typing import Any, Literal

import numpy as np
from array_api_compat import array_namespace
from numpy.typing import DTypeLike

Array = Any  # NumPy's or CuPy's; code that takes one keeps to the array API standard
Backend = Literal["numpy", "numba", "cuda"]

_local = threading.local()


def current_backend() -> Backend:
    """Say which backend of the kernels this thread runs."""
    return getattr(_local, "backend", "numba")


@contextmanager
def using_backend(backend: Backend) -> Iterator[None]:
    """Run this thread's kernels in the given backend, within the block."""
    before = current_backend()
    _local.backend = backend
    try:
        yield
    finally:
        _local.backend = before


def on_host(array: Array) -> bool:
    """Return whether an array is NumPy's, and so not on a GPU."""
    return isinstance(array, np.ndarray | np.generic)


def on_gpu(value: object) -> bool:
    """Return whether a value of any kind is an array on a GPU."""
    return hasattr(value, "__cuda_array_interface__")


def as_cupy(array: Array) -> Array:
    """View any library's GPU array as CuPy's, on the GPU where it is."""
    import cupy

    if isinstance(array, cupy.ndarray):
        return array
    address = array.__cuda_array_interface__["data"][0]
    if address:
        device = cupy.cuda.runtime.pointerGetAttributes(address).device
    else:
        device = current_device()
    with cupy.cuda.Device(device):
        return cupy.asarray(array)


def current_device() -> int:
    """Return the number of this thread's GPU."""
    import cupy

    return int(cupy.cuda.runtime.getDevice())


def device_of(array: Array) -> AbstractContextManager:
    """Make an array's GPU this thread's current one, within the block. CuPy computes only on that."""
    return array.device if on_gpu(array) else nullcontext()


def clip(values: Array, low: float, high: float) -> Array:
    """Bring values within bounds. The array API's own clip makes a GPU wait for the host."""
    xp = namespace(values)
    return xp.minimum(xp.maximum(values, low), high)


def device_bytes() -> int:
    """Return the whole memory of this thread's GPU."""
    import cupy

    return int(cupy.cuda.runtime.memGetInfo()[1])


def namespace(array: Array) -> ModuleType:
    """Return the module of array functions that suits the array's device."""
    return np if on_host(array) else array_namespace(array)


def _upload(values: Array) -> Array:
    import cupy

    return cupy.asarray(np.ascontiguousarray(values) if on_host(values) else values)


def to_device(values: Array) -> Array:
    """Put values where this thread's kernels run, unless they are there already."""
    if current_backend() != "cuda":
        return values
    return _upload(values)


def on_device_of(other: Array, values: np.ndarray) -> Array:
    """Put host values on the device that holds `other`."""
    if on_host(other):
        return values
    with other.device:
        return _upload(values)


def to_host(values: Array, dtype: DTypeLike | None = None) -> np.ndarray:
    """Return an array, a list or a frame as NumPy's array, copying it from a GPU if need be."""
    if on_gpu(values):
        values = as_cupy(values).get()
    return np.asarray(values, dtype)


def take_rows(array: Array, rows: np.ndarray) -> Array:
    """Return the rows at these host positions, on the array's own device."""
    if not on_host(array) and array.shape[0] < 2**31:
        rows = rows.astype(np.int32)  # which halves the upload
    return namespace(array).take(array, on_device_of(array, rows), axis=0)


def contiguous(array: Array) -> Array:
    """Return an array whose rows follow each other in memory, as kernels need."""
    return namespace(array).reshape(namespace(array).reshape(array, (-1,)), array.shape)


def look_up(table: np.ndarray, index: Array) -> Array:
    """Return `table[index]` for a small host table, on the index's device."""
    return namespace(index).take(on_device_of(index, table), index, axis=0)


def row_blocks(X: Array) -> list[slice]:
    """Cut the rows into one block or more: small enough for a CPU's cache, or large enough to fill a GPU."""
    n = X.shape[0]
    step = 1 << (13 if on_host(X) else 18)
    return [slice(start, min(start + step, n)) for start in range(0, max(n, 1), step)]


def row_sums(X: Array) -> Array:
    """Add up each row in float64, whatever the input."""
    if on_host(X):
        return np.einsum("ij->i", X, dtype=np.float64)  # several times faster than sum on short rows
    xp = namespace(X)
    return xp.sum(X, axis=1, dtype=xp.float64)


def row_squares(X: Array) -> Array:
    """Return each row's squared length."""
    if on_host(X):
        return np.einsum("ij,ij->i", X, X)
    return namespace(X).sum(X * X, axis=1)
