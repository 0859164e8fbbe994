"""What a user's table says of some meters, in a form that shards can look up."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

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
