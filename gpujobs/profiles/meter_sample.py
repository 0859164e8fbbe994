"""Sums of a fair sample of meters' days by kind of day, gathered in passing."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpujobs.compute.arrays import take_rows, to_host
from gpujobs.compute.kernels.sums import group_counts, group_sums
from gpujobs.profiles.calendar import in_condition
from gpujobs.profiles.preparation import Preparation
from gpujobs.storage.columns import DayProfiles, meter_keys_of
from gpujobs.storage.identity import lowest_keys

HALVED_METERS = 4000  # for tests on held-out weeks
SHOWN_METERS = 1000  # in a report
SHOWN_VALUES = 600_000


@dataclass(frozen=True)
class MeterSample:
    """The meters with the lowest keys. Adding two samples keeps the lowest of both."""

    keys: np.ndarray
    sums: np.ndarray  # [meter, cell, count of days then kWh by slot]
    most: int
    ids: np.ndarray | None = None  # as objects

    @classmethod
    def of(
        cls, shard: DayProfiles, cells: Callable[[np.ndarray], list[np.ndarray]], width: int, most: int
    ) -> "MeterSample":
        """Add up a shard's days. `cells` gives each date's cells below `width`, or -1 for none."""
        meter_keys = meter_keys_of(shard)
        keys = lowest_keys(meter_keys, most)
        rows = np.flatnonzero(meter_keys <= keys.max(initial=0))
        kwh = to_host(take_rows(shard["kwh"], rows))
        meter = np.searchsorted(keys, meter_keys[rows])
        sums = np.zeros((len(keys) * width, 1 + kwh.shape[1]))
        if len(rows):
            for cell in cells(shard["date"][rows]):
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


def by_weeks(shard: DayProfiles, preparation: Preparation) -> MeterSample:
    """Sample meters by odd or even week, and then by each of the joined day types."""
    joined = preparation.joined

    def cells(days: np.ndarray) -> list[np.ndarray]:
        inside = [
            len(joined) == 1 or in_condition(days, condition, preparation.days_off) for condition in joined
        ]
        return [
            np.where(is_inside, (days + 3) // 7 % 2 * len(joined) + place, -1)
            for place, is_inside in enumerate(inside)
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
    sums = halves.sums.reshape(len(halves.keys), 2, -1, halves.sums.shape[2])
    days = sums[..., 0].sum(axis=2).min(axis=1)
    # The mean of a few days is mostly chance.
    both = (np.abs(sums[..., 1:]).max(axis=3).min(axis=(1, 2)) > 0) & (days >= np.median(days) / 4)
    means = sums[both, :, :, 1:] / sums[both, :, :, :1]
    rows = means.reshape(len(means), 2, means.shape[2] * means.shape[3])
    return halves.keys[both], np.ascontiguousarray(rows.swapaxes(0, 1), np.float32)
