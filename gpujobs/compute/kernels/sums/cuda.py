"""Sums by group on a GPU."""

import cupy
import numpy as np

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.toolkit.launch import SCRATCH_BYTES, Cost, Kernel, blocks_for

KERNEL = Kernel(__file__)
MAX_PARTS = 2048
MIN_PART_ROWS = 64
MAX_LAUNCH_PART_ROWS = 1 << 16  # a thread takes its rows one after another


def add_parts(sums: Array) -> Array:
    """Add up float64 sums over their first axis, in order."""
    totals = cupy.empty(sums.shape[1:], np.float64)
    arguments = sums, len(sums), np.int64(totals.size), totals
    KERNEL.launch("add_parts", blocks_for(totals.size), *arguments, cost=Cost(double=len(sums)))
    return totals


def plan_parts(n: int, size: int) -> tuple[int, list[slice]]:
    """Return the number of parts for n rows with `size` sums, and the rows that each launch takes."""
    room = SCRATCH_BYTES // 8 // max(8 * size, 1)  # less than others take, since any thread may be here
    parts = max(min(n // MIN_PART_ROWS, MAX_PARTS, room), 1)
    step = parts * MAX_LAUNCH_PART_ROWS
    return parts, [slice(first, min(first + step, n)) for first in range(0, n, step)]


def group_sums(values: Array, groups: Array, n_groups: int) -> Array:
    n, width = values.shape
    n_groups = int(n_groups)
    parts, launches = plan_parts(n, n_groups * width)
    sums = cupy.zeros((parts, n_groups, width), np.float64)
    name = "group_sums64"
    if values.dtype == np.float32:
        name = "group_sums32"
    for rows in launches:
        count = rows.stop - rows.start
        arguments = values[rows], count, width, groups[rows], n_groups, parts, sums
        cost = Cost(10 * count / parts, 2 * count / parts)
        KERNEL.launch(name, blocks_for(parts * width), *arguments, cost=cost)
    return add_parts(sums)
