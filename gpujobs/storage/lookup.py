"""Values by meter, in a form that shards can look up."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from gpujobs.storage.columns import DayProfiles, drop, meter_keys_of
from gpujobs.storage.identity import hash_meter_ids


def places_among(known: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return the position of each key among the sorted `known` keys, or -1 if it is absent."""
    if not len(known):
        return np.full(len(keys), -1)
    places = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    return np.where(known[places] == keys, places, -1)


@dataclass(frozen=True)
class ByMeter:
    """One value, or one row of values, for each of some meters."""

    keys: np.ndarray  # sorted
    values: np.ndarray

    @classmethod
    def of(cls, ids: ArrayLike, values: np.ndarray) -> "ByMeter":
        """Index the values by the keys of these meter ids."""
        texts = pa.array(ids, pa.string())
        keys = hash_meter_ids(texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts)
        return cls(np.sort(keys), values[np.argsort(keys)])

    def find(self, meters: pa.Array, default: ArrayLike) -> np.ndarray:
        """Return each meter's value, or the default for a meter that has none."""
        places = places_among(self.keys, hash_meter_ids(meters))
        found = np.full((len(places), *self.values.shape[1:]), default, self.values.dtype)
        found[places >= 0] = self.values[places[places >= 0]]
        return found


@dataclass(frozen=True)
class Excluded:
    """Date ranges of meters. Calling it on a shard drops the days in them, and counts those."""

    keys: np.ndarray  # of the meters, in order
    starts: np.ndarray  # sorted cells: a meter's position above the bits of a date
    stops: np.ndarray
    only: "Excluded | None" = None  # ranges outside which all days are dropped too

    @classmethod
    def of(cls, ids: pa.Array, first: np.ndarray, last: np.ndarray) -> "Excluded":
        """Build it from one row per date range. Ranges may overlap."""
        keys, meter = np.unique(hash_meter_ids(ids), return_inverse=True)
        return cls(keys, np.sort((meter << 32) + first), np.sort((meter << 32) + last + 1))

    def lists(self, shard: DayProfiles) -> np.ndarray:
        """Mark the days that lie in one of the ranges."""
        meter = places_among(self.keys, meter_keys_of(shard))
        cells = (meter << 32) + shard["date"]
        started = np.searchsorted(self.starts, cells, "right")
        stopped = np.searchsorted(self.stops, cells, "right")
        return (meter >= 0) & (started > stopped)

    def __call__(self, shard: DayProfiles) -> DayProfiles:
        if self.only:
            shard = drop(shard, ~self.only.lists(shard), "not_in_only")
        return drop(shard, self.lists(shard), "excluded")

    def seen_in(self, shard: DayProfiles) -> np.ndarray:
        """Return a bit for each listed meter, which says whether the shard has it."""
        seen = np.zeros(len(self.keys) + 1, bool)  # the last is for all other meters
        seen[places_among(self.keys, meter_keys_of(shard))] = True
        return np.packbits(seen[:-1])


@dataclass(frozen=True)
class MeterLimits:
    """The highest possible readings of some meters. Call it on a shard to leave out the days above them."""

    keys: np.ndarray  # of the meters, in order
    kwh: np.ndarray

    def __call__(self, shard: DayProfiles) -> DayProfiles:
        meter = places_among(self.keys, meter_keys_of(shard))
        is_out = meter >= 0
        is_out[is_out] = (np.abs(shard["kwh"][is_out]) > self.kwh[meter[is_out], None]).any(axis=1)
        return drop(shard, is_out, "impossible")
