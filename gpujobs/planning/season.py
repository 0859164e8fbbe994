"""Whether the months of a plan hold the time of year at which customers use the most."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from gpujobs.compute.kernels import group_sums
from gpujobs.planning.virtual import Metered
from gpujobs.profiles import calendar

MIN_MONTH_DAYS = 14
HIGHER = 1.1  # the ratio from which another month's peak matters


class MissedMonth(TypedDict):
    month: str
    ratio: float  # of its peak to the highest among the planned months


def missed_month(metered: Metered, months: Sequence[int]) -> MissedMonth | None:
    """Return the month of the year with the highest peak, if it is clearly above those of these months.

    A month's peak is that of its mean day, with allowance for the sizes of the meters that have it.
    """
    sizes = np.bincount(metered.meter, metered.energy) / np.bincount(metered.meter)
    month = calendar.month(metered.date)
    usual = np.bincount(month, sizes[metered.meter], 12)
    days = np.bincount(calendar.month(np.unique(metered.date)), minlength=12)
    usual[(days < MIN_MONTH_DAYS) | (usual <= 0)] = np.inf
    peaks = group_sums(metered.kwh, month, 12).max(axis=1) / usual
    planned = peaks[np.mod(months, 12)].max()
    if planned <= 0 or peaks.max() < HIGHER * planned:
        return None
    return MissedMonth(month=calendar.MONTHS[peaks.argmax()], ratio=float(peaks.max() / planned))
