"""Smooth margins, in place of the paper's empirical CDFs, which have no density.

A margin is a kernel estimate in t = asinh((x - median)/scale), so that heavy tails get wider kernels.
compute/kernels/margins/definition.py says how it is kept and evaluated.
"""

import numpy as np
import scipy

from gpujobs.compute.kernels.margins.definition import GRID, logits_at


def fit_margin(x: np.ndarray, weights: np.ndarray, floor: float) -> tuple[np.ndarray, float]:
    """Fit a margin, and give its effective number of parameters. `floor` is the least spread assumed."""
    share = weights / weights.sum()
    n = 1 / np.sum(share**2)
    low, median, high = np.quantile(x, [0.25, 0.5, 0.75], weights=share, method="inverted_cdf")
    deviation = np.sqrt(share @ (x - share @ x) ** 2)
    spread = max(min(deviation, (high - low) / 1.349), floor)
    t = np.arcsinh((x - median) / (2 * spread))
    bandwidth = max(0.5 * n**-0.2, np.ptp(t) / (GRID - 9))  # Silverman's rule: the core's spread in t is 1/2
    start = t.min() - 4 * bandwidth
    step = (np.ptp(t) + 8 * bandwidth) / (GRID - 1)
    cell, within = np.divmod((t - start) / step, 1)
    mass = np.bincount(
        np.append(cell, cell + 1).astype(int), np.append(share * (1 - within), share * within), GRID
    )
    offsets = np.arange(1 - GRID, GRID) * step / bandwidth
    grid = start + step * np.arange(GRID)
    # One more row's worth of a broad logistic keeps the gaps between outliers, and the tails, possible.
    broad = grid / (0.3 + np.ptp(t) / 20)
    below, above = (
        n * np.convolve(scipy.special.ndtr(s * offsets), mass, "valid") + scipy.special.expit(s * broad)
        for s in (1, -1)
    )
    freedom = np.sum(mass / np.maximum(np.convolve(np.exp(-(offsets**2) / 2), mass, "valid"), 1e-300))
    return np.concatenate([[median, 2 * spread, start, step], np.log(below / above)]), float(freedom) + 1


def quantiles(U: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Invert the margins' CDFs, by bisection in t."""
    wanted = scipy.special.logit(U)
    t = np.zeros(U.shape)
    for halving in range(45):
        t += np.where(logits_at(t, margins)[0] < wanted, 1, -1) * 16.0 / 2**halving
    return margins[:, 0:1] + margins[:, 1:2] * np.sinh(t)
