"""The rows to cluster: complete days, or each customer's average day."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from gpujobs.compute.arrays import beside, namespace, row_sums
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Extent, Shards, add, upload, where
from gpujobs.errors import InputError
from gpujobs.profiles import calendar
from gpujobs.profiles.meter_sample import MeterSample, by_seasons, by_weeks
from gpujobs.profiles.preparation import Preparation
from gpujobs.storage.columns import (
    About,
    Census,
    DayProfiles,
    MeterSums,
    OfMeters,
    Profiles,
    census,
    owner_keys,
    owners,
    undated,
)
from gpujobs.storage.identity import lowest_keys
from gpujobs.storage.regroup import Terms, sum_and_count
from gpujobs.storage.store import ProfileTable

CALENDAR_COLUMNS = 7 + 12  # weekdays, then months
COUNTED_METERS = 50_000
M = TypeVar("M", bound=OfMeters)


@dataclass(frozen=True)
class Rows:
    shards: Shards[Profiles]
    preparation: Preparation
    interval: int
    count: int
    days_used: int
    first_date: str
    last_date: str
    dropped: dict[str, int]
    scratch: Path  # for sums by meter
    seasonal: MeterSample | None = None  # of averaged rows, which no longer have their days
    halves: MeterSample | None = None

    @cached_property
    def meters(self) -> int:
        """Count the meters, as `count_meters` does."""
        return self.count if self.preparation.unit == "customers" else count_meters(self.shards)

    @property
    def days(self) -> Shards[DayProfiles]:
        """Give the shards as days, which they are at level=day."""
        assert self.preparation.level == "day"
        return cast(Shards[DayProfiles], self.shards)


def drop(shard: M, unwanted: np.ndarray, reason: str) -> M:
    """Remove rows, and count them."""
    if not unwanted.any():
        return shard
    dropped = add(shard["about"]["dropped"], {reason: int(unwanted.sum())})
    return cast(M, {**where(shard, ~unwanted), "about": About(part=shard["about"]["part"], dropped=dropped)})


def coarsen(kwh: np.ndarray, factor: int) -> np.ndarray:
    """Add up each `factor` neighbouring slots."""
    return kwh if factor == 1 else np.einsum("ijk->ij", kwh.reshape(len(kwh), kwh.shape[1] // factor, factor))


def coarsening(own: int, wanted: int | None) -> int:
    """Say how many slots of the data make one of the wanted interval."""
    if wanted is not None and wanted % own:
        raise InputError(f"interval={wanted} cannot be made from {own}-minute data. Use a multiple of {own}.")
    return (wanted or own) // own


def _select_days(shard: DayProfiles, preparation: Preparation, factor: int) -> DayProfiles:
    shard = drop(shard, ~preparation.selects(shard["date"]), "not_selected")
    shard = drop(shard, np.isnan(np.einsum("ij->i", shard["kwh"])), "incomplete")
    return upload(shard | {"kwh": coarsen(shard["kwh"], factor)})


def selected_days(engine: Engine, table: ProfileTable, preparation: Preparation) -> Shards[DayProfiles]:
    """Give the complete days of the chosen dates and types, at the chosen interval. They are not kept."""
    return table.shards(engine).map(
        _select_days, preparation, coarsening(table.interval, preparation.interval)
    )


def calendar_flags(days: np.ndarray) -> np.ndarray:
    """Give a row a day, with a 1 under its weekday and under its month."""
    flags = np.zeros((len(days), CALENDAR_COLUMNS), np.float32)
    rows = np.arange(len(days))
    flags[rows, calendar.weekday(days)] = flags[rows, 7 + calendar.month(days)] = 1
    return flags


def periods(days: np.ndarray, period: str) -> np.ndarray:
    """Give the period that each day is averaged in: its month's first day, or 0."""
    return calendar.first_day(calendar.month_number(days)) if period == "month" else np.zeros_like(days)


