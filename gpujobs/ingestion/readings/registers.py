"""A range of meters' registers, and how each counts towards the flow that is wanted."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.ingestion.inference.file_group import Channel, key_of
from gpujobs.ingestion.readings.staged import Interpretation, Records, grouped
from gpujobs.ingestion.settings import UNITS

FLOWS = ["import", "net", "export", "reactive", "other"]
SIGNS = {"import": [1, 1, 0, 0, 0], "export": [0, 0, 1, 0, 0], "net": [1, 1, -1, 0, 0]}  # by FLOWS
USE, COUNTER, ZONED_COUNTER = range(3)


class Registers(NamedTuple):
    """Arrays by series, or by register once the series of one register have been put together."""

    meter: np.ndarray
    key: np.ndarray  # of its flow, name and serial number, whichever files it comes from
    flow: np.ndarray  # positions in FLOWS
    rank: np.ndarray  # only those of the highest rank in a meter's flow count, since they hold the others
    style: np.ndarray  # USE, COUNTER or ZONED_COUNTER
    layout: np.ndarray  # a key
    named: np.ndarray  # whether its name suggests that the meter has others

    def where(self, wanted: np.ndarray) -> "Registers":
        """Return those at these positions, or under this mask."""
        return Registers(*(column[wanted] for column in self))


def by_channel(
    meaning: Interpretation, records: Records, value: Callable[[int, Channel], object], dtype: type
) -> np.ndarray:
    """Return a value of each series' channel."""
    keys = sorted(meaning.channels)
    values: np.ndarray = np.array([value(key, meaning.channels[key]) for key in keys], dtype)
    return values[np.searchsorted(np.array(keys, np.uint64), records.channel)]


def registers_of(meaning: Interpretation, records: Records) -> Registers:
    """Describe each series of one kind of file."""
    per_channel = partial(by_channel, meaning, records)
    counter = ZONED_COUNTER if meaning.times.zoned else COUNTER
    return Registers(
        records.meter,
        per_channel(lambda _, c: key_of(f"{c.flow} {c.register}"), np.uint64) ^ records.serial,
        per_channel(lambda _, c: FLOWS.index(c.flow), np.int8),
        # A total holds its tariffs, and an interval's energy says all that its power or its counter does.
        per_channel(
            lambda key, c: (
                (4 if key in meaning.totals else 0)
                + (0 if UNITS[c.unit][1] else 2)
                + (key not in meaning.cumulative)
            ),
            np.int8,
        ),
        per_channel(lambda key, _: counter if key in meaning.cumulative else USE, np.int8),
        np.full(len(records.meter), key_of(meaning.layout), np.uint64),
        per_channel(lambda _, c: bool(c.register), bool),
    )


def counted_twice(registers: Registers, sizes: np.ndarray | None = None) -> np.ndarray:
    """Mark the registers whose energy another of the same meter and layout holds as well.

    With `sizes`, one that has few readings beside its rivals, such as a daily total, gives way to them.
    """
    if (np.diff(registers.meter) > 0).all():
        return np.zeros(len(registers.meter), bool)
    group, first = grouped(registers.meter, registers.layout, registers.flow)

    def greatest(values: np.ndarray) -> np.ndarray:
        found = np.full(len(first), -128, np.int64)
        np.maximum.at(found, group, values)
        return found[group]

    rank = registers.rank
    if sizes is not None:
        rank = np.where((3 * sizes < greatest(sizes)) & (-rank < greatest(-rank)), -1, rank)
    has_import = np.isin(registers.meter, registers.meter[registers.flow == FLOWS.index("import")])
    return (rank < greatest(rank)) | ((registers.flow == FLOWS.index("net")) & has_import)


def unwanted(registers: Registers, ids: pa.Array, flow: str) -> dict[str, np.ndarray]:
    """Mark, by reason, the series that have no part in this flow."""
    nameless = pc.equal(ids, "").to_numpy(zero_copy_only=False)[registers.meter]
    foreign = ~nameless & (registers.flow >= FLOWS.index("reactive"))
    other = ~nameless & ~foreign & (np.array(SIGNS[flow])[registers.flow] == 0)
    return {"no_meter": nameless, "not_active_energy": foreign, "other_flow": other}
