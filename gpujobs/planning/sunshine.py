"""Tell heating from a lack of sun. Under solar panels, use rises in the cold by day, but not in the dark."""

import numpy as np

from gpujobs.detection.signs import DIP, DIP_KW
from gpujobs.planning.response import Response
from gpujobs.profiles.shape import overlap

DARK = (20, 10)  # the first hour, and the number of hours
NOON = (11, 3)
SUNNY_DAYS = 0.05  # the share of a meter's days from which it counts as having panels
SUN_TERMS = 2


def sun_terms(kwh: np.ndarray) -> np.ndarray:
    """Return each day's kWh at the rate of its dark hours, and 1 if it imports almost nothing at noon."""
    slots = kwh.shape[1]
    weights = np.column_stack([overlap(slots, *hours) / hours[1] for hours in (DARK, NOON)])
    dark_kw, noon_kw = (kwh @ weights.astype(kwh.dtype)).T
    is_sunny = noon_kw < np.minimum(DIP * dark_kw, DIP_KW)
    if slots == 1:  # a daily total does not show the dark hours
        dark_kw = np.zeros(len(kwh))
    return np.column_stack([24 * dark_kw, is_sunny])


def without_sunshine(fit: Response, bands: np.ndarray, sun: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each meter's slope of heating, and the least kWh a day that it uses whatever its panels give.

    `bands` and `sun` are sums [meter, band, term] of `day_terms` and of `sun_terms`.
    """
    days, degrees = bands.T[:2]
    dark_kwh, sunny_days = sun.T
    count = days.sum(axis=0)
    cold = np.fmax(fit.heating_below - degrees / np.maximum(days, 1), 0)
    cold -= (days * cold).sum(axis=0) / count
    in_the_dark = (cold * dark_kwh).sum(axis=0) / np.maximum((days * cold**2).sum(axis=0), 1)
    has_panels = sunny_days.sum(axis=0) >= SUNNY_DAYS * count
    heating = np.where(has_panels, np.clip(in_the_dark, 0, fit.heating), fit.heating)
    return heating, np.where(has_panels, dark_kwh.sum(axis=0) / count, 0)
