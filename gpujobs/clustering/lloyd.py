"""Lloyd's algorithm as a loop over shards."""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from gpujobs.compute.arrays import take_rows, to_host
from gpujobs.compute.columns import Features
from gpujobs.compute.engines import rapids
from gpujobs.compute.engines.passes import combined
from gpujobs.compute.kernels import centre_sums, nearest
from gpujobs.compute.kernels.nearest_centre import Problem, centre_sums_of_each, totals_of_each
from gpujobs.compute.shards import Shards, add, join, take

OVERSHOOT = 1.8  # any factor below 2 converges
R = TypeVar("R")
Kernel = Callable[[Sequence[Problem]], list[R]]


class Solution(NamedTuple):
    centres: np.ndarray
    inertia: float
    n_iter: int
    path: str  # what did the passes


class Spread(NamedTuple):
    mean: np.ndarray
    weight: float
    scatter: float  # the weighted sum of squared distances to the mean

    def inertia(self, centres: np.ndarray, sums: np.ndarray, weights: np.ndarray) -> float:
        """Return the inertia from a step's sums, with no pass over the rows.

        It is good for differences, but not exact.
        """
        offsets = centres.astype(np.float64) - self.mean
        sums = sums - weights[:, None] * self.mean
        return float(self.scatter - np.sum(offsets * (2 * sums - weights[:, None] * offsets)))


class Stopping(NamedTuple):
    """A run ends when the centres' squared shift is at most `min_shift`.

    With `stall`, the rows' spread and a share, it also ends when inertia falls by no more than that share.
    Steps then overshoot the means, which also lowers inertia at every step and takes fewer of them.
    """

    max_iter: int
    min_shift: float
    stall: tuple[Spread, float] | None = None
    with_inertia: bool = True  # which takes one more pass; without it, the solution has NaN


class Run(NamedTuple):
    data: Shards[Features]
    centres: np.ndarray
    rule: Stopping


