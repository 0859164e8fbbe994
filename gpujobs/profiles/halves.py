"""Some meters' mean days in odd and in even weeks, gathered in passing, for tests on held-out weeks."""

from dataclasses import dataclass

import numpy as np

from gpujobs.compute.arrays import take_rows, to_host
from gpujobs.compute.kernels.sums import group_counts, group_sums
from gpujobs.profiles.calendar import in_condition
from gpujobs.profiles.preparation import Preparation
from gpujobs.storage.columns import DayProfiles
from gpujobs.storage.identity import meter_keys, used_keys

MOST_METERS = 4000


@dataclass(frozen=True)
class Halves:
    """The meters with the lowest keys, which are a fair sample. Adding two keeps the lowest of both."""

    keys: np.ndarray
    sums: np.ndarray  # [meter, odd or even week, joined day type, count of days then kWh by slot]

    @classmethod
    def of(cls, shard: DayProfiles, preparation: Preparation) -> "Halves":
        """Add up a shard's days."""
        keys, owners = used_keys(shard["meter"])[:MOST_METERS], meter_keys(shard["meter"])
        rows = np.flatnonzero(owners <= keys.max(initial=0))
        days, kwh = shard["date"][rows], to_host(take_rows(shard["kwh"], rows))
        cell = 2 * np.searchsorted(keys, owners[rows]) + (days + 3) // 7 % 2
        sums = np.zeros((2 * len(keys), len(preparation.joined), 1 + kwh.shape[1]))
        for place, condition in enumerate(preparation.joined if len(keys) else ()):
            inside = len(preparation.joined) == 1 or in_condition(days, condition, preparation.holidays)
            own = np.where(inside, cell, -1)
            sums[:, place, 0], sums[:, place, 1:] = (
                group_counts(own, len(sums)),
                group_sums(kwh, own, len(sums)),
            )
        return cls(keys, sums.reshape(len(keys), 2, *sums.shape[1:]))

    def __add__(self, other: "Halves") -> "Halves":
        keys = np.union1d(self.keys, other.keys)[:MOST_METERS]
        sums = np.zeros((len(keys), *self.sums.shape[1:]))
        for side in (self, other):
            kept = np.searchsorted(side.keys, keys.max(initial=0), "right")
            sums[np.searchsorted(keys, side.keys[:kept])] += side.sums[:kept]
        return Halves(keys, sums)

    def mean_days(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the keys of the meters that have use in both halves, and their rows as [half, meter, slot]."""
        both = np.abs(self.sums[..., 1:]).max(axis=3).min(axis=(1, 2)) > 0
        means = self.sums[both, :, :, 1:] / self.sums[both, :, :, :1]
        rows = means.reshape(len(means), 2, means.shape[2] * means.shape[3])
        return self.keys[both], np.ascontiguousarray(rows.swapaxes(0, 1), np.float32)
