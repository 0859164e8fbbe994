"""Ids and categories without the characters that nobody can see."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_INVISIBLE = r"[\p{Cf}\x{034F}\x{FE00}-\x{FE0F}\x00-\x08\x0E-\x1F\x7F]"
_SPACES = r"[\p{Z}\t-\r]+"


def bytes_of(texts: pa.Array) -> np.ndarray:
    """Return the bytes of all the strings, end to end."""
    _, offsets, data = texts.buffers()
    ends = np.frombuffer(offsets, np.int64 if pa.types.is_large_string(texts.type) else np.int32)
    return np.frombuffer(data or b"", np.uint8)[ends[texts.offset] : ends[texts.offset + len(texts)]]


def is_plain(texts: pa.Array) -> bool:
    """Return whether the texts are all printable ASCII with no spaces, and so need no cleaning."""
    return not len(texts) or bool((bytes_of(texts) - np.uint8(33) < 94).all())


def visible(texts: pa.Array) -> pa.Array:
    """Remove invisible characters, make every kind of space a plain one, trim, and compose accents."""
    if is_plain(texts):
        return texts
    texts = pc.replace_substring_regex(pc.replace_substring_regex(texts, _INVISIBLE, ""), _SPACES, " ")
    texts = pc.utf8_trim(texts, " ")
    if (accented := pc.match_substring_regex(texts, r"\p{M}")).true_count:  # Arrow's own NFC only decomposes
        composed = [unicodedata.normalize("NFC", text) for text in texts.filter(accented).to_pylist()]
        texts = pc.replace_with_mask(texts, accented.fill_null(False), pa.array(composed, texts.type))
    return texts
