"""Cutting sorted MCIs into groups that each span at most 2ρ. A grouping is its cuts: [0, ..., len(mci)]."""

import tempfile
from bisect import bisect_left
from collections.abc import Callable
from operator import sub
from pathlib import Path

import numpy as np

from gpujobs.errors import InputError
from gpujobs.pricing.sorted_costs import SortedCosts

MAX_GROUPS = 20_000
MAX_OPTIMAL_VALUES = 100_000_000  # in two neighbouring groups, which one worker holds at a time
RUN_VALUES = 1 << 20
Ordered = np.ndarray | SortedCosts
Between = Callable[[int, int], tuple[np.ndarray, np.ndarray]]  # the MCIs and energies of a range


def _too_many() -> InputError:
    return InputError(f"That would make more than {MAX_GROUPS:,} groups. Raise rho, or set groups=.")


def greedy_cuts(mci: Ordered, rho: float, most: int = MAX_GROUPS) -> list[int]:
    """Return GkC's cuts, which make the fewest groups. It gives up once it has more than `most`."""
    cuts = [0]
    while cuts[-1] < len(mci) and len(cuts) <= most + 1:
        cuts.append(int(mci.searchsorted(mci[cuts[-1]] + 2 * rho, "right")))
    return cuts


def gkc(mci: Ordered, rho: float) -> list[int]:
    """Return GkC's cuts, or raise InputError if they make too many groups."""
    return limited(greedy_cuts(mci, rho))


def skc(mci: Ordered, rho: float) -> list[int]:
    """Return SkC's cuts within one profile cluster, by halving the range until it is short enough."""
    cuts = [0]
    waiting = [len(mci)]
    while waiting:
        low, high = mci[cuts[-1]], mci[waiting[-1] - 1]
        if high <= low + 2 * rho:
            cuts.append(waiting.pop())
        else:
            waiting.append(int(mci.searchsorted(min((low + high) / 2, np.nextafter(high, low)), "right")))
        if len(cuts) > MAX_GROUPS + 1:
            raise _too_many()
    return cuts


def _longest_run(between: Between, start: int, stop: int, rho: float) -> int:
    """Return the end of the longest run from `start` whose mean by energy is within ρ of both its ends."""
    low = between(start, start + 1)[0][0]
    best = start + 1
    weight = 0.0
    moment = 0.0
    for first in range(start, stop, RUN_VALUES):
        values, energy = between(first, min(first + RUN_VALUES, stop))
        weights = weight + np.cumsum(energy)
        moments = moment + np.cumsum(energy * (values - low))
        mean = moments / weights
        fitting = np.flatnonzero((mean <= rho) & (values - low - mean <= rho))
        if len(fitting):
            best = first + int(fitting[-1]) + 1
        weight = weights[-1]
        moment = moments[-1]
    return best


def balanced(mci: Ordered, between: Between, rho: float, most: int = MAX_GROUPS) -> list[int]:
    """Return cuts whose groups can each be charged their own mean cost. It gives up beyond `most` groups."""
    cuts = [0]
    while cuts[-1] < len(mci) and len(cuts) <= most + 1:
        reach = int(mci.searchsorted(mci[cuts[-1]] + 2 * rho, "right"))
        cuts.append(_longest_run(between, cuts[-1], reach, rho))
    return cuts


def limited(cuts: list[int]) -> list[int]:
    """Return the cuts, or raise InputError if they make too many groups."""
    if len(cuts) > MAX_GROUPS + 1:
        raise _too_many()
    return cuts


def least_rho(mci: Ordered, groups: int, between: Between | None = None) -> float:
    """Find by bisection the minimum ρ for which GkC needs no more groups.

    With `between`, it is for the balanced rule.
    """

    def enough(rho: float) -> bool:
        return (
            len(balanced(mci, between, rho, groups) if between else greedy_cuts(mci, rho, groups))
            <= groups + 1
        )

    low, high = 0.0, float(mci[-1] - mci[0])
    if enough(0):
        return 0.0
    while high - low > (1e-4 if between else 1e-14) * high:  # each balanced trial reads every value
        middle = (low + high) / 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def clipped_rate(mean: np.ndarray, low: np.ndarray, high: np.ndarray, rho: float) -> np.ndarray:
    """Return the rate nearest to the mean that is within ρ of every member."""
    return np.minimum(np.maximum(mean, high - rho), low + rho)


