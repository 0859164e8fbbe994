"""Outages that were filled with zeros: many meters suddenly read zero on the same date."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gpujobs.compute.engines.engine import Engine
from gpujobs.notices import Notice, notice
from gpujobs.storage.columns import DayProfiles
from gpujobs.storage.store.manifest import iso_day
from gpujobs.storage.store.table import DateFilter, ProfileTable, slot_names

MAX_SHARE = 0.05  # of a date's meters, as for missing meters
CUT_SHARE = 0.5  # the same for days that only end in zeros, as those of homes with batteries may
MIN_METERS = 3  # fewer may be empty homes
EVENING_SHARE = 8  # the evening is one in so many of a day's slots
WEEK = 7
CHANCE = 3  # standard deviations, by which a count of zero days varies

ByDate = Mapping[int, int]


def by_date(dates: np.ndarray) -> dict[int, int]:
    """Count each date."""
    distinct, counts = np.unique(dates, return_counts=True)
    return dict(zip(distinct.tolist(), counts.tolist(), strict=True))


def _evening(slots: int) -> slice:
    return slice(-max(slots // EVENING_SHARE, 1), None)


def ends_in_zeros(kwh: np.ndarray) -> np.ndarray:
    """Mark the days [day, slot] whose last three hours are zero."""
    return (kwh[:, _evening(kwh.shape[1])] == 0).all(axis=1)


def outage_in(counts: ByDate, meters: ByDate, share: float = MAX_SHARE, when: str = "on") -> str | None:
    """Describe the dates on which these counts are many, if there are any."""
    dates = [day for day, n in counts.items() if n >= MIN_METERS and n > share * meters[day]]
    if not dates:
        return None
    worst = max(sorted(dates), key=counts.__getitem__)
    text = f"{counts[worst]:,} meters suddenly read zero {when} {iso_day(worst)}"
    if len(dates) > 1:
        text += f", one of {len(dates):,} such dates from {iso_day(min(dates))} to {iso_day(max(dates))}"
    return text


def outage_notices(whole: ByDate, cut: ByDate, meters: ByDate) -> list[Notice]:
    """Warn if many meters are suddenly zero for a whole day, or for the end of one."""
    outage = outage_in(whole, meters) or outage_in(cut, meters, CUT_SHARE, "at the end of")
    if outage is None:
        return []
    text = (
        f"The readings look like an outage filled with zeros: {outage}. They count as no use. If they "
        "are missing readings, give the right ones, or leave them blank."
    )
    return [notice("zeros_for_missing", text)]


def _counted(shard: DayProfiles) -> tuple[dict[int, int], dict[int, int]]:
    return by_date(shard["date"]), by_date(shard["date"][~shard["kwh"].any(axis=1)])


def _sudden(meters: ByDate, zeros: ByDate, wanted: DateFilter | None) -> dict[int, int]:
    """Count the zeros beyond those of a week before, where chance would not explain them."""
    days = np.array(sorted(meters))
    total, count = (np.array([counts.get(day, 0) for day in days]) for counts in (meters, zeros))
    earlier = np.searchsorted(days, days - WEEK)
    expected = count[earlier] / total[earlier] * total
    # A meter that joins with zeros had no use before.
    rise = (count - np.maximum(expected, count[earlier] + (total - total[earlier]).clip(0))).round()
    is_sudden = (rise > CHANCE * np.sqrt(expected)) & (wanted(days) if wanted else True)
    return dict(zip(days[is_sudden].tolist(), rise[is_sudden].astype(int).tolist(), strict=True))


def outages_of(table: ProfileTable, engine: Engine, wanted: DateFilter | None) -> list[Notice]:
    """Warn of outages in a profile table. Whole days are read only if its evenings suggest one."""
    table = replace(table, limits=None)
    meters, evenings = table.shards(engine, _evening(len(slot_names(table.interval)))).sum(_counted)
    cut = _sudden(meters, evenings, wanted) if evenings else {}
    if not outage_in(cut, meters):
        return []
    return outage_notices(_sudden(*table.shards(engine).sum(_counted), wanted), cut, meters)
