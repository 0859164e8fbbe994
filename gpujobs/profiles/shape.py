"""The five shape indices of Ramos, Duarte, Duarte and Vale (2015, table 1), at any interval."""

import numpy as np

from gpujobs.compute.arrays import Array, namespace, on_device_of, to_host
from gpujobs.errors import check_choice
from gpujobs.units import MINUTES_PER_DAY

SHAPE_INDICES = {
    "f1": "mean over peak",
    "f2": "minimum over peak",
    "f3": "share of the night, 23:00 to 07:00",
    "f4": "share of lunch time, 12:00 to 15:00",
    "f5": "minimum over mean",
}


def overlap(slots: int, first_hour: int, hours: int) -> np.ndarray:
    """Return the share of each slot that lies in those hours."""
    return (
        ((np.arange(MINUTES_PER_DAY) - 60 * first_hour) % MINUTES_PER_DAY < 60 * hours)
        .reshape(slots, -1)
        .mean(axis=1)
    )


def shape_indices(kwh: Array) -> Array:
    """Return f1 to f5 of each row.

    A day of net export is scaled by its magnitudes, and a zero day counts as flat.
    """
    xp = namespace(kwh)
    slots = kwh.shape[1]
    kwh = xp.where(xp.any(kwh != 0, axis=1, keepdims=True), xp.astype(kwh, xp.float64), 1.0)
    sums = kwh @ on_device_of(
        kwh, np.column_stack([np.ones(slots), overlap(slots, 23, 8), overlap(slots, 12, 3)])
    )
    least = xp.min(kwh, axis=1)
    peak = xp.max(kwh, axis=1)
    gross = xp.sum(xp.abs(kwh), axis=1)
    peak = xp.where(peak > 0, peak, -least)
    total = xp.where(sums[:, 0] > 1e-6 * gross, sums[:, 0], gross)
    return xp.stack(
        [
            sums[:, 0] / slots / peak,
            least / peak,
            sums[:, 1] / total,
            sums[:, 2] / total,
            least * slots / total,
        ],
        axis=1,
    )


def index_names(conditions: list[str]) -> list[str]:
    """Name the shape indices of a row. Joined day types each have their own."""
    if len(conditions) == 1:
        return list(SHAPE_INDICES)
    return [f"{condition}_{name}" for condition in conditions for name in SHAPE_INDICES]


def joined_indices(kwh: Array, count: int) -> np.ndarray:
    """Return on the host the shape indices of rows that each join `count` days."""
    days = namespace(kwh).reshape(kwh, (kwh.shape[0] * count, kwh.shape[1] // count))
    return to_host(shape_indices(days)).reshape(kwh.shape[0], len(SHAPE_INDICES) * count)


def check_indices(names: list[str]) -> None:
    """Refuse a list of shape indices that is empty or has an unknown one."""
    for name in names or [""]:
        check_choice("shape_indices", name, SHAPE_INDICES)
