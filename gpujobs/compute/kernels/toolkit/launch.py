"""Compiling and launching a kernel's CUDA C, through CuPy.

A display's watchdog ends a launch after 2 s. So a grid runs in several launches, each sized for its card.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import cupy
import numpy as np

from gpujobs.compute.arrays import Array

THREADS = 128
NULL = np.uintp(0)  # in place of an array that the kernel does not use
SCRATCH_BYTES = 128 << 20  # for the partial sums of one launch
LAUNCH_INSTRUCTIONS = 64 * 10**8  # per multiprocessor: 0.1 s of 64 lanes at 1 GHz, the slowest supported
KERNELS = Path(__file__).parent.parent


class Cost(NamedTuple):
    """The approximate number of instructions that one thread runs."""

    single: float = 0.0
    double: float = 0.0  # float64, which consumer cards run up to 64 times more slowly


class Kernel:
    """The kernel.cu beside `module_file`, after the `headers` that it builds on. `constants` are macros."""

    def __init__(
        self, module_file: str, headers: Sequence[str] = (), constants: Mapping[str, float] | None = None
    ) -> None:
        files = [KERNELS / name for name in ("toolkit/common.cuh", *headers)]
        files.append(Path(module_file).with_name("kernel.cu"))
        self.code = "\n".join(file.read_text(encoding="utf-8") for file in files)
        self.constants = {"THREADS": THREADS, **(constants or {})}

    def options(self, width: int) -> tuple[str, ...]:
        """Return the compiler's options for rows of this many columns."""
        macros = self.constants | {"WIDTH": width}
        return "--std=c++17", *(f"-D{name}=({value})" for name, value in macros.items())

    def launch(self, name: str, blocks: int, *arguments: Array, cost: Cost, width: int = 1) -> None:
        """Run the named function, compiled for this width, on the current device.

        A Python int is a C int, and an array is a pointer to contiguous values. The function also gets the
        number of each launch's first block, before these arguments.
        """
        converted = tuple(map(_argument, arguments))
        step = blocks_per_launch(cost)
        for first in range(0, blocks, step):
            grid = (min(step, blocks - first),)
            _function(self, name, width)(grid, (THREADS,), (np.int64(first), *converted))


@cache
def _card(device: int) -> tuple[int, int]:
    """Return a card's multiprocessors, and how many times slower it is in float64 than in float32."""
    runtime = cupy.cuda.runtime
    multiprocessors = runtime.deviceGetAttribute(runtime.cudaDevAttrMultiProcessorCount, device)
    slowdown = runtime.deviceGetAttribute(runtime.cudaDevAttrSingleToDoublePrecisionPerfRatio, device)
    return multiprocessors, slowdown


def blocks_per_launch(cost: Cost) -> int:
    """Return how many blocks the current device finishes in time. It is at least one per multiprocessor."""
    multiprocessors, slowdown = _card(cupy.cuda.runtime.getDevice())
    instructions = THREADS * max(cost.single + slowdown * cost.double, 1000)
    return multiprocessors * max(int(LAUNCH_INSTRUCTIONS // instructions), 1)


@cache
def _function(kernel: Kernel, name: str, width: int) -> Callable[..., None]:
    return cupy.RawModule(code=kernel.code, options=kernel.options(width)).get_function(name)


def _argument(value: Array) -> Array:
    if isinstance(value, int):
        return np.int32(value)
    return value if isinstance(value, np.generic) else cupy.ascontiguousarray(value)


def blocks_for(threads: int) -> int:
    """Return the number of blocks that hold this many threads."""
    return -(-threads // THREADS)


def aligned(values: Array) -> Array:
    """Return contiguous float32 values that a kernel may load four at a time."""
    values = cupy.ascontiguousarray(values, np.float32)
    return values.copy() if values.data.ptr % 16 else values
