"""Customers' classes, in a form that shards can look up."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpujobs.storage.shuffle.by_meter import MeterFile

NO_CLASS = "(none)"


class Classes(NamedTuple):
    """The classes that a run or a table lists. The last class has every other meter, and may be empty."""

    labels: list[str]  # as the source has them
    names: list[str]  # for a reader, which differ from the labels if those are a run's numbers
    listed: MeterFile | None = None  # each meter's position plus one; None if all are of one class

    def of(self, meters: pa.Array) -> np.ndarray:
        """Return the position of each meter's class."""
        if self.listed is None:
            return np.zeros(len(meters), np.int32)
        return (self.listed.find(meters).astype(np.int32) - 1) % len(self.labels)
