"""Whether customers with an attribute's value follow a pattern more than a random set of customers would.

The test is of whole meters, however many days each has. It takes the moments of a sum under all permutations
of the value among the meters, and so needs one pass and no random draws.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

MIN_METERS = 3  # with the value, and without it
FALSE_DISCOVERIES = 0.04  # the tails are approximate, and the true rate must stay under 5%


class ScoreSums(NamedTuple):
    """Sums over meters of a score, which is the square root of a meter's share of rows in a pattern."""

    powers: np.ndarray  # [power from 0 to 3, pattern]
    by_term: np.ndarray  # [term, pattern] over the meters that have the term
    shares: np.ndarray  # the same, of the shares themselves
    meters: np.ndarray  # by term

    @classmethod
    def of(cls, counts: np.ndarray, has_term: np.ndarray) -> "ScoreSums":
        """Add up meters, from their counts [meter, pattern] and their indicators [meter, term]."""
        used = counts.any(axis=1)
        shares = counts[used] / counts[used].sum(axis=1, keepdims=True)
        scores = np.sqrt(shares)
        powers = np.array([(scores**power).sum(axis=0) for power in range(4)])
        terms = has_term[used].T
        return cls(powers, terms @ scores, terms @ shares, terms.sum(axis=1))


def p_values(sums: ScoreSums) -> np.ndarray:
    """Return the p-value of each sum [term, pattern], or NaN where there is nothing to compare."""
    count, first, second, third = sums.powers
    inside = sums.meters[:, None]
    outside = count - inside
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = first / count
        squares = second - count * mean**2
        cubes = third - 3 * mean * second + 2 * count * mean**3
        factor = inside * outside / (count * (count - 1))
        deviation = np.sqrt(factor * squares)
        skew = factor * (outside - inside) / (count - 2) * cubes / deviation**3
        excess = (sums.by_term - inside * mean) / deviation
    testable = (np.minimum(inside, outside) >= MIN_METERS) & (squares > 1e-9 * count)
    # A gamma distribution with negative skew has too short a tail, so the normal one is used there.
    found = stats.pearson3.sf(np.where(testable, excess, 0), np.where(testable, np.maximum(skew, 0), 0))
    return np.where(testable, found, np.nan)


def discoveries(p: np.ndarray) -> np.ndarray:
    """Mark the tests that are significant by the Benjamini-Hochberg procedure, applied to all of them."""
    tested = np.isfinite(p)
    passed = np.zeros(p.shape, bool)
    if tested.any():
        passed[tested] = stats.false_discovery_control(p[tested]) < FALSE_DISCOVERIES
    return passed
