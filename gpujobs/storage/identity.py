"""64-bit identities of meters and rows: the same in any file, process and release."""

import numpy as np
import pyarrow as pa

from gpujobs.compute.sampling import scramble


def text_keys(texts: pa.Array) -> np.ndarray:
    """Hash each string's bytes by FNV-1a, and scramble the result."""
    if not len(texts):
        return np.empty(0, np.uint64)
    texts = texts.cast(pa.large_string())
    _, offset_buffer, data_buffer = texts.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    data, lengths = np.frombuffer(data_buffer or b"", np.uint8), np.diff(offsets)
    keys = np.full(len(texts), 0xCBF29CE484222325, np.uint64)
    for position in range(lengths.max()):
        rows = np.flatnonzero(lengths > position)
        keys[rows] = (keys[rows] ^ data[offsets[rows] + position]) * np.uint64(0x100000001B3)
    return scramble(keys)


def meter_keys(meters: pa.Array) -> np.ndarray:
    """Give each meter id's key, hashing each distinct one once where they are coded."""
    if not isinstance(meters, pa.DictionaryArray):
        return text_keys(meters)
    return text_keys(meters.dictionary)[meters.indices.to_numpy()]


def row_keys(meters: pa.Array, days: np.ndarray) -> np.ndarray:
    """Give the key of each meter's day."""
    return meter_keys(meters) + days.astype(np.uint64)
