"""Normalisations, which leave a profile's shape and remove its size. Rows are profiles, on any device."""

from gpujobs.compute.arrays import Array, namespace, row_squares, row_sums

NORMALISATIONS = ("unit", "peak", "demin", "mean", "l1", "none")


def normalise(kwh: Array, name: str) -> Array:
    """Scale each row in the named way. Zero rows stay zero, as do flat rows under demin.

    A day of net export has no positive peak or mean. It is scaled by that of its magnitudes instead, so
    that it keeps its sign.
    """
    xp = namespace(kwh)
    if name == "none":
        return kwh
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
        net, gross = row_sums(kwh), row_sums(xp.abs(kwh))
        scale = xp.where(net > 1e-6 * gross, net, gross) / kwh.shape[1]
    scale = xp.astype(scale, xp.float32)
    return kwh / xp.where(scale > 0, scale, xp.ones_like(scale))[:, None]


def is_zero(kwh: Array) -> Array:
    """Mark the rows with no use in any slot."""
    return ~namespace(kwh).any(kwh != 0, axis=1)
