"""The least disguise effort in array code, for any device: eq. 7 of Cui, Wang, Wu and Yu (2019).

For a profile d in group u and a target n, the effort is the least µ with
g(µ) = ‖(1-µ)d + µcₙ - cᵤ‖₁ - (1-µ)‖d - cₙ‖₁ ≥ 0. As g is convex and piecewise linear, Newton's method
from the right lands on its root exactly, in a few steps.
"""

import numpy as np

from gpujobs.compute.arrays import Array, beside, look_up, namespace, to_host

SETTLED = 1e-12


def _effort(offset: Array, toward: Array) -> Array:
    xp = namespace(offset)
    reach = xp.sum(xp.abs(toward), axis=1)
    mu = xp.astype(xp.sum(xp.abs(offset), axis=1) < reach, xp.float64)
    for _ in range(offset.shape[1] + 2):
        moved = offset + mu[:, None] * toward
        excess = xp.sum(xp.abs(moved), axis=1) - (1 - mu) * reach
        slope = xp.sum(xp.sign(moved) * toward, axis=1) + reach
        step = xp.where((mu > 0) & (excess > SETTLED), excess / xp.maximum(slope, SETTLED), 0.0)
        if not to_host(xp.any(step > 0)):
            break
        mu = xp.maximum(mu - step, 0.0)
    return mu


def least_disguise(X: Array, groups: Array, centres: np.ndarray, cheaper: np.ndarray, theta: float) -> tuple:
    xp = namespace(X)
    X, limits = xp.astype(X, xp.float64), look_up(cheaper, groups)
    offset, effort = X - look_up(centres, groups), xp.full_like(X[:, 0], xp.inf)
    target = best = xp.full_like(groups, -1)
    for n in range(int(cheaper.max())):
        mu = xp.where(n < limits, _effort(offset, beside(X, centres[n]) - X), xp.inf)
        target, effort = xp.where(mu < effort, n, target), xp.minimum(mu, effort)
        best = xp.where((best < 0) & (mu <= theta), n, best)
    return effort, target, best