def _first_start(mci: Ordered, last: int, rho: float) -> int:
    """Return the lowest value that a group ending on `last` may hold, by the same arithmetic as GkC's."""
    return bisect_left(range(last), mci[last], key=lambda position: mci[position] + 2 * rho)


def optimal(mci: Ordered, between: Between, rho: float) -> list[int]:
    """Find, among the groupings with the fewest groups, that with the least energy-weighted squared error.

    Each cut lies between GkC's and that of GkC run from the top, so dynamic programming has about one
    state a value. The cost is a convex loss in one dimension, so the best start rises with the end.
    `between` reads the MCIs and energies of a range, and only those of one group's reach are held at a time.
    """
    latest = gkc(mci, rho)
    earliest = [len(mci)]
    for _ in latest[1:]:
        earliest.insert(0, _first_start(mci, earliest[0] - 1, rho))
    if max(map(sub, latest[1:], earliest)) > MAX_OPTIMAL_VALUES:
        raise InputError(
            f"grouping=optimal would weigh more than {MAX_OPTIMAL_VALUES:,} different MCIs for one group. "
            "Lower rho, or use level=customer or grouping=gkc."
        )
    best = np.zeros(1)
    cuts = [len(mci)]
    with tempfile.TemporaryDirectory() as folder:
        for g in range(1, len(latest)):
            offset = earliest[g - 1]
            values, energy = between(offset, latest[g])
            stops = np.arange(earliest[g], latest[g] + 1) - offset
            floor = np.searchsorted(values + 2 * rho, values[stops - 1], "left")
            best, starts = _best_starts(
                stops, floor, latest[g - 1] - offset, best, _cost_of(values, energy, rho)
            )
            np.save(Path(folder, f"{g}.npy"), starts + offset)
        for g in range(len(latest) - 1, 0, -1):
            cuts.insert(0, int(np.load(Path(folder, f"{g}.npy"), mmap_mode="r")[cuts[0] - earliest[g]]))
    return cuts


def _cost_of(
    mci: np.ndarray, energy: np.ndarray, rho: float
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    x = mci - np.average(mci, weights=energy)
    sums = [np.append(0, np.cumsum(energy * x**power)) for power in range(3)]

    def cost(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        weight, first, second = (column[stop] - column[start] for column in sums)
        rate = clipped_rate(first / np.maximum(weight, 1e-300), x[start], x[stop - 1], rho)
        return second - rate * (2 * first - rate * weight)

    return cost


def _best_starts(
    stops: np.ndarray,
    floor: np.ndarray,
    ceiling: int,
    before: np.ndarray,
    cost: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Find each stop's best start by divide and conquer, a level at a time.

    Each stop searches only between its solved neighbours' starts.
    """
    n = len(stops)
    best = np.empty(len(stops))
    starts = np.concatenate([[0], np.zeros(n, int), [ceiling]])  # stop i is at i + 1
    for step in 2 ** np.arange(n.bit_length())[::-1]:
        places = np.arange(step, n + 1, 2 * step)
        high = starts[np.minimum(places + step, n + 1)]
        low = np.maximum(starts[places - step], floor[places - 1])
        sizes = np.maximum(high - low, 0) + 1
        firsts = np.cumsum(sizes) - sizes
        tried = np.arange(sizes.sum()) + np.repeat(low - firsts, sizes)
        totals = before[tried] + cost(tried, np.repeat(stops[places - 1], sizes))
        best[places - 1] = np.minimum.reduceat(totals, firsts)
        starts[places] = np.minimum.reduceat(
            np.where(totals == np.repeat(best[places - 1], sizes), tried, ceiling), firsts
        )
    return best, starts[1:-1]
