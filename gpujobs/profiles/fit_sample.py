"""The bounded sample that methods are fitted on.

Every row has a priority in [0, 1), from its meter, its date and the seed. The sample is the rows with the
lowest priorities, so it does not depend on how the input is cut into files.

Low priorities lie in a stripe of meter keys, which moves on each day and laps the keys four times a year.
So the sample has every date and, in turn, every meter, while a store's other row groups stay unread.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gpujobs.compute.sampling import draws
from gpujobs.compute.shards import ARRAY_SHARD_ROWS, Shards, where
from gpujobs.profiles.rows import Rows, selected_days
from gpujobs.storage.columns import M, OfMeters, Profiles, meter_keys_of
from gpujobs.storage.identity import KeyRange
from gpujobs.storage.store.manifest import Part

FIT_ROWS = 500_000
PILOT_ROWS = 100_000  # from which a scan is planned
LAP_DAYS = 88.7  # no whole number of weeks, so that a meter comes up on different weekdays
THINNING = 0.25  # the share of the stripe that is taken: a wider stripe has more meters
SPARE = 1.15  # rows that are read, per row that is wanted
BINS = 4096
MIN_LARGE_SHARDS = 64
MAX_SHARD_ROWS = 1 << 19  # of a large sample, so that a launch fills a GPU

NO_KEYS = np.empty(0, np.uint64)


@dataclass(frozen=True)
class Priorities:
    seed: int
    lap_days: float = 0.0  # with none there is no stripe
    required: np.ndarray = field(default_factory=NO_KEYS.copy)  # the keys of rows that must be taken

    def _stripe_start(self, days: np.ndarray) -> np.ndarray:
        return days / self.lap_days + draws(np.zeros(1, np.uint64), self.seed)

    def of(self, shard: OfMeters) -> np.ndarray:
        """Return each row's priority. The draws differ from those of the samples taken from this one."""
        priority = draws(shard["key"], ~self.seed)
        if self.lap_days:
            place = meter_keys_of(shard) * 2.0**-64 - self._stripe_start(shard["date"])
            priority = np.where(priority < THINNING, THINNING * (place - np.floor(place)), priority)
        if len(self.required):
            priority[np.isin(shard["key"], self.required)] = 0
        return priority

    def reach(self, cutoff: float, part: Part, keys: KeyRange) -> bool:
        """Return whether these meters may have a priority below `cutoff` on any of the part's dates."""
        days = np.concatenate([np.arange(first, last + 1) for first, last in part.dates])
        place = (keys.low * 2.0**-64 - self._stripe_start(days)) % 1
        margin = 1e-9  # for rounding
        starts_inside = place < cutoff / THINNING + margin
        wraps_inside = place + (keys.high - keys.low) * 2.0**-64 > 1 - margin
        return bool((starts_inside | wraps_inside).any())


def _below(shard: M, priorities: Priorities, cutoff: float) -> M:
    return where(shard, priorities.of(shard) < cutoff)


def _bins(priority: np.ndarray, cutoff: float) -> np.ndarray:
    return np.minimum(priority * (BINS / cutoff), BINS - 1).astype(np.int64)


def _histogram(shard: OfMeters, priorities: Priorities, cutoff: float) -> np.ndarray:
    return np.bincount(_bins(priorities.of(shard), cutoff), minlength=BINS)


def _in_bin(shard: OfMeters, priorities: Priorities, cutoff: float, number: int) -> list[np.ndarray]:
    priority = priorities.of(shard)
    return [priority[_bins(priority, cutoff) == number]]


def draw_lowest(
    read: Callable[[float], Shards[M]], max_count: int, size: int, priorities: Priorities
) -> tuple[Shards[M], float]:
    """Keep the `size` rows of lowest priority, and return them with their share of all rows.

    `read(cutoff)` returns shards that have at least the rows below that priority.
    """
    cutoff = min(SPARE * (size + 100) / max_count, 1.0)
    while True:
        shards = read(cutoff).map(_below, priorities, cutoff)
        shard_rows = np.clip(size / MIN_LARGE_SHARDS, ARRAY_SHARD_ROWS, MAX_SHARD_ROWS)
        neighbours = len(shards.plan.sources) * shard_rows / (cutoff * max_count)
        shards = shards.grouped(math.ceil(neighbours)).persist()
        below = np.cumsum(shards.sum(_histogram, priorities, cutoff))
        if below[-1] > size:
            break
        if cutoff == 1:
            return shards, 1.0
        cutoff = min(cutoff * SPARE * (size + 100) / (below[-1] + 10), 1.0)
    # Only the bin that holds the first row too many comes to the driver.
    number = int(np.searchsorted(below, size, "right"))
    boundary = np.sort(np.concatenate(shards.sum(_in_bin, priorities, cutoff, number)))
    cutoff = max(float(boundary[size - below[number]]), math.ulp(0))
    return shards.map(_below, priorities, cutoff), cutoff


def _priorities(rows: Rows, seed: int, required: np.ndarray) -> Priorities:
    if rows.averaged:
        return Priorities(seed, required=required)
    first, last = rows.preparation.date_range
    dates = rows.table.dates
    if dates:
        span = min(dates.high, last) - max(dates.low, first) + 1
    else:
        span = LAP_DAYS
    return Priorities(seed, float(np.clip(span, 1, LAP_DAYS)), required)


def _unchanged(shards: Shards[Profiles]) -> Shards[Profiles]:
    return shards


def draw_sample(
    rows: Rows,
    size: int | None,
    seed: int,
    required: np.ndarray = NO_KEYS,
    select: Callable[[Shards[Profiles]], Shards[Profiles]] = _unchanged,
) -> Rows:
    """Return a sample of `size` rows, or the rows themselves if they are no more or `size` is None.

    Rows with `required` keys are always taken. With `select`, the sample is of the rows that it leaves.
    """
    count = rows.count if rows.shards.are_kept else rows.max_count
    if size is None or count <= size:
        rows.record(rows.tally)  # which refuses an input without rows
        if select is _unchanged:
            return rows
        return replace(rows, shards=select(rows.shards), tallies=[])
    priorities = _priorities(rows, seed, required)

    def read(cutoff: float) -> Shards[Profiles]:
        if rows.averaged or rows.shards.are_kept or cutoff >= THINNING or len(required):
            return select(rows.shards)
        table = rows.table.within(partial(priorities.reach, cutoff))
        return select(selected_days(rows.shards.engine, table, rows.preparation))

    shards, share = draw_lowest(read, count, size, priorities)
    if share == 1 and select is _unchanged and not shards.n_rows:
        rows.record(rows.tally)  # which says why there are none
    return replace(rows, shards=shards, max_count=size, share=share, tallies=[])


def pilot_of(rows: Rows, seed: int, sample: Rows | None = None) -> Rows:
    """Return kept rows from which to plan a scan: all if they are few, or else any sample that will do."""
    if rows.shards.are_kept:
        return rows
    if sample and sample.shards.are_kept and sample.max_count >= PILOT_ROWS:
        return sample
    return draw_sample(rows, PILOT_ROWS, seed)
