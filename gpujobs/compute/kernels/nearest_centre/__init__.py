"""The kernel that finds each row's nearest centre, and the sums of a Lloyd step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpujobs.compute.arrays import Array, on_host
from gpujobs.compute.kernels.toolkit.backends import backend_for, compiles


class Nearest(NamedTuple):
    labels: Array  # int32; a tie goes to the first centre
    squared: Array  # float32 squared distance to that centre
    sums: np.ndarray  # weighted, of each centre's rows
    weights: np.ndarray
    inertia: float


class Problem(NamedTuple):
    """Rows and centres. A GPU takes many of these in one launch, if their rows have the same width."""

    X: Array
    centres: np.ndarray
    weights: Array | None = None


class Totals(NamedTuple):
    sums: np.ndarray
    weights: np.ndarray
    inertia: float


def _checked(X: Array, centres: np.ndarray, weights: Array | None) -> Problem:
    if centres.shape[1] != X.shape[1]:
        raise ValueError(f"rows have {X.shape[1]} columns and centres have {centres.shape[1]}")
    return Problem(X, np.ascontiguousarray(centres, np.float32), weights)


def nearest(X: Array, centres: np.ndarray, weights: Array | None = None) -> Nearest:
    """Return each row's nearest centre, with the float64 sums of a Lloyd step. X and weights are float32."""
    return Nearest(*backend_for(X, __name__).nearest(*_checked(X, centres, weights)))


def nearest_labels(X: Array, centres: np.ndarray) -> Array:
    """Return the labels of `nearest` alone, which is quicker."""
    return backend_for(X, __name__).nearest(*_checked(X, centres, None), summing=False)[0]


def totals_of_each(problems: Sequence[Problem]) -> list[Totals]:
    """Return the sums, weights and inertia of `nearest` for each problem."""
    if on_host(problems[0].X):
        return [Totals(*nearest(*problem)[2:]) for problem in problems]
    return backend_for(problems[0].X, __name__).totals([_checked(*problem) for problem in problems])


def centre_sums_of_each(problems: Sequence[Problem]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the sums and weights alone. On a CPU, repeats on an unchanged array get cheaper."""
    if on_host(problems[0].X) and compiles():
        from gpujobs.compute.kernels.nearest_centre import cpu_bounds

        return [cpu_bounds.centre_sums(*_checked(*problem)) for problem in problems]
    return [(found.sums, found.weights) for found in totals_of_each(problems)]


def centre_sums(X: Array, centres: np.ndarray, weights: Array | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums and weights of one problem."""
    return centre_sums_of_each([Problem(X, centres, weights)])[0]
