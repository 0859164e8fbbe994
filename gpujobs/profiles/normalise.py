"""Normalisations, which leave a profile's shape and remove its size. Rows are profiles, on any device."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gpujobs.compute.arrays import Array, namespace, on_device_of, on_host, row_squares, row_sums
from gpujobs.units import MINUTES_PER_DAY

NORMALISATIONS = ("unit", "peak", "demin", "mean", "l1", "sqrt", "none")


def normalise(kwh: Array, name: str) -> Array:
    """Scale each row in the named way. Zero rows stay zero, as do flat rows under demin.

    A day of net export has no positive peak or mean. It is scaled by that of its magnitudes instead, so
    that it keeps its sign.
    """
    xp = namespace(kwh)
    if name == "none":
        return kwh
    if name == "sqrt":  # the Hellinger map; a slot of net export keeps its sign
        return xp.sign(kwh) * xp.sqrt(xp.abs(normalise(kwh, "l1")))
    if name == "unit":
        scale = xp.sqrt(row_squares(kwh))
    elif name == "l1":
        scale = row_sums(xp.abs(kwh))
    elif name == "demin":
        kwh = kwh - xp.min(kwh, axis=1, keepdims=True)
        scale = row_sums(kwh)
    elif name == "peak":
        peak = xp.max(kwh, axis=1)
        scale = xp.where(peak > 0, peak, -xp.min(kwh, axis=1))
    else:
        net = row_sums(kwh)
        gross = row_sums(xp.abs(kwh))
        scale = xp.where(net > 1e-6 * gross, net, gross) / kwh.shape[1]
    scale = xp.astype(scale, xp.float32)
    return kwh / xp.where(scale > 0, scale, xp.ones_like(scale))[:, None]


def is_zero(kwh: Array) -> Array:
    """Mark the rows with no use in any slot."""
    if not on_host(kwh):
        return ~namespace(kwh).any(kwh != 0, axis=1)
    zero = kwh[:, -1] == 0  # which spares most rows the whole test
    zero[zero] = ~kwh[zero].any(axis=1)
    return zero


@cache
def blur(slots: int, minutes: float, days: int) -> np.ndarray:
    """Return the matrix of a Gaussian that wraps round midnight, for each of the days in a row."""
    apart = np.abs(np.arange(slots) - np.arange(slots)[:, None])
    weights = np.exp(-0.5 * (np.minimum(apart, slots - apart) * MINUTES_PER_DAY / slots / minutes) ** 2)
    weights[weights < 1e-12] = 0  # subnormal floats are slow
    return np.kron(np.eye(days), weights / weights.sum(axis=0)).astype(np.float32)


@dataclass(frozen=True)
class Shaping:
    """Call it on rows of kWh for the features that are clustered: smoothed, and then normalised."""

    name: str
    minutes: float = 0.0
    days: int = 1

    def __call__(self, kwh: Array) -> Array:
        if self.minutes:
            kwh = kwh @ on_device_of(kwh, blur(kwh.shape[1] // self.days, self.minutes, self.days))
        return normalise(kwh, self.name)
