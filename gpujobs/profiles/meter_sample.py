"""Random samples of whole meters, and their sums by kind of day."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpujobs.compute.arrays import to_host
from gpujobs.compute.kernels.sums import group_counts, group_sums
from gpujobs.compute.sampling import salted
from gpujobs.compute.shards import where
from gpujobs.profiles.calendar import in_condition
from gpujobs.profiles.preparation import Preparation
from gpujobs.storage.columns import DayProfiles, M, meter_keys_of
from gpujobs.storage.identity import lowest_keys
from gpujobs.storage.store.table import ProfileTable

HALVED_METERS = 4000  # for tests on held-out weeks
SHOWN_METERS = 1000  # in a report
SHOWN_VALUES = 600_000


def key_cutoff(share: float) -> int:
    """Return the key below which this share of all meters lies."""
    return min(int(share * 2**64), 2**64 - 1)


def whole_meters(shard: M, highest_key: int, seed: int | None = None) -> M:
    """Return all rows of the meters whose keys are at most `highest_key`.

    Keys are hashes, so this is a random sample of the meters. Each `seed` gives another sample.
    """
    keys = meter_keys_of(shard)
    if seed is not None:
        keys = salted(keys, seed)
    return where(shard, keys <= np.uint64(highest_key))


@dataclass(frozen=True)
class MeterSample:
    """Sums of the meters with the lowest keys. Adding two samples keeps the lowest of both."""

    keys: np.ndarray
    sums: np.ndarray  # [meter, cell, count of days then kWh by slot]
    most: int
    ids: np.ndarray | None = None  # as objects

    @classmethod
    def of(
        cls, shard: DayProfiles, cells: Callable[[np.ndarray], list[np.ndarray]], width: int, most: int
    ) -> "MeterSample":
        """Add up a shard's days. `cells` maps dates to cell numbers below `width`, or to -1 for none."""
        keys = lowest_keys(meter_keys_of(shard), most)
        rows = whole_meters(shard, keys.max(initial=0))
        kwh = to_host(rows["kwh"])
        meter = np.searchsorted(keys, meter_keys_of(rows))
        sums = np.zeros((len(keys) * width, 1 + kwh.shape[1]))
        if len(kwh):
            for cell in cells(rows["date"]):
                group = np.where(cell < 0, -1, meter * width + cell)
                sums[:, 0] += group_counts(group, len(sums))
                sums[:, 1:] += group_sums(kwh, group, len(sums))
        return cls(keys, sums.reshape(len(keys), width, sums.shape[1]), most)

    def __add__(self, other: "MeterSample") -> "MeterSample":
        keys = np.union1d(self.keys, other.keys)[: self.most]
        sums = np.zeros((len(keys), *self.sums.shape[1:]))
        ids = np.empty(len(keys), object)
        for side in (self, other):
            kept = np.searchsorted(side.keys, keys.max(initial=0), "right")
            places = np.searchsorted(keys, side.keys[:kept])
            sums[places] += side.sums[:kept]
            if side.ids is not None:
                ids[places] = side.ids[:kept]
        return MeterSample(keys, sums, self.most, None if self.ids is None else ids)


def highest_halved_key(table: ProfileTable) -> int:
    """Return a key with twice as many meters below it as `by_weeks` keeps, so that it can skip the others."""
    if table.excluded or not table.dates:
        return key_cutoff(1)
    fewest_meters = table.rows / (table.dates.high - table.dates.low + 1)
    return key_cutoff(2 * HALVED_METERS / fewest_meters)


def by_weeks(shard: DayProfiles, preparation: Preparation) -> MeterSample:
    """Sample meters by odd or even week, and then by each of the joined day types."""
    joined = preparation.joined

    def cells(days: np.ndarray) -> list[np.ndarray]:
        week_parity = (days + 3) // 7 % 2  # weeks start on Monday, and day 0 is a Thursday
        if len(joined) == 1:
            return [week_parity]
        return [
            np.where(in_condition(days, condition, preparation.days_off), week_parity * len(joined) + i, -1)
            for i, condition in enumerate(joined)
        ]

    return MeterSample.of(shard, cells, 2 * len(joined), HALVED_METERS)


def by_seasons(shard: DayProfiles, preparation: Preparation) -> MeterSample:
    """Sample meters by season, and then by day type."""
    width = preparation.kinds_of_day
    most = min(SHOWN_METERS, SHOWN_VALUES // (width * shard["kwh"].shape[1]) + 1)
    return MeterSample.of(shard, lambda days: [preparation.kind_of(days)], width, most)


def mean_days(halves: MeterSample) -> tuple[np.ndarray, np.ndarray]:
    """Return the keys of the meters with enough days of use in both kinds of week, and their rows.

    The rows are [half, meter, slot].
    """
    sums = halves.sums.reshape(len(halves.keys), 2, -1, halves.sums.shape[2])  # [meter, half, day type, sums]
    days = sums[..., 0].sum(axis=2).min(axis=1)
    always_has_use = np.abs(sums[..., 1:]).max(axis=3).min(axis=(1, 2)) > 0
    kept = always_has_use & (days >= np.median(days) / 4)  # the mean of a few days is mostly noise
    means = sums[kept, :, :, 1:] / sums[kept, :, :, :1]
    rows = means.reshape(len(means), 2, means.shape[2] * means.shape[3])
    return halves.keys[kept], np.ascontiguousarray(rows.swapaxes(0, 1), np.float32)
