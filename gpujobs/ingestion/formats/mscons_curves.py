"""From the segments of an MSCONS file to its curves, with no loop over them in Python."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpujobs.compute.sampling import scramble
from gpujobs.errors import InputError
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.formats.edifact import Segment, marks_of, pieces
from gpujobs.ingestion.parsing.encoding import NoReadings
from gpujobs.storage.store.reader import MAX_KWH

MAX_BYTES = 1 << 30
# A quantity's status, by its qualifier. Those that say "unusable" or "missing" are gaps.
_QUALIFIERS = {
    "220": "220 true",
    "67": "67 substituted",
    "Z18": "Z18 provisional",
    "20": "20 unusable",
    "187": "187 forecast, unusable",
    "201": "201 proposal, unusable",
    "Z30": "Z30 missing",
}
# What a segment is. A time has the role of its qualifier: 163 starts, 164 ends and 672 lasts.
BLANK, OTHER, MESSAGE, TRAILER, LOCATION, LINE, PRODUCT, ISSUED, QUANTITY, *_TIME_ROLES = range(14)
TIMES = dict(zip(("163", "164", "672", "7", "9"), _TIME_ROLES, strict=True))
# Segments whose tag says all. They hold each message's own number, so that few of them repeat.
_BY_TAG = dict.fromkeys((b"BGM", b"RFF", b"NAD", b"UNS", b"STS"), (OTHER, 0, 0.0)) | {
    b"UNT": (TRAILER, 0, 0.0)
}
_HEADER = MESSAGE, 0, 0.0


def _meaning(segment: Segment) -> tuple[int, str, float]:
    """Return a segment's role, its text and its number."""
    (tag, *_), *elements = segment
    if tag == "UNH" and elements[1][0] != "MSCONS":
        raise ValueError(f"the message is {elements[1][0][:20]}, and not MSCONS")
    if tag == "LOC" and elements[0][0] in ("172", "90"):
        location = elements[1] if len(elements) > 1 else [""]  # readings without one are counted as left out
        return LOCATION, location[0] or location[-1], 0
    if tag == "PIA" and elements[0][0] == "5":
        return PRODUCT, elements[1][0], 0
    if tag == "QTY":
        qualifier, value, unit, *_ = [*elements[0], "", ""]
        if abs(amount := float(value.replace(",", ".") or "nan")) > MAX_KWH:
            raise ValueError("a quantity is beyond any meter")
        return QUANTITY, f"{unit.upper()}\n{_QUALIFIERS.get(qualifier, qualifier)}", amount
    if tag == "DTM" and elements[0][0] == "137":
        return ISSUED, "", int(re.sub(r"\D.*", "", elements[0][1])[:14].ljust(14, "0"))
    if tag == "DTM":
        return TIMES.get(elements[0][0], OTHER), elements[0][1], 0
    return {"UNH": MESSAGE, "UNT": TRAILER, "LOC": LINE, "LIN": LINE, "": BLANK}.get(tag, OTHER), "", 0


class _Segments(NamedTuple):
    """A file's segments that matter, in order."""

    role: np.ndarray
    text: np.ndarray  # a position in `texts`
    number: np.ndarray
    texts: list[str]

    def has_role(self, roles: Sequence[int]) -> np.ndarray:
        """Mark the segments that have one of these roles."""
        return np.logical_or.reduce([self.role == role for role in roles])

    def last_before(self, places: np.ndarray, roles: Sequence[int]) -> np.ndarray:
        """Return the position of the last segment with one of these roles before each place, or -1."""
        found = np.flatnonzero(self.has_role(roles))
        return np.append(-1, found)[np.searchsorted(found, places)]


