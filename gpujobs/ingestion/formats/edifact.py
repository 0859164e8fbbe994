"""EDIFACT's segments. Most of a file's segments repeat, so Python sees each distinct one only once."""

import codecs
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

PIECE_BYTES = 16 << 20
Segment = list[list[str]]  # elements, each of components


class Marks(NamedTuple):
    """The characters that separate a file's text. A released one is plain text."""

    component: str
    element: str
    release: str
    end: str

    def split(self, text: bytes) -> Segment:
        """Cut one segment, with its end mark if it has one, into elements and components."""
        segment = text.decode(errors="replace").replace("\r", "").replace("\n", "")
        hidden = {}
        if self.release != " " and self.release in segment:
            # A released mark is hidden as a private character while the others split.
            for place, mark in enumerate((self.release, self.component, self.element, self.end)):
                segment = segment.replace(self.release + mark, chr(0xE000 + place))
                hidden[0xE000 + place] = mark
        parts = [
            part.split(self.component) for part in segment.removesuffix(self.end).strip().split(self.element)
        ]
        if not hidden:
            return parts
        return [[text.translate(hidden) for text in part] for part in parts]


def marks_of(data: bytes) -> tuple[Marks, int]:
    """Return a file's marks, and where its segments start."""
    start = len(data[:4096]) - len(data[:4096].removeprefix(codecs.BOM_UTF8).lstrip())
    if data[start : start + 3] != b"UNA":
        return Marks(":", "+", "?", "'"), start
    component, element, _, release, _, end = map(chr, data[start + 3 : start + 9])
    return Marks(component, element, release, end), start + 9


def _ends(piece: np.ndarray, marks: Marks) -> np.ndarray:
    """Return the position after each end mark that is not released."""
    ends = np.flatnonzero(piece == ord(marks.end))
    is_released = np.zeros(len(ends), bool)
    in_run = np.arange(len(ends) if marks.release != " " else 0)
    back = 1
    while len(in_run := in_run[(ends[in_run] >= back) & (piece[ends[in_run] - back] == ord(marks.release))]):
        is_released[in_run] ^= True
        back += 1
    return ends[~is_released] + 1


def pieces(data: bytes, start: int, marks: Marks) -> Iterator[tuple[np.ndarray, list[bytes]]]:
    """Yield the file a piece at a time, as each segment's position among the piece's distinct ones."""
    while start < len(data):
        piece = np.frombuffer(data, np.uint8, min(PIECE_BYTES, len(data) - start), start)
        ends = _ends(piece, marks)
        if start + len(piece) == len(data) or not len(ends):
            ends = np.append(ends, len(piece))
        offsets = np.append(0, ends).astype(np.int32)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(piece)]
        segments = pa.Array.from_buffers(pa.binary(), len(ends), buffers).dictionary_encode()
        yield segments.indices.to_numpy(), segments.dictionary.to_pylist()
        start += int(ends[-1])
