"""What is known of all the files of one layout. Tasks each learn a part of it, and the parts add up."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from gpujobs.compute.shards import add
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.inference.timestamps import Times, usual_step
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.notices import Notice, notice
from gpujobs.storage.files import Json
from gpujobs.storage.identity import KeyRange
from gpujobs.units import MINUTES_PER_DAY

SEPARATOR = "\x1f"  # between the texts that make up one stamp or status


class Channel(NamedTuple):
    flow: str  # import, export, net, reactive or other
    register: str
    unit: str
    doubtful: bool = False  # nothing but its place says that it is import

    @property
    def key(self) -> int:
        """Return a hash that is the same in every process."""
        return key_of(repr(tuple(self)))


def key_of(text: str) -> int:
    """Return a text's 64-bit hash."""
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest())


def exact_stamps(instants: ArrayLike, offsets: ArrayLike, lengths: ArrayLike) -> np.ndarray:
    """Pack seconds since 1970, their offsets from UTC and their intervals' lengths into stamps' keys."""
    start, offset, length = (
        (np.asarray(seconds, np.int64) + 30) // 60 for seconds in (instants, offsets, lengths)
    )
    if np.any(np.abs(start - 55e6) > 66e6) or np.any(np.abs(offset) > MINUTES_PER_DAY) or np.any(length < 0):
        raise ValueError("a time lies outside 1950 to 2199, or an interval ends before it starts")
    return ((start + 2**29) << 32 | (offset + 2048) << 20 | np.minimum(length, 2**20 - 1)).astype(np.uint64)


def exact_times(keys: np.ndarray, zone: str | None) -> Times:
    """Unpack the keys of `exact_stamps`."""
    packed = keys.astype(np.int64)
    instants = ((packed >> 32) - 2**29) * 60
    offsets = ((packed >> 20 & 4095) - 2048) * 60
    lengths = (packed & 2**20 - 1) * 60
    return Times(instants, offsets, lengths, True, zone, False, usual_step(instants))


@dataclass
class FileGroup:
    """Files of one kind share their stamps, so that one's dates can settle another's."""

    layout: str  # the name under which a store remembers it
    settings: ReadSettings  # with any keys that the store remembers
    earlier: Json = field(default_factory=dict)  # what was inferred of the store's earlier files
    inherited: frozenset[str] = frozenset()  # the keys that come from the store
    parts: tuple[str, ...] = ()  # of a stamp; there are none if the format's times are exact
    slots: tuple[str, ...] = ()  # the last part of each column's stamp, in a table of a row a day
    hint: str | None = None
    in_utc: bool = False  # of exact times: they are instants, which read.timezone converts
    offset: int | None = None  # from UTC, of stamps that do not state their own
    zone: str | None = None  # that the files themselves state
    remembered: Json = field(default_factory=dict)  # the keys of the store's earlier files
    store_zone: str | None = None
    cumulative: bool | None = None
    status_columns: tuple[str, ...] = ()  # the columns that make up a status; the first is the quality flag
    flow_column: str | None = None  # among those
    delimiter: str = ""
    header: int = 0  # its hash
    stamps: list[pa.Array] = field(default_factory=list)
    with_values: set[tuple[int, int]] = field(default_factory=set)  # a stamp's key and a slot, for periods
    channels: dict[int, Channel] = field(default_factory=dict)
    statuses: dict[str, np.ndarray] = field(default_factory=dict)  # each one's readings, and those not zero
    units: set[str] = field(default_factory=set)  # that the files state
    decimals: set[tuple[str, str]] = field(default_factory=set)  # a file's name and a mark found in it
    rows: dict[str, int] = field(default_factory=dict)  # by file
    sources: dict[Path, Source] = field(default_factory=dict)
    roles: list[tuple[str, str, str, str]] = field(default_factory=list)  # column, role, reason and key
    notes: dict[str, None] = field(default_factory=dict)
    notices: dict[Notice, None] = field(default_factory=dict)  # a set that keeps its order
    pins: dict[str, str] = field(default_factory=dict)  # the read keys that give its columns their roles
    owners: set[tuple[str, str]] = field(default_factory=set)  # ids that count within a customer, and whose
    # When the oldest and the newest record of each file were made.
    issued: set[int] = field(default_factory=set)
    readings: int = 0
    unselected: int = 0  # rows that read.where left out
    preset: str = ""  # the sentence that names a preset for its layout
    keys: KeyRange | None = None  # of its meters

    @cached_property
    def name(self) -> str:
        """Name the folder of its readings."""
        signature = (
            self.layout,
            self.parts,
            self.slots,
            self.hint,
            self.in_utc,
            self.offset,
            self.zone,
            self.cumulative,
            self.status_columns,
            self.delimiter,
        )
        return f"{key_of(repr(signature)):016x}"

    @property
    def distinct_stamps(self) -> pa.Array:
        """Return its stamps in the order of their first appearance."""
        self.stamps = [pc.unique(pa.concat_arrays(self.stamps))]
        return self.stamps[0]

    @property
    def has_short_names(self) -> bool:
        """Say whether the store names registers by their codes alone, so that corrections must too."""
        return bool(self.earlier) and not self.earlier.get("full_names")

    def warn(self, code: str, sentence: str) -> None:
        """Keep a warning for the job, once."""
        self.notices[notice(code, sentence)] = None

    def channel_key(self, channel: Channel) -> int:
        """Note a channel, and give its key."""
        self.channels[channel.key] = channel
        return channel.key

    def __add__(self, other: "FileGroup") -> "FileGroup":
        ranges = [keys for keys in (self.keys, other.keys) if keys]
        united = [name for name, value in vars(self).items() if isinstance(value, set)]
        united += ["channels", "sources", "notes", "notices"]
        stamps = self.stamps + other.stamps
        return replace(
            self,
            **{name: getattr(self, name) | getattr(other, name) for name in united},
            stamps=[pc.unique(pa.concat_arrays(stamps))] if stamps else [],
            statuses=add(self.statuses, other.statuses),
            rows=add(self.rows, other.rows),
            readings=self.readings + other.readings,
            unselected=self.unselected + other.unselected,
            keys=KeyRange(min(k.low for k in ranges), max(k.high for k in ranges)) if ranges else None,
        )
