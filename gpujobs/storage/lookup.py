"""What a user's table says of some meters, in a form that shards can look up."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from gpujobs.compute.shards import add, where
from gpujobs.storage.columns import About, DayProfiles, meter_keys_of
from gpujobs.storage.identity import hash_meter_ids


@dataclass(frozen=True)
class ByMeter:
    """Values for some meters, small enough to send to the shards."""

    keys: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, ids: ArrayLike, values: np.ndarray) -> "ByMeter":
        """Index the values by the keys of these meter ids."""
        texts = pa.array(ids, pa.string())
        keys = hash_meter_ids(texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts)
        return cls(np.sort(keys), values[np.argsort(keys)])

    def find(self, meters: pa.Array, default: ArrayLike) -> np.ndarray:
        """Return each meter's value, or the default for a meter that has none."""
        keys = hash_meter_ids(meters)
        places = np.searchsorted(self.keys, keys)
        places[np.append(self.keys, np.uint64(0))[places] != keys] = len(self.keys)
        return np.concatenate([self.values, np.broadcast_to(default, (1, *self.values.shape[1:]))])[places]


@dataclass(frozen=True)
class Excluded:
    """Spans of meters' days. Call it on a shard to leave them out, and count them."""

    keys: np.ndarray  # of the meters, in order
    starts: np.ndarray  # sorted cells: a meter's position above the bits of a date
    stops: np.ndarray

    @classmethod
    def of(cls, ids: pa.Array, first: np.ndarray, last: np.ndarray) -> "Excluded":
        """Take a row for each span. Spans may overlap."""
        keys, meter = np.unique(hash_meter_ids(ids), return_inverse=True)
        return cls(keys, np.sort((meter << 32) + first), np.sort((meter << 32) + last + 1))

    def __call__(self, shard: DayProfiles) -> DayProfiles:
        keys = meter_keys_of(shard)
        meter = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        started, stopped = (
            np.searchsorted(ends, (meter << 32) + shard["date"], "right")
            for ends in (self.starts, self.stops)
        )
        is_out = (self.keys[meter] == keys) & (started > stopped)
        if not is_out.any():
            return shard
        dropped = add(shard["about"]["dropped"], {"excluded": int(is_out.sum())})
        return {**where(shard, ~is_out), "about": About(part=shard["about"]["part"], dropped=dropped)}
