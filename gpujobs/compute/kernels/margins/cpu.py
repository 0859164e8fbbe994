"""The margins on the CPU, with rows across the SIMD lanes. Only the look-up of nodes goes row by row."""

import math

import numpy as np

from gpujobs.compute.kernels.margins.definition import GRID, MIN_SLOPE, spline
from gpujobs.compute.kernels.toolkit.doubles import (
    LANES,
    absolute,
    clip,
    exp,
    if_less,
    load,
    log,
    sqrt,
    store,
    whole_vectors,
)
from gpujobs.compute.kernels.toolkit.jit import compiled, frozen, step

BLOCK = 256  # rows


@step
def _look_up(nodes: np.ndarray, variable: int, logits: np.ndarray, slopes: np.ndarray, count: int) -> None:
    """Replace the positions on the grid that `logits` holds with their values."""
    for i in range(count):
        position = logits[i]
        node = int(min(position, GRID - 1.0) + 0.5) if position > 0 else 0
        offset = position - node
        slope = nodes[1, variable, node]
        turn = nodes[2, variable, node] * offset
        logits[i] = nodes[0, variable, node] + (slope + turn / 2) * offset
        slopes[i] = slope + turn


@compiled
def _margins(U: np.ndarray, margins: np.ndarray, nodes: np.ndarray, total: np.ndarray) -> None:
    d, n = U.shape
    logits = np.empty(BLOCK)
    slopes = np.empty(BLOCK)
    stretches = np.empty(BLOCK)
    for variable in range(d):
        median, scale, start, width = margins[variable, :4]
        for first in range(0, n, BLOCK):
            count = min(BLOCK, n - first)
            place = variable * n + first
            for i in range(0, count, LANES):
                z = (load(U, place + i) - median) * (1 / scale)
                stretch = sqrt(1.0 + z * z)
                size = log(absolute(z) + stretch)
                store(logits, i, (if_less(z, 0.0, 0.0 - size, size) - start) * (1 / width))
                store(stretches, i, stretch)
            _look_up(nodes, variable, logits, slopes, count)
            for i in range(0, count, LANES):
                logit = load(logits, i)
                odds = exp(0.0 - absolute(logit))
                likelier = 1.0 / (1.0 + odds)
                density = clip(
                    load(slopes, i) * likelier * likelier / load(stretches, i), MIN_SLOPE, math.inf
                )
                store(U, place + i, if_less(logit, 0.0, odds * likelier, likelier))
                store(total, first + i, load(total, first + i) + log(density) - absolute(logit))


def margin_cdfs(columns: np.ndarray, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    work = whole_vectors(columns)
    n = columns.shape[1]
    total = np.full(work.shape[1], -np.log(margins[:, 1] * margins[:, 3]).sum())
    _margins(work, frozen(margins), spline(margins), total)
    return work[:, :n], total[:n]
