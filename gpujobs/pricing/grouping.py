"""Cutting sorted MCIs into groups that each span at most 2ρ. A grouping is its cuts: [0, ..., len(mci)]."""

from collections.abc import Callable

import numpy as np

from gpujobs.errors import InputError

MOST_GROUPS = 20_000


def _too_many() -> InputError:
    return InputError(f"That would make more than {MOST_GROUPS:,} groups. Raise rho, or set groups=.")


def greedy_cuts(mci: np.ndarray, rho: float, most: int = MOST_GROUPS) -> list[int]:
    """Give GkC's cuts, which make the fewest groups. It gives up once it has more than `most`."""
    cuts = [0]
    while cuts[-1] < len(mci) and len(cuts) <= most + 1:
        cuts.append(int(np.searchsorted(mci, mci[cuts[-1]] + 2 * rho, "right")))
    return cuts


def gkc(mci: np.ndarray, rho: float) -> list[int]:
    """Give GkC's cuts, or raise InputError if they make too many groups."""
    if len(cuts := greedy_cuts(mci, rho)) > MOST_GROUPS + 1:
        raise _too_many()
    return cuts


def skc(mci: np.ndarray, rho: float) -> list[int]:
    """Give SkC's cuts within one profile cluster, by halving the range until it is short enough."""
    cuts, waiting = [0], [len(mci)]
    while waiting:
        low, high = mci[cuts[-1]], mci[waiting[-1] - 1]
        if high <= low + 2 * rho:
            cuts.append(waiting.pop())
        else:
            waiting.append(int(np.searchsorted(mci, min((low + high) / 2, np.nextafter(high, low)), "right")))
        if len(cuts) > MOST_GROUPS + 1:
            raise _too_many()
    return cuts


def least_rho(mci: np.ndarray, groups: int) -> float:
    """Find the least ρ for which GkC needs no more than this many groups."""
    low, high = 0.0, float(mci[-1] - mci[0])
    if len(greedy_cuts(mci, 0, groups)) <= groups + 1:
        return 0.0
    while high - low > 1e-14 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if len(greedy_cuts(mci, middle, groups)) <= groups + 1 else (middle, high)
    return high


def clipped_rate(mean: np.ndarray, low: np.ndarray, high: np.ndarray, rho: float) -> np.ndarray:
    """Give the rate nearest to the mean that is within ρ of every member."""
    return np.minimum(np.maximum(mean, high - rho), low + rho)


def optimal(mci: np.ndarray, energy: np.ndarray, rho: float) -> list[int]:
    """Find, among the groupings with the fewest groups, that with the least energy-weighted squared error.

    Each cut lies between GkC's and that of GkC run from the top, so dynamic programming has about one
    state a value. The cost is a convex loss in one dimension, so the best start rises with the end.
    """
    latest, earliest = gkc(mci, rho), [len(mci)]
    first_start = np.searchsorted(mci + 2 * rho, mci, "left")  # of a group that ends on each value
    for _ in latest[1:]:
        earliest.insert(0, int(first_start[earliest[0] - 1]))
    x = mci - np.average(mci, weights=energy)
    sums = [np.append(0, np.cumsum(energy * x**power)) for power in range(3)]

    def cost(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        weight, first, second = (column[stop] - column[start] for column in sums)
        rate = clipped_rate(first / np.maximum(weight, 1e-300), x[start], x[stop - 1], rho)
        return second - rate * (2 * first - rate * weight)

    best, choices = np.zeros(1), []
    for g in range(1, len(latest)):
        stops = np.arange(earliest[g], latest[g] + 1)
        floor = np.maximum(first_start[stops - 1], earliest[g - 1])
        best, starts = _best_starts(stops, floor, latest[g - 1], best, earliest[g - 1], cost)
        choices.append(starts)
    cuts = [len(mci)]
    for g in range(len(choices), 0, -1):
        cuts.insert(0, int(choices[g - 1][cuts[0] - earliest[g]]))
    return cuts


def _best_starts(
    stops: np.ndarray,
    floor: np.ndarray,
    ceiling: int,
    before: np.ndarray,
    offset: int,
    cost: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Divide and conquer, a level at a time: each stop searches only between its solved neighbours'
    starts.
    """
    n, best = len(stops), np.empty(len(stops))
    starts = np.concatenate([[0], np.zeros(n, int), [ceiling]])  # stop i is at i + 1
    for step in 2 ** np.arange(n.bit_length())[::-1]:
        places = np.arange(step, n + 1, 2 * step)
        high = starts[np.minimum(places + step, n + 1)]
        low = np.maximum(starts[places - step], floor[places - 1])
        sizes = np.maximum(high - low, 0) + 1
        firsts = np.cumsum(sizes) - sizes
        tried = np.arange(sizes.sum()) + np.repeat(low - firsts, sizes)
        totals = before[tried - offset] + cost(tried, np.repeat(stops[places - 1], sizes))
        best[places - 1] = np.minimum.reduceat(totals, firsts)
        starts[places] = np.minimum.reduceat(
            np.where(totals == np.repeat(best[places - 1], sizes), tried, ceiling), firsts
        )
    return best, starts[1:-1]
