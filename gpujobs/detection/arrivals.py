"""Who has got a car or solar panels between two periods, by the rules of `detect`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.kernels import group_sums
from gpujobs.compute.shards import row_count, where
from gpujobs.detection import rules
from gpujobs.detection.midnight import joined_at_midnight, midnight_terms
from gpujobs.detection.signs import Signs, day_signs, hourly
from gpujobs.storage.columns import DayProfiles, MeterSums
from gpujobs.storage.shuffle.by_meter import MeterFile, Terms, sum_and_count
from gpujobs.storage.store.table import ProfileTable

QUARTER_DAYS = 91
NOW, BEFORE, YEAR_AGO = range(3)
REASONS = (
    "",
    "long heavy loads, as from a car",
    "midday dip, as from solar panels",
    "as from a car and solar panels",
)


@dataclass(frozen=True)
class Windows:
    """The last quarter of each period, and the new one's dates a year earlier."""

    earlier_end: int
    new_start: int
    last: int

    def is_now(self, days: np.ndarray) -> np.ndarray:
        """Mark the new days that are judged."""
        return (days >= max(self.new_start, self.last - QUARTER_DAYS + 1)) & (days <= self.last)

    def is_earlier(self, days: np.ndarray) -> np.ndarray:
        """Mark the days that the new ones are compared with."""
        return (days <= self.earlier_end) & (
            (days > self.earlier_end - QUARTER_DAYS) | self.is_now(days + 364)
        )


class _Windowed(DayProfiles):
    window: np.ndarray


def _windowed(shard: DayProfiles, windows: Windows, is_new: bool) -> _Windowed:
    wanted = (windows.is_now if is_new else windows.is_earlier)(shard["date"])
    shard = where(shard, wanted & ~np.isnan(np.einsum("ij->i", shard["kwh"])))
    window = np.where(shard["date"] > windows.earlier_end - QUARTER_DAYS, BEFORE, YEAR_AGO)
    return {**shard, "window": np.full(len(window), NOW) if is_new else window}


def _terms(shard: _Windowed) -> Terms:
    kw = hourly(shard["kwh"])
    return [day_signs(shard["kwh"], kw, shard["date"])[0], midnight_terms(kw, shard["date"])], shard["window"]


def _arrivals(shard: MeterSums) -> np.ndarray:
    """Return each meter's position in REASONS."""
    count = len(shard["meter"].dictionary)
    cell = shard["date"] * count + shard["meter"].indices.to_numpy()
    sums = joined_at_midnight(shard["sums"])
    now, before, year_ago = map(Signs.of, group_sums(sums, cell, 3 * count).reshape(3, count, -1))
    is_judged = np.minimum(now.days, before.days) >= rules.MIN_DAYS
    # A new car may itself make a habit, so only the earlier ones count.
    habit = rules.habits(before) | (rules.habits(year_ago) & (year_ago.days >= rules.MIN_DAYS)[:, None])
    rate = rules.session_rates(now, habit)
    car = (
        is_judged
        & ~rules.is_large(now)
        & ~rules.is_workplace(now)
        & ~rules.may_be_a_business(now)
        & (rules.ratio(now.sessions.sum(axis=1), now.bursts) > rules.SESSION_SHARE)
    )
    solar = is_judged.copy()
    for earlier in (before, year_ago):
        is_unknown = earlier.days < rules.MIN_DAYS
        car &= is_unknown | rules.is_new_car(rate, rules.session_rates(earlier, habit), now.days)
        solar &= is_unknown | rules.is_new_solar(now, earlier)
    return car + 2 * solar


def arrivals(
    engine: Engine, earlier: ProfileTable, new: ProfileTable, windows: Windows, scratch: Path
) -> MeterFile | None:
    """Give each meter a position in REASONS, or return None if the readings cannot show any."""
    if max(earlier.interval, new.interval) > 60:
        return None
    sides = [
        table.on_dates(wanted).by_meter().shards(engine).map(_windowed, windows, is_new)
        for table, wanted, is_new in ((earlier, windows.is_earlier, False), (new, windows.is_now, True))
    ]
    sums, days = sum_and_count(sides, scratch, row_count, _terms)
    if not days:
        return None
    return MeterFile.of(sums, scratch, _arrivals)
