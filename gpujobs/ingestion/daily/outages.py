"""Outages that a delivery has filled with zeros: many meters suddenly read zero on the same date."""

from dataclasses import dataclass, field

import numpy as np

from gpujobs.compute.shards import add
from gpujobs.errors import InputError
from gpujobs.ingestion.daily.append import RECENT_DAYS, MergedDays
from gpujobs.ingestion.daily.days import Days, joined
from gpujobs.notices import Notice
from gpujobs.storage.store.zero_days import by_date, ends_in_zeros, outage_in, outage_notices


def _after_use(days: Days, is_zero: np.ndarray, in_use: np.ndarray, stored: Days | None) -> dict[int, int]:
    """Count by date the zero days whose meters were in use a week before."""
    known = days._replace(kwh=in_use[:, None])
    if stored and is_zero.any():
        known = joined([known, stored])
    # The same weekday is compared where it is known, since some sites close at weekends.
    earlier = np.searchsorted(known.keys, days.keys[is_zero] - RECENT_DAYS)
    return by_date(days.date[is_zero][known.kwh[earlier, 0] > 0])


@dataclass(frozen=True)
class Zeros:
    """Counts of a delivery's meters, by date. Adding two joins them."""

    delivered: dict[int, int] = field(default_factory=dict)
    sudden: dict[int, int] = field(default_factory=dict)  # all zero, after use a week before
    cut: dict[int, int] = field(default_factory=dict)  # the same of the day's last hours
    erasing: dict[int, int] = field(default_factory=dict)  # with zeros in the place of stored use

    def __add__(self, other: "Zeros") -> "Zeros":
        return Zeros(**add(vars(self), vars(other)))

    @classmethod
    def of(cls, merged: MergedDays) -> "Zeros":
        """Count the new and the corrected days."""
        days = merged.days
        in_use = ((days.kwh != 0) & ~np.isnan(days.kwh)).any(axis=1)
        is_zero = merged.changed & ~in_use
        is_zero[is_zero] = (days.kwh[is_zero] == 0).any(axis=1)
        is_cut = ends_in_zeros(days.kwh)
        ends_in_use = ~is_cut & ~np.isnan(days.kwh[:, -1])
        return cls(
            by_date(days.date[merged.changed]),
            _after_use(days, is_zero, in_use, merged.recent),
            _after_use(days, merged.changed & is_cut, ends_in_use, merged.evenings),
            by_date(merged.erased),
        )

    def check(self, name: str, flow: str) -> list[Notice]:
        """Raise InputError if an outage would replace stored readings, and warn of any other."""
        if outage := outage_in(self.erasing, self.delivered):
            raise InputError(
                f"{name} looks like an outage filled with zeros, which would replace stored readings: "
                f"{outage}. Nothing was added. Leave those readings blank, or set accept_level=true if they "
                "are right."
            )
        if flow == "export":  # panels export nothing on a dark day
            return []
        return outage_notices(self.sudden, self.cut, self.delivered)
