"""A store's own copy of the readings that its profiles do not show one for one.

Those are the readings of counters, of one register among several, and of another interval than the store's.
With them a later file can go on from a counter's last reading, or correct one part of a slot.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.ingestion.readings.intervals import STORED, Readings, paired
from gpujobs.ingestion.readings.registers import Registers
from gpujobs.ingestion.readings.staged import starts_of
from gpujobs.storage.store.manifest import Manifest
from gpujobs.storage.store.parts import stored_rows
from gpujobs.units import MINUTES_PER_DAY

TABLE = "ledger"
_LISTS = ("minute", "offset", "length", "value")


class LedgerRows(NamedTuple):
    """Stored rows, each of one register and day."""

    registers: Registers
    date: np.ndarray
    lists: pa.Table
    parts: np.ndarray  # the name of each row's part

    def readings(self, series: np.ndarray) -> Readings:
        """Return the rows' readings, under these numbers of their registers."""
        counts = self.lists["minute"].combine_chunks().value_lengths().to_numpy()
        minute, offset, length, value = (pc.list_flatten(self.lists[name]).to_numpy() for name in _LISTS)
        time = np.repeat(self.date, counts) * MINUTES_PER_DAY + minute.astype(np.int32)
        statuses = np.full(len(time), STORED, np.int32)
        return Readings(
            np.repeat(series, counts), time, offset.astype(np.int32), length.astype(np.int32), value, statuses
        )


def near(keys: np.ndarray, anchors: np.ndarray, before: int, after: int) -> np.ndarray:
    """Mark the `paired` meters and days that lie within so many days of one of the sorted anchors."""
    following = np.searchsorted(anchors, keys - after)
    return np.append(anchors, np.iinfo(np.int64).max)[following] <= keys + before


def dates_near(days: np.ndarray, before: int, after: int) -> np.ndarray:
    """List in order the dates up to so many days before or after any of these."""
    return np.unique(np.unique(days)[:, None] + np.arange(-before, after + 1))


def read_ledger(store: Manifest, ids: pa.Array, meter: np.ndarray, date: np.ndarray) -> LedgerRows | None:
    """Return the stored readings of these meters on these days, and on the days beside them."""
    anchors = np.unique(paired(meter, date))
    found = list(
        stored_rows(store, TABLE, ids, dates_near(date, 2, 2), lambda m, d: near(paired(m, d), anchors, 2, 2))
    )
    if not found:
        return None
    rows = pa.concat_tables([stored.rows for stored in found])
    registers = Registers(
        np.concatenate([stored.meter for stored in found]),
        *(rows[name].to_numpy() for name in Registers._fields[1:]),
    )
    parts = np.repeat(
        np.array([stored.part for stored in found], object), [len(stored.date) for stored in found]
    )
    return LedgerRows(
        registers, np.concatenate([stored.date for stored in found]), rows.select(_LISTS), parts
    )


def stored_lengths_on(
    store: Manifest, recalled: LedgerRows | None, meter: np.ndarray, date: np.ndarray
) -> np.ndarray:
    """Return the interval that each meter had on each date, or 0 for a date that the store has not reached.

    A day without a row in the ledger, on it or just before it, came at the store's own interval.
    """
    last = max((part.dates[-1][1] for part in store.tables["profiles"]), default=-1)
    lengths = np.where(date <= last, store.about["interval"], 0)
    if recalled is None:
        return lengths
    days = paired(recalled.registers.meter, recalled.date)
    order = np.argsort(days, kind="stable")
    wanted = paired(meter, date)
    row = order[np.maximum(np.searchsorted(days[order], wanted, "right") - 1, 0)]
    age = wanted - days[row]
    own = pc.list_element(recalled.lists["length"], 0).to_numpy()[row]
    return np.where(age == 0, own, np.where((age > 0) & (age <= 2), 0, lengths))


class Entries(NamedTuple):
    """The ledger's new rows."""

    meter: np.ndarray
    date: np.ndarray
    columns: dict[str, np.ndarray | pa.Array]
    stale: set[str]  # the stored parts that hold the same meters and days


def entries_of(
    rows: Readings, registers: Registers, needed: np.ndarray, recalled: LedgerRows | None
) -> Entries:
    """Return all the readings of each day that has a new one, for the meters under `needed`."""
    rows = rows.where(needed[registers.meter[rows.series]])
    days = paired(registers.meter[rows.series], rows.time // MINUTES_PER_DAY)
    touched = pd.unique(days[rows.status != STORED])
    if recalled:
        rows = rows.where(np.isin(days, touched))
    date, minute = np.divmod(rows.time, MINUTES_PER_DAY)
    starts = np.flatnonzero(starts_of(rows.series, date))
    day_registers = registers.where(rows.series[starts])
    ends = np.append(starts, len(date)).astype(np.int32)
    values = minute.astype(np.int16), rows.offset.astype(np.int16), rows.length.astype(np.int16), rows.value
    lists = {
        name: pa.ListArray.from_arrays(ends, column) for name, column in zip(_LISTS, values, strict=True)
    }
    if recalled:
        stale = set(recalled.parts[np.isin(paired(recalled.registers.meter, recalled.date), touched)])
    else:
        stale = set()
    return Entries(
        day_registers.meter,
        date[starts],
        dict(zip(day_registers._fields[1:], day_registers[1:], strict=True)) | lists,
        stale,
    )
