"""Compiling and launching a kernel's CUDA C, through CuPy."""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path

import cupy
import numpy as np

from gpujobs.compute.arrays import Array, namespace

THREADS = 128
NULL = np.uintp(0)  # in place of an array that the kernel does not read


class Kernel:
    """The kernel.cu that lies beside `module_file`, with `constants` as macros."""

    def __init__(
        self, module_file: str, tiled: bool = False, constants: Mapping[str, float] | None = None
    ) -> None:
        files = [Path(module_file).with_name("kernel.cu")]
        if tiled:
            files.insert(0, Path(__file__).with_name("tiles.cuh"))
        self.code = "\n".join(file.read_text(encoding="utf-8") for file in files)
        macros = (f"-D{name}=({value})" for name, value in (constants or {}).items())
        self.options = ("--std=c++17", f"-DTHREADS={THREADS}", *macros)

    def launch(self, name: str, blocks: int, *arguments: Array) -> None:
        """Run the named function. A Python int is a C int, and an array is a pointer to contiguous values."""
        if blocks:
            _function(self, name)((blocks,), (THREADS,), tuple(map(_argument, arguments)))


@cache
def _function(kernel: Kernel, name: str) -> Callable[..., None]:
    return cupy.RawModule(code=kernel.code, options=kernel.options).get_function(name)


def _argument(value: Array) -> Array:
    if isinstance(value, int):
        return np.int32(value)
    return value if isinstance(value, np.generic) else cupy.ascontiguousarray(value)


def empty_on_device_of(other: Array, shape: int | tuple[int, ...], dtype: str) -> Array:
    """Make an array for a kernel to fill, on the device that holds `other`."""
    xp = namespace(other)
    return xp.empty(shape, dtype=getattr(xp, dtype), device=other.device)


def zeros_on_device_of(other: Array, shape: int | tuple[int, ...], dtype: str) -> Array:
    """Make an array of zeros on the device that holds `other`."""
    xp = namespace(other)
    return xp.zeros(shape, dtype=getattr(xp, dtype), device=other.device)
