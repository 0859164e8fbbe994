"""64-bit identities of meters and rows: the same in any file, process and release."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.compute.sampling import scramble
from gpujobs.storage.text import bytes_of


def text_keys(texts: pa.Array) -> np.ndarray:
    """Hash each string's bytes by FNV-1a, and scramble the result."""
    if not len(texts):
        return np.empty(0, np.uint64)
    texts = texts.cast(pa.large_string()).fill_null("")
    lengths = pc.binary_length(texts).to_numpy()
    if lengths.min() < lengths.max():
        keys = np.empty(len(texts), np.uint64)
        for length in np.flatnonzero(np.bincount(lengths)):
            rows = np.flatnonzero(lengths == length)
            keys[rows] = text_keys(texts.take(rows))
        return keys
    keys = np.full(len(texts), 0xCBF29CE484222325, np.uint64)
    for column in bytes_of(texts).reshape(len(texts), lengths[0]).T:
        keys ^= column
        keys *= np.uint64(0x100000001B3)
    return scramble(keys)


def hash_meter_ids(meters: pa.Array) -> np.ndarray:
    """Return each meter id's key, hashing each distinct id of a dictionary array once."""
    if not isinstance(meters, pa.DictionaryArray):
        return text_keys(meters)
    return text_keys(meters.dictionary)[meters.indices.to_numpy()]


def lowest_keys(keys: np.ndarray, count: int) -> np.ndarray:
    """Return the lowest distinct keys, sorted, up to `count` of them."""
    keys = np.sort(keys)
    is_new = np.ones(len(keys), bool)
    is_new[1:] = keys[1:] != keys[:-1]
    return keys[is_new][:count]


def distinct_meters(lowest: np.ndarray, capacity: int) -> int:
    """Count distinct meters from their `lowest_keys`, of which at most `capacity` were kept.

    Below the capacity the count is exact. Otherwise it is estimated from the density of the keys, with a
    relative error of about 1 / sqrt(capacity).
    """
    if len(lowest) < capacity:
        return len(lowest)
    return round((capacity - 1) * 2**64 / int(lowest[-1]))


def row_keys(meters: pa.Array, days: np.ndarray) -> np.ndarray:
    """Return the key of each meter's day."""
    return hash_meter_ids(meters) + days.astype(np.uint64)


def meter_day_hashes(meter_keys: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Return a hash of each meter key and day. Unlike row keys, these do not overlap between meters."""
    return meter_keys ^ scramble(days.astype(np.uint64))


class KeyRange(NamedTuple):
    """The meters whose keys lie from `low` to `high`, both included."""

    low: int = 0
    high: int = 2**64 - 1

    def meets(self, other: "KeyRange") -> bool:
        """Return whether two ranges share a key."""
        return self.low <= other.high and other.low <= self.high

    def share(self, number: int, count: int) -> "KeyRange":
        """Return one of `count` equal parts of the range."""
        size = self.high - self.low + 1
        return KeyRange(self.low + size * number // count, self.low + size * (number + 1) // count - 1)

    def within(self, keys: np.ndarray) -> slice:
        """Return the run of sorted keys that lies in the range."""
        low, high = np.uint64(self.low), np.uint64(self.high)
        return slice(int(np.searchsorted(keys, low)), int(np.searchsorted(keys, high, "right")))


def halvings(amount: float, most: float) -> int:
    """Return the smallest power of two that divides an amount into parts of at most `most`."""
    return 1 << max(0, math.ceil(math.log2(max(amount / most, 1))))
