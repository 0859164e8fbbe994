"""The copula mixture's margins in plain NumPy.

A margin is the logit of a CDF, as a quadratic spline on a grid in t = asinh((x - median)/scale), straight
beyond the grid. The density is that CDF's own derivative, so the two match and stay finite everywhere.
"""

import numpy as np

GRID = 256
HEADER = 4  # a margin is an array of median, scale, the grid's start and step, then GRID logits
MIN_SLOPE = 1e-300


def spline(margins: np.ndarray) -> np.ndarray:
    """Return the margins' nodes as [value, slope or bend; variable; node]. The end nodes are straight."""
    logits = margins[:, HEADER:]
    nodes = np.zeros((3, *logits.shape))
    nodes[2, :, 1:-1] = np.diff(logits, 2)
    nodes[0] = logits + nodes[2] / 8
    nodes[1] = np.gradient(logits, axis=1)
    return nodes


def logits_at(t: np.ndarray, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the logit of the CDF at t [variable, row], and its slope."""
    start = margins[:, 2:3]
    step = margins[:, 3:4]
    position = (t - start) / step
    node = np.clip(np.round(position), 0, GRID - 1).astype(np.int64)
    value, slope, bend = np.take_along_axis(spline(margins), node[None], axis=2)
    offset = position - node
    turn = bend * offset
    return value + (slope + turn / 2) * offset, np.maximum(slope + turn, MIN_SLOPE) / step


def margin_cdfs(columns: np.ndarray, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    z = (columns - margins[:, 0:1]) / margins[:, 1:2]
    logit, slope = logits_at(np.arcsinh(z), margins)
    size = np.abs(logit)
    odds = np.exp(-size)
    likelier = 1 / (1 + odds)
    log_density = np.log(slope * likelier * likelier / np.sqrt(1 + z * z)) - size
    log_scales = np.log(margins[:, 1]).sum()
    return np.where(logit < 0, odds * likelier, likelier), log_density.sum(axis=0) - log_scales
