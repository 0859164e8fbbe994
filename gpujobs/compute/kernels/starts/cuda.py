"""Greedy k-means++ on a GPU: two launches per step, and one wait for all steps."""

from collections.abc import Sequence

import cupy
import numpy as np

from gpujobs.compute.arrays import to_host
from gpujobs.compute.kernels.starts import Start, random_numbers
from gpujobs.compute.kernels.toolkit.launch import SCRATCH_BYTES, THREADS, Cost, Kernel, aligned, blocks_for

KERNEL = Kernel(__file__, ["toolkit/tiles.cuh"])


def greedy_starts(starts: Sequence[Start]) -> list[np.ndarray]:
    count = len(starts)
    steps = max(start.k for start in starts)
    trials = 2 + int(np.log(steps))
    tiles = blocks_for(max(len(start.X) for start in starts))
    if count > 1 and 4 * count * trials * tiles * THREADS > SCRATCH_BYTES:
        return greedy_starts(starts[: count // 2]) + greedy_starts(starts[count // 2 :])

    held = [(aligned(start.X), aligned(start.weights)) for start in starts]
    table = np.empty((count, 5), np.int64)  # the fields of Start in kernel.cu
    drawn = np.zeros((count, steps, trials), np.int32)
    uniforms = np.zeros((count, steps, trials))
    for number, (start, (X, weights)) in enumerate(zip(starts, held, strict=True)):
        drawn[number, 0], numbers = random_numbers(to_host(weights), start.k, start.seed)
        uniforms[number, : start.k - 1, : numbers.shape[1]] = numbers
        table[number] = X.data.ptr, weights.data.ptr, len(X), start.k, numbers.shape[1]

    drawn_rows = cupy.asarray(drawn)
    best = cupy.zeros((count, steps), np.int32)
    least = cupy.empty((count, trials, tiles * THREADS), np.float32)
    masses = cupy.empty((count, trials, tiles), np.float64)
    state = cupy.asarray(table), count, steps, trials, tiles, drawn_rows, best, least, masses
    draws = cupy.asarray(uniforms)
    width = starts[0].X.shape[1]
    trying = Cost(3 * trials * width, THREADS)
    drawing = Cost(double=(trials + 1) * tiles + 3 * THREADS)
    for step in range(steps):
        KERNEL.launch("try_rows", count * tiles, step, *state, cost=trying, width=width)
        KERNEL.launch("draw_rows", blocks_for(count * trials), step, *state, draws, cost=drawing, width=width)
    chosen = np.take_along_axis(to_host(drawn_rows), to_host(best)[:, :, None], axis=2)
    return [rows[: start.k, 0] for rows, start in zip(chosen, starts, strict=True)]
