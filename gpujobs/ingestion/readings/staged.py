"""The spool's readings of a range of meters, with their keys turned into positions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.ingestion.inference.file_group import Channel
from gpujobs.ingestion.inference.timestamps import NO_TIME, Times
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.storage.identity import KeyRange, text_keys
from gpujobs.storage.shuffle.runs import joined_runs, rows_within
from gpujobs.storage.shuffle.scratch import take_batch


class MeterCounters(dict[str, np.ndarray]):
    """Counts by reason, each an array by meter."""

    def __init__(self, ids: pa.Array) -> None:
        self.ids = ids

    def add(self, reason: str, meters: np.ndarray, weights: np.ndarray | None = None) -> None:
        """Count one, or its weight, against each of these meters."""
        if len(meters):
            self[reason] = self.get(reason, 0) + np.bincount(meters, weights, len(self.ids)).astype(np.int64)


@dataclass
class Interpretation:
    """What has been settled of one kind of file. The arrays are by stamp, channel or status."""

    name: str
    layout: str
    settings: ReadSettings
    times: Times
    stamps: pa.Array  # keys; in a table of a row a day, each stands for `width` stamps
    width: int
    channels: dict[int, Channel]
    status_columns: tuple[str, ...]
    statuses: list[str]
    interval: int = 0  # of the store's earlier files of this layout, if all their meters shared one
    cumulative: set[int] = field(default_factory=set)  # channels' keys
    totals: set[int] = field(default_factory=set)
    dropped_statuses: dict[str, str] = field(default_factory=dict)  # with the reason
    read_later: bool = False  # a counter was read at the end of the interval that its stamp starts
    sampled: bool = False  # the values are powers at instants
    blanks_are_gaps: bool = False  # in a table, a blank may only mean that another tariff was running

    @cached_property
    def minutes(self) -> list[np.ndarray]:
        """Return the stamps' instants, offsets and lengths in minutes."""
        times = self.times
        timeless = times.instants == NO_TIME
        return [
            np.where(timeless, 0, (seconds + 30) // 60).astype(np.int32)
            for seconds in (times.instants, times.offsets, times.lengths)
        ]


class Records(NamedTuple):
    """One kind's readings, in order of series. A series is one channel of one meter."""

    meter: np.ndarray  # by series
    channel: np.ndarray  # by series: keys
    serial: np.ndarray  # by series: keys
    series: np.ndarray  # by row
    stamp: np.ndarray  # by row
    values: np.ndarray  # [row, slot], with one slot unless a row is a day
    status: np.ndarray | None  # by row

    def where(self, wanted: np.ndarray) -> "Records":
        """Keep the rows under this mask."""
        if wanted.all():
            return self
        status = None if self.status is None else self.status[wanted]
        return self._replace(
            series=self.series[wanted], stamp=self.stamp[wanted], values=self.values[wanted], status=status
        )

    def melted(self) -> "Records":
        """Return one row per reading."""
        if (width := self.values.shape[1]) == 1:
            return self
        return self._replace(
            series=np.repeat(self.series, width),
            stamp=(self.stamp[:, None] * width + np.arange(width, dtype=np.int32)).ravel(),
            values=self.values.reshape(-1, 1),
            status=None if self.status is None else np.repeat(self.status, width),
        )


def starts_of(*columns: np.ndarray) -> np.ndarray:
    """Mark the places where a run of equal values begins."""
    first = np.zeros(len(columns[0]), bool)
    first[:1] = True
    for column in columns:
        first[1:] |= column[1:] != column[:-1]
    return first


def grouped(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give numbers to the distinct rows of these columns in sorted order.

    Give each row's number, and each number's first row.
    """
    order = np.lexsort(columns[::-1])
    first = starts_of(*(column[order] for column in columns))
    number = np.empty(len(order), np.int32)
    number[order] = np.cumsum(first) - 1
    return number, order[first]


def _records(rows: pa.RecordBatch, meter_keys: np.ndarray, meaning: Interpretation) -> Records:
    names = (
        np.searchsorted(meter_keys, rows["meter_key"].to_numpy()),
        rows["channel"].to_numpy(),
        text_keys(rows["serial"]),
    )
    series, first = grouped(*names)
    lists = rows.drop_columns(["meter_key", "meter", "serial", "channel"])
    # The newest record is then the last read, whatever the files' names.
    dated = "issued" in rows.schema.names
    if dated or (series[1:] < series[:-1]).any():
        if dated:
            order = np.lexsort((rows["issued"].to_numpy(), series))
        else:
            order = np.argsort(series, kind="stable")
        lists = take_batch(lists, order)
        series = series[order]
    statuses = pa.array(text_keys(pa.array(meaning.statuses, pa.string())))
    return Records(
        names[0][first].astype(np.int32),
        names[1][first],
        names[2][first],
        np.repeat(series, lists["stamps"].value_lengths().to_numpy()),
        pc.index_in(lists["stamps"].flatten(), meaning.stamps).to_numpy(),
        lists["values"].flatten().to_numpy().reshape(-1, meaning.width),
        pc.index_in(lists["statuses"].flatten(), statuses).to_numpy() if meaning.status_columns else None,
    )


def load_records(
    spool: Path, meanings: Sequence[Interpretation], keys: KeyRange
) -> tuple[pa.Array, list[tuple[Interpretation, Records]]]:
    """Return the ids of the meters in a range, in the order of their keys, and their readings by kind."""
    found = []
    for meaning in meanings:
        if runs := rows_within(spool / meaning.name, keys):
            found.append((meaning, joined_runs(runs)))
    if not found:
        return pa.array([], pa.string()), []
    meter_keys, first = np.unique(
        np.concatenate([rows["meter_key"].to_numpy() for _, rows in found]), return_index=True
    )
    ids = pa.concat_arrays([rows["meter"] for _, rows in found]).take(first)
    return ids, [(meaning, _records(rows, meter_keys, meaning)) for meaning, rows in found]
