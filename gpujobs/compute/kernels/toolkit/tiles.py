"""Rows in tiles that lie across the SIMD lanes, for the CPU's distance kernels."""

import math

import numpy as np

from gpujobs.compute.kernels.toolkit.jit import inlined
from gpujobs.compute.kernels.toolkit.lanes import LANES, TILE, transpose


def padded(width: int) -> int:
    """Round a width up to whole vectors."""
    return -(-width // LANES) * LANES


def aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Return float32 zeros that start on a cache line, so that no vector straddles two.

    Kernels take their working room from here: allocating inside one would double its time to compile.
    """
    size = math.prod(shape)
    spare = np.zeros(size + 16, np.float32)
    first = -spare.ctypes.data % 64 // 4
    return spare[first : first + size].reshape(shape)


@inlined
def transpose_tile(X: np.ndarray, start: int, count: int, tile: np.ndarray) -> None:
    """Copy rows into the columns of a tile of `padded(width)` × TILE."""
    width = X.shape[1]
    if count < TILE:
        for row in range(count):
            for slot in range(width):
                tile[slot, row] = X[start + row, slot]
        return
    for half in range(0, TILE, LANES):
        for slot in range(0, width, LANES):
            transpose(X, (start + half) * width + slot, width, width - slot, tile, slot * TILE + half)
