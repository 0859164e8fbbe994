"""The counts that every scan collects: rows, dropped rows, dates and meters."""

from dataclasses import dataclass

import numpy as np

from gpujobs.compute.shards import Extent, add
from gpujobs.storage.columns import OfMeters, meter_keys_of, shard_summary
from gpujobs.storage.identity import distinct_meters, lowest_keys

COUNTED_METERS = 50_000


@dataclass(frozen=True)
class Tally:
    rows: int
    dropped: dict[str, int]
    dates: Extent
    lowest_meters: np.ndarray  # up to COUNTED_METERS keys, in order

    @classmethod
    def of(cls, shard: OfMeters) -> "Tally":
        """Count one shard."""
        return cls(*shard_summary(shard), lowest_keys(meter_keys_of(shard), COUNTED_METERS))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.rows + other.rows,
            add(self.dropped, other.dropped),
            self.dates + other.dates,
            lowest_keys(np.concatenate([self.lowest_meters, other.lowest_meters]), COUNTED_METERS),
        )

    @property
    def meters(self) -> int:
        """Count the meters: exactly up to COUNTED_METERS, and above that to about 0.5% from their keys."""
        return distinct_meters(self.lowest_meters, COUNTED_METERS)