def step_sums(shard: Features, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the float64 sum and the weight of the rows nearest to each centre."""
    return centre_sums(shard["X"], centres, shard.get("weight"))


def _totals(shard: Features, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    return nearest(shard["X"], centres, shard.get("weight"))[2:]


def inertia(data: Shards[Features], centres: np.ndarray) -> float:
    """Return the weighted sum of squared distances to the nearest centre."""
    return float(data.sum(_totals, centres)[2])


def spread(data: Shards[Features], width: int) -> Spread:
    """Return the rows' mean, their weight and their scatter about that mean."""
    sums, weights, squares = data.sum(_totals, np.zeros((1, width), np.float32))
    mean = (sums / weights).astype(np.float32)
    scatter = squares - weights[0] * float(np.square(mean, dtype=np.float64).sum())
    # Far from the origin that difference is mostly rounding, and it takes a second pass.
    return Spread(
        mean, float(weights[0]), float(scatter) if scatter > 1e-2 * squares else inertia(data, mean)
    )


class _Misfits(Features):
    squared: np.ndarray


def _worst_fitted(shard: Features, centres: np.ndarray, count: int) -> _Misfits:
    squared = to_host(nearest(shard["X"], centres).squared)
    if "weight" in shard:
        squared = squared * (to_host(shard["weight"]) > 0)
    rows = np.lexsort((shard["key"], -squared))[:count]
    return {"key": shard["key"][rows], "X": to_host(take_rows(shard["X"], rows)), "squared": squared[rows]}


def _worse(count: int, left: _Misfits, right: _Misfits) -> _Misfits:
    both = join([left, right])
    return take(both, np.lexsort((both["key"], -both["squared"]))[:count])


def _replacements(data: Shards[Features], centres: np.ndarray, count: int) -> np.ndarray:
    """Return the rows farthest from their centres, to stand in for centres that have no rows."""
    rows = data.fold(partial(_worse, count), _worst_fitted, centres, count)
    return np.resize(rows["X"], (count, centres.shape[1]))


def _means(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (sums / np.where(weights > 0, weights, 1)[:, None]).astype(np.float32)


def _iterate(
    data: Shards[Features], centres: np.ndarray, rule: Stopping
) -> Generator[np.ndarray, tuple[np.ndarray, np.ndarray], tuple[np.ndarray, int]]:
    """Yield centres, and be sent their `step_sums`. Return the last centres and the number of iterations."""
    max_iter, min_shift, stall, _ = rule
    n_iter = 0
    sums, weights = yield centres
    # An empty cluster is repaired even past max_iter; each repair fills at least one.
    while n_iter < max_iter + (0 if weights.all() else len(centres)):
        moved = _means(sums, weights)
        before = stall[0].inertia(moved, sums, weights) if stall else 0.0
        if not weights.all():
            moved[weights == 0] = _replacements(data, moved[weights > 0], int((weights == 0).sum()))
        shift = np.square(moved - centres, dtype=np.float64).sum()
        if stall and weights.all() and n_iter and shift > min_shift:
            moved += (OVERSHOOT - 1) * (moved - centres)
        centres = moved
        n_iter += 1
        if shift > 0:
            sums, weights = yield centres
        stalled = (
            stall and before - stall[0].inertia(_means(sums, weights), sums, weights) <= stall[1] * before
        )
        if weights.all() and (shift <= min_shift or stalled):
            break
    return _means(sums, weights) if stall and weights.all() else centres, n_iter


def _on_shard(shard: Features, kernel: Kernel[R], sets: list[np.ndarray]) -> tuple[R, ...]:
    return tuple(kernel([Problem(shard["X"], centres, shard.get("weight")) for centres in sets]))


class _Passes:
    """Passes that serve several runs at once. Runs on different rows must be in this task."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.data = runs[0].data
        self.shards = None
        if any(run.data is not self.data for run in runs):
            self.shards = [run.data.listed() for run in runs]

    def sums(self, kernel: Kernel[R], centres: dict[int, np.ndarray]) -> dict[int, R]:
        """Add up the kernel's results over each run's shards. Both dicts are by the number of the run."""
        if self.shards is None:
            return dict(zip(centres, self.data.sum(_on_shard, kernel, list(centres.values())), strict=True))
        problems = [
            Problem(shard["X"], centres[number], shard.get("weight"))
            for number in centres
            for shard in self.shards[number]
        ]
        results = iter(kernel(problems))
        return {number: combined(islice(results, len(self.shards[number])), add) for number in centres}


def lloyd(runs: Sequence[Run]) -> list[Solution]:
    """Run Lloyd's algorithm from each run's centres. The runs share their passes, and so a GPU's launches."""
    passes = _Passes(runs)
    loops = [_iterate(data, centres.astype(np.float32), rule) for data, centres, rule in runs]
    waiting = {number: next(loop) for number, loop in enumerate(loops)}
    solutions = {}
    while waiting:
        for number, sums in passes.sums(centre_sums_of_each, waiting).items():
            try:
                waiting[number] = loops[number].send(sums)
            except StopIteration as stop:
                centres, n_iter = stop.value
                solutions[number] = Solution(centres, np.nan, n_iter, rapids.BUILT_IN)
                del waiting[number]
    measured = {number: solutions[number].centres for number, run in enumerate(runs) if run.rule.with_inertia}
    if measured:
        for number, totals in passes.sums(totals_of_each, measured).items():
            solutions[number] = solutions[number]._replace(inertia=float(totals.inertia))
    return [solutions[number] for number in range(len(runs))]


def lloyd_with_cuml(
    data: Shards[Features], centres: np.ndarray, rule: Stopping, largest_share: float
) -> Solution:
    """Run Lloyd's algorithm once. On GPUs cuML does the iterations, but for the last ones in float64.

    `largest_share` is at least about that of the rows in any one cluster.
    """
    attempt = rapids.kmeans(data, centres, rule.max_iter - 1, rule.min_shift, largest_share)
    if not attempt.values:
        return lloyd([Run(data, centres, rule)])[0]._replace(path=attempt.path)
    done = min(attempt.values[1], rule.max_iter - 1)
    (solution,) = lloyd([Run(data, attempt.values[0], rule._replace(max_iter=rule.max_iter - done))])
    return solution._replace(n_iter=done + solution.n_iter, path=f"{attempt.path}, then {solution.path}")
