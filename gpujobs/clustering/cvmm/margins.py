"""Smooth margins, in place of the paper's empirical CDFs, which have no density.

A margin is a kernel estimate in t = asinh((x - median)/scale), so that heavy tails get wider kernels.
It is kept as the logit of its CDF: a quadratic spline on a grid in t, straight beyond the grid. The density
is that CDF's own derivative, so the two match exactly and stay finite everywhere.
"""

import numpy as np
from scipy import special

from gpujobs.compute.arrays import Array, beside, namespace

GRID = 256
HEADER = 4  # a margin is an array of median, scale, the grid's start and step, then GRID logits


def fit_margin(x: np.ndarray, weights: np.ndarray, floor: float) -> tuple[np.ndarray, float]:
    """The margin, and its effective number of parameters. `floor` is the least spread assumed."""
    share = weights / weights.sum()
    n = 1 / np.sum(share**2)
    low, median, high = np.quantile(x, [0.25, 0.5, 0.75], weights=share, method="inverted_cdf")
    deviation = np.sqrt(share @ (x - share @ x) ** 2)
    spread = max(min(deviation, (high - low) / 1.349), floor)
    t = np.arcsinh((x - median) / (2 * spread))
    bandwidth = max(0.5 * n**-0.2, np.ptp(t) / (GRID - 9))  # Silverman's rule: the core's spread in t is 1/2
    start, step = t.min() - 4 * bandwidth, (np.ptp(t) + 8 * bandwidth) / (GRID - 1)
    cell, within = np.divmod((t - start) / step, 1)
    mass = np.bincount(
        np.append(cell, cell + 1).astype(int), np.append(share * (1 - within), share * within), GRID
    )
    offsets, grid = np.arange(1 - GRID, GRID) * step / bandwidth, start + step * np.arange(GRID)
    # One more row's worth of a broad logistic keeps the gaps between outliers, and the tails, possible.
    broad = grid / (0.3 + np.ptp(t) / 20)
    below, above = (
        n * np.convolve(special.ndtr(s * offsets), mass, "valid") + special.expit(s * broad) for s in (1, -1)
    )
    freedom = np.sum(mass / np.maximum(np.convolve(np.exp(-(offsets**2) / 2), mass, "valid"), 1e-300))
    return np.concatenate([[median, 2 * spread, start, step], np.log(below / above)]), float(freedom) + 1


def _spline(margins: np.ndarray) -> list[np.ndarray]:
    """The value, slope and bend at each node, flat. The end nodes are straight."""
    logits = margins[:, HEADER:]
    bend = np.pad(np.diff(logits, 2), ((0, 0), (1, 1)))
    return [a.ravel() for a in (logits + bend / 8, np.gradient(logits, axis=1), bend)]


def _logits(t: Array, margins: np.ndarray) -> tuple[Array, Array]:
    """The logit of the CDF at t [variable, row], and its slope."""
    xp, start, step = namespace(t), beside(t, margins[:, 2:3]), beside(t, margins[:, 3:4])
    position = (t - start) / step
    node = xp.clip(xp.round(position), 0.0, GRID - 1.0)
    flat = xp.reshape(xp.astype(node, xp.int64) + beside(t, GRID * np.arange(len(margins))[:, None]), (-1,))
    value, slope, bend = (xp.reshape(xp.take(beside(t, table), flat), t.shape) for table in _spline(margins))
    offset = position - node
    turn = bend * offset
    return value + (slope + turn / 2) * offset, xp.maximum(slope + turn, 1e-300) / step


def transform(columns: Array, margins: np.ndarray) -> tuple[Array, Array]:
    """For float64 [variable, row]: each value's CDF, and each row's sum of log densities."""
    xp = namespace(columns)
    z = (columns - beside(columns, margins[:, 0:1])) / beside(columns, margins[:, 1:2])
    logit, slope = _logits(xp.asinh(z), margins)
    size = xp.abs(logit)
    odds = xp.exp(-size)
    likelier = 1 / (1 + odds)
    log_density = xp.log(slope * likelier * likelier / xp.sqrt(1 + z * z)) - size
    return xp.where(logit < 0, odds * likelier, likelier), xp.sum(log_density, axis=0) - float(
        np.log(margins[:, 1]).sum()
    )


def quantiles(U: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """The inverse of `transform`'s CDF, by bisection in t."""
    wanted, t = special.logit(U), np.zeros(U.shape)
    for halving in range(45):
        t += np.where(_logits(t, margins)[0] < wanted, 1, -1) * 16.0 / 2**halving
    return margins[:, 0:1] + margins[:, 1:2] * np.sinh(t)
