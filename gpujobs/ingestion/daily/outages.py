"""Outages that a delivery has filled with zeros: many meters suddenly read zero on the same date."""

from dataclasses import dataclass, field

import numpy as np

from gpujobs.compute.shards import add
from gpujobs.errors import InputError
from gpujobs.ingestion.daily.append import RECENT_DAYS, MergedDays
from gpujobs.ingestion.daily.days import joined
from gpujobs.notices import Notice, notice
from gpujobs.storage.store.manifest import iso_day

MAX_SHARE = 0.05  # of a date's meters, as for missing meters
MIN_METERS = 3  # fewer may be empty homes


def _by_date(dates: np.ndarray) -> dict[int, int]:
    distinct, counts = np.unique(dates, return_counts=True)
    return dict(zip(distinct.tolist(), counts.tolist(), strict=True))


@dataclass(frozen=True)
class Zeros:
    """Counts of a delivery's meters, by date. Adding two joins them."""

    delivered: dict[int, int] = field(default_factory=dict)
    sudden: dict[int, int] = field(default_factory=dict)  # all zero, after use a week before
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
        known = days._replace(kwh=in_use[:, None])
        if merged.recent and is_zero.any():
            known = joined([known, merged.recent])
        # The same weekday is compared where it is known, since some sites close at weekends.
        earlier = np.searchsorted(known.keys, days.keys[is_zero] - RECENT_DAYS)
        is_sudden = known.kwh[earlier, 0] > 0
        return cls(
            _by_date(days.date[merged.changed]),
            _by_date(days.date[is_zero][is_sudden]),
            _by_date(merged.erased),
        )

    def _outage(self, counts: dict[int, int]) -> str | None:
        """Describe the dates on which these counts are many, if there are any."""
        dates = [day for day, n in counts.items() if n >= MIN_METERS and n > MAX_SHARE * self.delivered[day]]
        if not dates:
            return None
        worst = max(sorted(dates), key=counts.__getitem__)
        text = f"{counts[worst]:,} meters suddenly read zero on {iso_day(worst)}"
        if len(dates) > 1:
            text += f", one of {len(dates):,} such dates from {iso_day(min(dates))} to {iso_day(max(dates))}"
        return text

    def check(self, name: str, flow: str) -> list[Notice]:
        """Raise InputError if an outage would replace stored readings, and warn of any other."""
        if outage := self._outage(self.erasing):
            raise InputError(
                f"{name} looks like an outage filled with zeros, which would replace stored readings: "
                f"{outage}. Nothing was added. Leave those readings blank, or set accept_level=true if they "
                "are right."
            )
        outage = self._outage(self.sudden)
        if outage is None or flow == "export":  # panels export nothing on a dark day
            return []
        text = (
            f"The readings look like an outage filled with zeros: {outage}. They count as no use. If they "
            "are missing readings, ingest the right ones, or leave them blank."
        )
        return [notice("zeros_for_missing", text)]
