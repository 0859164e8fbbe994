"""The least disguise effort in plain NumPy: eq. 7 of Cui, Wang, Wu and Yu (2019).

For a profile d in group u and a target n, the effort is the least µ with
g(µ) = ‖(1-µ)d + µcₙ - cᵤ‖₁ - (1-µ)‖d - cₙ‖₁ ≥ 0. As g is convex and piecewise linear, Newton's method
from the right lands on its root exactly, in a few steps.
"""

import numpy as np

SETTLED = 1e-12


def _effort(offset: np.ndarray, toward: np.ndarray) -> np.ndarray:
    reach = np.abs(toward).sum(axis=1)
    mu = (np.abs(offset).sum(axis=1) < reach).astype(float)
    for _ in range(offset.shape[1] + 2):
        moved = offset + mu[:, None] * toward
        excess = np.abs(moved).sum(axis=1) - (1 - mu) * reach
        slope = (np.sign(moved) * toward).sum(axis=1) + reach
        step = np.where((mu > 0) & (excess > SETTLED), excess / np.maximum(slope, SETTLED), 0.0)
        if not (step > 0).any():
            break
        mu = np.maximum(mu - step, 0.0)
    return mu


def least_disguise(
    X: np.ndarray, groups: np.ndarray, centres: np.ndarray, cheaper: np.ndarray, theta: float
) -> tuple:
    X = X.astype(float)
    offset = X - centres[groups]
    effort = np.full(len(X), np.inf)
    target = best = np.full_like(groups, -1)
    for n in range(int(cheaper.max())):
        mu = np.where(n < cheaper[groups], _effort(offset, centres[n] - X), np.inf)
        target = np.where(mu < effort, n, target)
        effort = np.minimum(mu, effort)
        best = np.where((best < 0) & (mu <= theta), n, best)
    return effort, target, best
