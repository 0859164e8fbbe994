"""The least disguise effort on the CPU. One look at g rules out most targets, so few need solving."""

import numpy as np

from gpujobs.compute.kernels.disguise.definition import SETTLED
from gpujobs.compute.kernels.toolkit.jit import compiled, frozen, inlined


@inlined
def _excess(offset: np.ndarray, toward: np.ndarray, reach: float, mu: float) -> tuple[float, float]:
    """Return g(µ) and its slope."""
    size = slope = 0.0
    for slot in range(len(offset)):
        moved = offset[slot] + mu * toward[slot]
        size += abs(moved)
        slope += toward[slot] if moved > 0 else -toward[slot]
    return size - (1 - mu) * reach, slope + reach


@compiled
def _least(
    X: np.ndarray, groups: np.ndarray, centres: np.ndarray, cheaper: np.ndarray, theta: float, out: tuple
) -> None:
    effort, target, best = out
    offset = np.empty(X.shape[1])
    toward = np.empty(X.shape[1])
    for i in range(len(X)):
        to_own_centre = 0.0
        for slot in range(len(offset)):
            offset[slot] = X[i, slot] - centres[groups[i], slot]
            to_own_centre += abs(offset[slot])
        for n in range(cheaper[groups[i]]):
            reach = 0.0
            for slot in range(len(offset)):
                toward[slot] = centres[n, slot] - X[i, slot]
                reach += abs(toward[slot])
            of_interest = max(effort[i], theta) if best[i] < 0 else effort[i]
            mu = 0.0 if to_own_centre >= reach else min(of_interest, 1.0)
            excess, slope = _excess(offset, toward, reach, mu)
            if to_own_centre < reach and excess < -SETTLED:
                continue  # its root lies beyond anything that matters
            for _ in range(len(offset) + 2):
                if mu <= 0 or excess <= SETTLED:
                    break
                mu = max(mu - excess / max(slope, SETTLED), 0.0)
                excess, slope = _excess(offset, toward, reach, mu)
            if mu < effort[i]:
                effort[i] = mu
                target[i] = n
            if best[i] < 0 and mu <= theta:
                best[i] = n


def least_disguise(
    X: np.ndarray, groups: np.ndarray, centres: np.ndarray, cheaper: np.ndarray, theta: float
) -> tuple:
    out = np.full(len(X), np.inf), np.full(len(X), -1, np.int32), np.full(len(X), -1, np.int32)
    _least(frozen(X), frozen(groups), frozen(centres), frozen(cheaper), float(theta), out)
    return out
