"""The nearest centre on a GPU."""

import math
from collections.abc import Iterator, Sequence

import cupy
import numpy as np

from gpujobs.compute.arrays import Array, to_host
from gpujobs.compute.kernels.nearest_centre import Problem, Totals
from gpujobs.compute.kernels.sums.cuda import add_parts, group_sums
from gpujobs.compute.kernels.toolkit.launch import NULL, SCRATCH_BYTES, THREADS, Cost, Kernel, aligned

TEAMS = 2
KERNEL = Kernel(__file__, ["toolkit/tiles.cuh"], {"TEAMS": TEAMS})
MIN_SPAN = 4 * THREADS  # rows that share a block's sums
MAX_SPANS = 1024


def _span(n: int) -> int:
    """Return the rows per block. It depends on n alone, so other problems in a launch change no sum."""
    return MIN_SPAN * max(-(-n // (MIN_SPAN * MAX_SPANS)), 1)


def _sums_shape(problems: Sequence[Problem]) -> tuple[int, int, int]:
    spans = max(-(-len(X) // _span(len(X))) for X, _, _ in problems)
    return spans * TEAMS, sum(len(centres) for _, centres, _ in problems), problems[0].X.shape[1] + 2


def _sums_fit(problems: Sequence[Problem]) -> bool:
    parts, centres, columns = _sums_shape(problems)
    return 8 * parts * centres * columns <= SCRATCH_BYTES


def _launch(problems: Sequence[Problem], labels: Array, squared: Array, sums: Array) -> None:
    held = []  # any copies must outlive the launch
    table = np.zeros((len(problems), 6), np.int64)  # the fields of Problem in kernel.cu
    first_centre = 0
    for fields, (X, centres, weights) in zip(table, problems, strict=True):
        X = aligned(X)
        span = 2 * THREADS if sums is NULL else _span(len(X))
        fields[:] = X.data.ptr, 0, len(X), span, first_centre, len(centres)
        if weights is not None:
            weights = aligned(weights)
            fields[1] = weights.data.ptr
        held.append((X, weights))
        first_centre += len(centres)
    _, _, n, span_rows, _, k = table.T
    spans = int(np.max(-(-n // span_rows)))
    width = problems[0].X.shape[1]
    tiles = span_rows.max() / THREADS
    cost = Cost(tiles * width * (2.5 * k.max() + 10), tiles * width * 3)
    all_centres = cupy.asarray(np.concatenate([problem.centres for problem in problems]))
    arguments = cupy.asarray(table), spans, all_centres, first_centre, labels, squared, sums
    KERNEL.launch("nearest", len(problems) * spans, *arguments, cost=cost, width=width)


def _split(sums: np.ndarray) -> Totals:
    # An exact sum, so that restarts that differ only in their numbering tie, as they do on a CPU.
    return Totals(sums[:, :-2], sums[:, -2], math.fsum(sums[:, -1]))


def _fused(problems: Sequence[Problem], labels: Array = NULL, squared: Array = NULL) -> list[Totals]:
    sums = cupy.zeros(_sums_shape(problems), np.float64)
    _launch(problems, labels, squared, sums)
    stops = np.cumsum([len(problem.centres) for problem in problems])
    return [_split(part) for part in np.split(to_host(add_parts(sums)), stops[:-1])]


def _in_two_steps(problem: Problem, labels: Array, squared: Array) -> Totals:
    """Add up rows that have their labels. It is for so many centres that each block cannot have its sums."""
    X, centres, weights = problem
    sums = cupy.zeros((len(centres), X.shape[1] + 2), np.float64)
    step = max(SCRATCH_BYTES // (8 * sums.shape[1]), 1)
    for first in range(0, len(X), step):
        rows = slice(first, first + step)
        distances = squared[rows, None]
        terms = cupy.concatenate([X[rows], cupy.ones_like(distances), distances], axis=1)
        if weights is not None:
            terms = terms * weights[rows, None].astype(np.float64)
        sums += group_sums(terms, labels[rows], len(centres))
    return _split(to_host(sums))


def nearest(X: Array, centres: np.ndarray, weights: Array | None, summing: bool = True) -> tuple:
    problem = Problem(X, centres, weights)
    labels = cupy.empty(len(X), np.int32)
    squared = cupy.empty(len(X), np.float32)
    if summing and _sums_fit([problem]):
        return labels, squared, *_fused([problem], labels, squared)[0]
    _launch([problem], labels, squared, NULL)
    if summing:
        return labels, squared, *_in_two_steps(problem, labels, squared)
    return labels, squared


def _launches(problems: Sequence[Problem]) -> Iterator[Sequence[Problem]]:
    """Halve the problems until the sums of each part fit in the scratch space."""
    if len(problems) == 1 or _sums_fit(problems):
        yield problems
    else:
        yield from _launches(problems[: len(problems) // 2])
        yield from _launches(problems[len(problems) // 2 :])


def totals(problems: Sequence[Problem]) -> list[Totals]:
    found = []
    for together in _launches(problems):
        if _sums_fit(together):
            found += _fused(together)
        else:
            found.append(Totals(*nearest(*together[0])[2:]))
    return found
