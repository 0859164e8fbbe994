"""Readings on their way to a store: a series, a stamp and a value each, in files by a hash of the meter.

Stamps stay codes until every file has been seen, since only then is their meaning sure.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np

from gpujobs.ingestion.inference.stamps import Stamps
from gpujobs.ingestion.quality import FileRows

RECORD = np.dtype([("series", "i4"), ("stamp", "i4"), ("value", "f8")])
SAMPLE_SERIES, SAMPLE_ROWS = 500, 200_000


class Series(NamedTuple):
    meter: str
    flow: str  # import, export, net, reactive or other
    register: str
    unit: str
    kind: int


@dataclass
class Kind:
    """Files of one layout. They share their stamps, so that one's dates can settle another's."""

    number: int
    stamps: Stamps
    cumulative: bool | None = None
    files: list[FileRows] = field(default_factory=list)
    notes: dict[str, None] = field(default_factory=dict)
    series: list[int] = field(default_factory=list)
    sample: list[np.ndarray] = field(default_factory=list)  # of its first series
    sampled: int = 0


def bucket_of(meter: str, buckets: int) -> int:
    """Give the bucket that holds all of a meter's readings."""
    return crc32(meter.encode()) % buckets


class Spool:
    def __init__(self, folder: Path, buckets: int) -> None:
        self.folder, self.buckets = folder, buckets
        self.series: dict[Series, int] = {}
        self.kinds: dict[tuple, Kind] = {}
        self.skipped: list[str] = []
        self._buckets = np.zeros(1024, np.int16)

    def kind(self, signature: tuple, stamps: Stamps) -> Kind:
        """Give the kind of file with this signature, adding it if it is new."""
        return self.kinds.setdefault(signature, Kind(len(self.kinds), stamps))

    def code(self, kind: Kind, meter: str, flow: str, register: str, unit: str) -> int:
        """Give a series' number, adding the series if it is new."""
        series = Series(meter, flow, register, unit, kind.number)
        if (code := self.series.get(series)) is None:
            code = self.series[series] = len(self.series)
            if code == len(self._buckets):
                self._buckets = np.resize(self._buckets, 2 * code)
            self._buckets[code] = bucket_of(meter, self.buckets)
            kind.series.append(code)
        return code

    def path(self, bucket: int) -> Path:
        """Name a bucket's file."""
        return self.folder / f"bucket-{bucket}"

    def add(self, kind: Kind, series: np.ndarray, stamps: np.ndarray, values: np.ndarray) -> None:
        """Append readings to their meters' buckets."""
        if not values.size:
            return
        records = np.empty(values.size, RECORD)
        shaped = records.reshape(values.shape)
        shaped["series"], shaped["stamp"], shaped["value"] = series, stamps, values
        if kind.sampled < SAMPLE_ROWS:
            kind.sample.append(records[records["series"] <= kind.series[:SAMPLE_SERIES][-1]][:SAMPLE_ROWS])
            kind.sampled += len(kind.sample[-1])
        buckets = self._buckets[records["series"]]
        plain = records.view(np.complex128)  # any 16 bytes move faster than a record
        whole = plain.take(np.argsort(buckets, kind="stable"))
        for bucket, part in enumerate(np.split(whole, np.cumsum(np.bincount(buckets))[:-1])):
            if len(part):
                with self.path(bucket).open("ab") as stream:
                    stream.write(part.data)