def _read_segments(source: Source) -> _Segments:
    texts = {"": 0}
    columns = []
    count = 0
    number = 0
    try:
        if source.path.stat().st_size > MAX_BYTES:
            raise ValueError("the file is larger than 1 GiB")
        data = source.path.read_bytes()
        marks, start = marks_of(data)
        of_mscons = f"{marks.element}MSCONS{marks.component}".encode("latin-1")
        known: dict[bytes, tuple[int, int, float]] = {}
        for codes, distinct in pieces(data, start, marks):
            meanings = []
            for code, text in enumerate(distinct):
                if (tag := text.lstrip()[:3]) in _BY_TAG:
                    meanings.append(_BY_TAG[tag])
                    continue
                if tag == b"UNH" and of_mscons in text:
                    meanings.append(_HEADER)
                    continue
                if text not in known:
                    try:
                        kind, word, amount = _meaning(marks.split(text))
                    except (ValueError, LookupError):
                        number = count + int(np.argmax(codes == code)) + 1
                        raise
                    known[text] = kind, texts.setdefault(word, len(texts)), amount
                meanings.append(known[text])
            roles, words, amounts = map(np.array, zip(*meanings, strict=True))
            role = roles.astype(np.int8).take(codes)
            count = number = count + int(np.count_nonzero(role != BLANK))
            matters = role > OTHER
            codes = codes[matters]
            columns.append(
                (role[matters], words.astype(np.int32).take(codes), amounts.astype(float).take(codes))
            )
        role, words, amounts = map(np.concatenate, zip(*columns, strict=True))
        if role[np.isin(role, (MESSAGE, TRAILER))][-1:].tolist() == [MESSAGE]:
            raise ValueError("the file ends inside a message")
    except (ValueError, LookupError) as error:
        cause = error if isinstance(error, ValueError) else "an element is missing"
        raise InputError(
            f"{source.name}, segment {number:,}: cannot read this as MSCONS: {cause}. Leave the file out, or "
            "ask for it again."
        ) from error
    return _Segments(role, words, amounts, list(texts))


class QuantityRuns(NamedTuple):
    """Runs of quantities. Texts are positions in `texts`, where 0 is none."""

    starts: np.ndarray  # [curve + 1] among the quantities
    meter: np.ndarray  # by curve
    obis: np.ndarray
    issued: np.ndarray  # the message's date and time
    own_times: np.ndarray  # [curve, TIMES] of the location, for quantities that have none of their own
    values: np.ndarray  # by quantity
    unit_and_status: np.ndarray
    times: np.ndarray  # [quantity, TIMES]
    texts: list[str]

    def time_texts(self, row: np.ndarray) -> dict[str, str]:
        """Return a row of times by qualifier."""
        return {name: self.texts[text] for name, text in zip(TIMES, row.tolist(), strict=True) if text}

    def timetables(self) -> np.ndarray:
        """Return a hash of each curve's times. The curves of one delivery mostly share them."""
        sizes = np.diff(self.starts)
        hashes = (np.arange(self.starts[-1]) - np.repeat(self.starts[:-1], sizes)).astype(np.uint64)
        for column in self.times.T:
            if column.any():
                hashes = scramble(hashes) + column.astype(np.uint64)
        hashes = np.add.reduceat(scramble(hashes), self.starts[:-1])
        for column in self.own_times.T:
            hashes = scramble(hashes) + column.astype(np.uint64)
        return hashes


def _curves(segments: _Segments) -> QuantityRuns:
    role, text, number, texts = segments
    is_quantity = role == QUANTITY
    quantities = np.flatnonzero(is_quantity)
    breaks = np.cumsum(segments.has_role((MESSAGE, TRAILER, LOCATION, LINE)), dtype=np.int32)
    curve_of = breaks[quantities]
    starts = np.append(np.flatnonzero(np.diff(curve_of, prepend=-1)), len(quantities))
    first = quantities[starts[:-1]]
    last = quantities[starts[1:] - 1]

    # A time belongs to the quantity before it, or at the head of a curve to the location.
    owner = np.cumsum(is_quantity, dtype=np.int32) - 1
    times = np.zeros((len(quantities), len(TIMES)), np.int32)
    own_times = np.zeros((len(first), len(TIMES)), np.int32)
    location = segments.last_before(first, (MESSAGE, LOCATION))
    for column, time_role in enumerate(_TIME_ROLES):
        places = np.flatnonzero(role == time_role)
        owners = owner.take(places)
        has_owner = (owners >= 0) & (breaks.take(places) == curve_of.take(owners))
        times[owners[has_owner], column] = text.take(places[has_owner])
        heads = np.append(-1, places[~has_owner])
        head = heads[np.searchsorted(heads, first) - 1]
        own_times[:, column] = np.where(head > location, text[head], 0)

    product = segments.last_before(np.searchsorted(breaks, breaks[last], "right"), (PRODUCT,))
    is_own = product > np.maximum(location, np.append(-1, last[:-1]))
    issued = segments.last_before(first, (MESSAGE, ISSUED))
    return QuantityRuns(
        starts,
        np.where(location >= 0, text[location], 0),
        np.where(is_own, text[product], 0),
        np.where(issued >= 0, number[issued], 0).astype(np.int64),
        own_times,
        number[quantities],
        text[quantities],
        times,
        texts,
    )


def read_curves(source: Source) -> QuantityRuns:
    """Read a file's curves, and raise NoReadings if it has none."""
    segments = _read_segments(source)
    if QUANTITY not in segments.role:
        raise NoReadings(f"{source.name} is MSCONS without quantities. Ask for the load curves.")
    return _curves(segments)
