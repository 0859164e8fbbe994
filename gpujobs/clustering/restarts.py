"""The restarts of k-means, on a small weighted sample. A GPU runs those of many fits together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpujobs.clustering.lloyd import Run, Solution, Spread, Stopping, lloyd
from gpujobs.compute.arrays import on_device_of, take_rows, to_host
from gpujobs.compute.columns import Features
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.kernels import nearest
from gpujobs.compute.kernels.starts import Start, greedy_starts
from gpujobs.compute.sampling import draws
from gpujobs.compute.shards import Shards, take

SAMPLE_SHARD_ROWS = 1 << 14
START_ROWS_PER_CLUSTER = 100
LEAST_START_ROWS = 8_000


class Restarts(NamedTuple):
    """The plan of one fit's restarts."""

    sample: Features  # with weights
    k: int
    init: str
    seeds: list[int]
    rule: Stopping  # it has a stall only if the sample is not all the rows
    whole: Spread
    tol: float

    def start(self, seed: int) -> Start:
        """Choose the rows among which a restart picks its first centres. Each pick is a pass over them."""
        rows = self.sample
        count = max(START_ROWS_PER_CLUSTER * self.k, LEAST_START_ROWS)
        if not self.rule.stall or len(rows["key"]) < 1.5 * count:
            return Start(rows["X"], rows["weight"], self.k, seed)
        rows = coreset(rows, self.whole, count, seed)
        return Start(rows["X"], on_device_of(rows["X"], rows["weight"]), self.k, seed)

    def on_sample(self, centres: np.ndarray) -> Run:
        """Plan the run that finishes the best restart on the sample."""
        assert self.rule.stall
        rule = self.rule._replace(stall=(self.rule.stall[0], self.tol / 3), with_inertia=False)
        return Run(small_shards(self.sample), centres, rule)

    @property
    def last_rule(self) -> Stopping:
        """Return the rule of the passes over all rows."""
        return self.rule._replace(stall=(self.whole, self.tol), with_inertia=False)


def small_shards(sample: Features) -> Shards[Features]:
    """Cut a sample into shards for the threads of this process."""
    engine = LocalEngine()
    return Shards.of(sample, engine, engine.shard_rows(SAMPLE_SHARD_ROWS))


def coreset(shard: Features, whole: Spread, size: int | None, seed: int) -> Features:
    """Draw a weighted sample in which rows far from the mean are likelier.

    It therefore misses no group of outliers. The weights are on the host.
    """
    if "weight" in shard:
        weight = to_host(shard["weight"]).astype(np.float64)
    else:
        weight = np.ones(len(shard["key"]))
    chance = (weight > 0).astype(np.float64)
    if size:
        squared = to_host(nearest(shard["X"], whole.mean).squared)
        if whole.scatter:
            far = squared / whole.scatter
        else:
            far = 1 / whole.weight
        chance = np.minimum(size * weight * (1 / whole.weight + far) / 2, 1)
    rows = np.flatnonzero(draws(shard["key"], seed) < chance)
    return take(Features(key=shard["key"], X=shard["X"]), rows) | {
        "weight": (weight[rows] / chance[rows]).astype(np.float32)
    }


def _random_rows(start: Start) -> np.ndarray:
    weights = to_host(start.weights).astype(np.float64)
    rng = np.random.default_rng(start.seed)
    return rng.choice(len(weights), start.k, replace=len(weights) < start.k, p=weights / weights.sum())


def first_centres(starts: Sequence[Start], init: str) -> list[np.ndarray]:
    """Pick k rows for each start, by k-means++ or at random."""
    greedy = [number for number, start in enumerate(starts) if init != "random" and len(start.X) >= start.k]
    picks = {number: _random_rows(start) for number, start in enumerate(starts) if number not in greedy}
    if greedy:
        picks.update(zip(greedy, greedy_starts([starts[number] for number in greedy]), strict=True))
    return [to_host(take_rows(start.X, picks[number])) for number, start in enumerate(starts)]


def best_restarts(plans: Sequence[Restarts]) -> list[Solution]:
    """Run all restarts of these plans, which have the same `init`, and return the best of each plan."""
    starts = [plan.start(seed) for plan in plans for seed in plan.seeds]
    centres = iter(first_centres(starts, plans[0].init))
    runs = []
    for plan in plans:
        data = Shards.of(plan.sample)
        runs += [Run(data, next(centres), plan.rule) for _ in plan.seeds]
    solutions = iter(lloyd(runs))
    return [least_inertia([next(solutions) for _ in plan.seeds]) for plan in plans]


def least_inertia(solutions: Sequence[Solution]) -> Solution:
    """Return the first of the best solutions."""
    return min(solutions, key=lambda solution: solution.inertia)
