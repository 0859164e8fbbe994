"""The copula mixture's margins in array code, for any device.

A margin is the logit of a CDF, as a quadratic spline on a grid in t = asinh((x - median)/scale), straight
beyond the grid. The density is that CDF's own derivative, so the two match and stay finite everywhere.
"""

import numpy as np

from gpujobs.compute.arrays import Array, clip, namespace, on_device_of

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


def logits_at(t: Array, margins: np.ndarray) -> tuple[Array, Array]:
    """Return the logit of the CDF at t [variable, row], and its slope."""
    xp = namespace(t)
    start = on_device_of(t, margins[:, 2:3])
    step = on_device_of(t, margins[:, 3:4])
    position = (t - start) / step
    node = clip(xp.round(position), 0.0, GRID - 1.0)
    flat = xp.reshape(
        xp.astype(node, xp.int64) + on_device_of(t, GRID * np.arange(len(margins))[:, None]), (-1,)
    )
    value, slope, bend = (
        xp.reshape(xp.take(on_device_of(t, a.ravel()), flat), t.shape) for a in spline(margins)
    )
    offset = position - node
    turn = bend * offset
    return value + (slope + turn / 2) * offset, xp.maximum(slope + turn, MIN_SLOPE) / step


def margin_cdfs(columns: Array, margins: np.ndarray) -> tuple[Array, Array]:
    xp = namespace(columns)
    z = (columns - on_device_of(columns, margins[:, 0:1])) / on_device_of(columns, margins[:, 1:2])
    logit, slope = logits_at(xp.asinh(z), margins)
    size = xp.abs(logit)
    odds = xp.exp(-size)
    likelier = 1 / (1 + odds)
    log_density = xp.log(slope * likelier * likelier / xp.sqrt(1 + z * z)) - size
    log_scales = float(np.log(margins[:, 1]).sum())
    return xp.where(logit < 0, odds * likelier, likelier), xp.sum(log_density, axis=0) - log_scales
