"""The columns of shards whose rows belong to meters."""

from typing import NotRequired, TypedDict, TypeVar, cast

import numpy as np
import pyarrow as pa
from typing_extensions import ReadOnly

from gpujobs.compute.arrays import Array
from gpujobs.compute.columns import Keyed
from gpujobs.compute.shards import Extent, add, row_count, where


class About(TypedDict):
    part: int  # the shard's number, which names the files that it writes
    dropped: dict[str, int]  # the number of dropped rows, by reason


class KwhRows(Keyed):
    kwh: Array  # float32 [row, slot]


class OfMeters(Keyed):
    meter: pa.Array  # the ids, as text
    date: ReadOnly[NotRequired[np.ndarray]]  # int32 days since 1970; a customer's average day has none
    about: About


class Dated(OfMeters):
    date: ReadOnly[np.ndarray]


class Profiles(OfMeters, KwhRows):
    """Days, or customers' average days."""

    calendar: NotRequired[np.ndarray]  # of an average: its days, then their kWh, by weekday and month


class DayProfiles(Profiles):
    date: ReadOnly[np.ndarray]


class MeterSums(Dated):
    """One row per meter and period, whose number is in "date". The ids are a dictionary, in key order."""

    sums: np.ndarray  # float64
    peak: NotRequired[np.ndarray]  # the maximum of the rows' own column of this name


M = TypeVar("M", bound=OfMeters)


def kwh_rows(shard: KwhRows) -> KwhRows:
    """Keep only the keys and the kWh."""
    return KwhRows(key=shard["key"], kwh=shard["kwh"])


def meter_keys_of(shard: OfMeters) -> np.ndarray:
    """Return the key of each row's meter. A row's key is its meter's key plus its date."""
    if "date" in shard:
        return shard["key"] - shard["date"].astype(np.uint64)
    return shard["key"]


def undated(shard: OfMeters) -> OfMeters:
    """Keep only each row's key and meter."""
    return OfMeters(key=shard["key"], meter=shard["meter"], about=shard["about"])


def meter_keys(shard: OfMeters) -> OfMeters:
    """Keep only the columns that identify a row: its key, its meter and any date."""
    if "date" in shard:
        return {**undated(shard), "date": shard["date"]}
    return undated(shard)


def drop(shard: M, unwanted: np.ndarray, reason: str) -> M:
    """Remove rows, and count them under a reason."""
    if not unwanted.any():
        return shard
    dropped = add(shard["about"]["dropped"], {reason: int(unwanted.sum())})
    return cast(M, {**where(shard, ~unwanted), "about": About(part=shard["about"]["part"], dropped=dropped)})


ShardSummary = tuple[int, dict[str, int], Extent]


def shard_summary(shard: OfMeters) -> ShardSummary:
    """Return a shard's number of rows, its dropped rows by reason, and its range of dates."""
    return row_count(shard), shard["about"]["dropped"], Extent.of(shard.get("date", np.empty(0)))