def _customer_terms(shard: DayProfiles, preparation: Preparation) -> Terms:
    kwh, days = shard["kwh"], shard["date"]
    xp, flags = namespace(kwh), beside(kwh, calendar_flags(days))
    blocks = [flags, flags * xp.astype(row_sums(kwh), xp.float32)[:, None]]
    for condition in preparation.joined:
        inside = beside(kwh, calendar.in_condition(days, condition, preparation.holidays).astype(np.float32))
        blocks += [inside, kwh * inside[:, None]]
    return blocks, periods(days, preparation.period)


def _average_days(shard: MeterSums, preparation: Preparation) -> Profiles:
    by_calendar, sums = np.split(shard["sums"], [2 * CALENDAR_COLUMNS], axis=1)
    sums = sums.reshape(len(sums), len(preparation.joined), -1)
    kwh = (sums[:, :, 1:] / np.maximum(sums[:, :, :1], 1)).reshape(len(sums), -1).astype(np.float32)
    names = undated(shard) if preparation.period == "all" else owners(shard)
    rows = Profiles(**names, kwh=kwh, calendar=by_calendar.astype(np.float32))
    return upload(drop(rows, (sums[:, :, 0] == 0).any(axis=1), "customers_lacking_a_day_type"))


class NoRows(InputError):
    """The input has nothing to cluster or label."""

    def __init__(self, message: str, dropped: dict[str, int] | None = None) -> None:
        super().__init__(message)
        self.dropped = dropped or {}


def _none_left(ends: Extent, dropped: dict[str, int]) -> InputError:
    reasons = ", ".join(f"{n:,} {reason.replace('_', ' ')}" for reason, n in dropped.items())
    span = (
        f" of readings from {calendar.iso_date(int(ends.low))} to {calendar.iso_date(int(ends.high))}"
        if ends
        else ""
    )
    return NoRows(
        f"No rows are left ({reasons}){span}. Widen days, season, start and end, or fill gaps with "
        "gpujobs ingest.",
        dropped,
    )


@dataclass(frozen=True)
class _Tally:
    preparation: Preparation
    halved: bool

    def __call__(self, shard: DayProfiles) -> tuple[Census, MeterSample, MeterSample | None]:
        halves = by_weeks(shard, self.preparation) if self.halved else None
        return census(shard), by_seasons(shard, self.preparation), halves


def load_rows(
    engine: Engine, table: ProfileTable, preparation: Preparation, scratch: Path, with_halves: bool = False
) -> Rows:
    """Read the rows to cluster from a table, and count those that are left out."""
    selected = selected_days(engine, table if preparation.level == "day" else table.by_meter(), preparation)
    shards: Shards[Profiles]
    seasonal = halves = None
    if preparation.level == "day":
        shards = selected.keep()
        count, dropped, ends = shards.total(census)
        days = count
    else:  # the days are read once, and not kept
        tally = _Tally(preparation, with_halves)
        sums, counted = sum_and_count([selected], scratch, tally, _customer_terms, preparation)
        (days, dropped, ends), seasonal, halves = counted
        shards = sums.map(_average_days, preparation).keep()
        count, lacking, _ = shards.total(census) if days else (0, {}, ends)
        dropped = dropped | lacking
    if not count:
        raise _none_left(table.dates or table.shards(engine).total(census)[2], dropped)
    first, last = calendar.iso_date(int(ends.low)), calendar.iso_date(int(ends.high))
    return Rows(
        shards,
        preparation,
        preparation.interval or table.interval,
        count,
        days,
        first,
        last,
        dropped,
        scratch,
        seasonal,
        halves,
    )


def _lowest_keys(*keys: np.ndarray) -> np.ndarray:
    return np.unique(np.concatenate(keys))[:COUNTED_METERS]


def _meter_sketch(shard: OfMeters) -> np.ndarray:
    return lowest_keys(owner_keys(shard), COUNTED_METERS)


def count_meters(shards: Shards[OfMeters]) -> int:
    """Count the meters: exactly up to COUNTED_METERS, and above that to about 0.5% from the lowest hashes."""
    lowest = shards.fold(_lowest_keys, _meter_sketch)
    return len(lowest) if len(lowest) < COUNTED_METERS else round((len(lowest) - 1) * 2**64 / int(lowest[-1]))
