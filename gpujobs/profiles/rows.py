"""The rows to cluster: complete days, or each customer's average day."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar, cast

import numpy as np

from gpujobs.compute.arrays import namespace, on_device_of, row_sums
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Shards, where
from gpujobs.errors import InputError
from gpujobs.profiles import calendar
from gpujobs.profiles.day_cells import DayCells, sum_in_cells, whole_periods
from gpujobs.profiles.meter_sample import MeterSample, by_seasons, by_weeks, highest_halved_key, whole_meters
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.tally import Tally
from gpujobs.storage.columns import (
    DayProfiles,
    M,
    MeterSums,
    OfMeters,
    Profiles,
    drop,
    meter_keys,
    shard_summary,
    undated,
)
from gpujobs.storage.shuffle.by_meter import MeterFile, Terms, sum_and_count
from gpujobs.storage.store.table import ProfileTable
from gpujobs.units import MINUTES_PER_DAY

CALENDAR_COLUMNS = 7 + 12  # weekdays, then months
MAX_KEPT_ROWS = 700_000  # of an input that is read once and held
R = TypeVar("R")
P = ParamSpec("P")


@dataclass(frozen=True)
class Rows:
    """All the rows of an input, or a sample of them. Each pass over a large input is a scan.

    The counts come from the first scan that reports them to `record`. Before that, they take a scan.
    """

    shards: Shards[Profiles]
    preparation: Preparation
    table: ProfileTable
    scratch: Path
    days_by_meter: Shards[DayProfiles]  # of the whole input, in the best order for sums by meter
    max_count: int  # about, and known without a scan
    share: float = 1.0  # of the input's rows that these are, about
    averaged: Tally | None = None  # the days behind averaged rows
    seasonal: MeterSample | None = None  # of averaged rows, which no longer have their days
    halves: MeterSample | None = None
    cells: DayCells | None = None  # of all the input's customers, even if the rows are a sample
    # These two are shared with copies that differ only in how the rows are normalised.
    tallies: list[Tally] = field(default_factory=list)
    meter_files: dict[bytes, MeterFile] = field(default_factory=dict)

    def record(self, tally: Tally) -> None:
        """Take the counts from a scan of all these rows, and raise NoRows if it found none."""
        self.tallies[:] = [tally]
        if not tally.rows:
            raise none_left(self.shards.engine, self.table, self.dropped)

    def sum(self, function: Callable[Concatenate[Profiles, P], R], *args: P.args, **_: P.kwargs) -> R:
        """Add up `function` over the rows, and count them in the same scan."""
        result, tally = self.shards.sum(with_tally, function, *args)
        self.record(tally)
        return result

    def by_meter(self) -> "Rows":
        """Return all the input's rows in the best order for sums by meter."""
        if self.averaged:
            return self
        return replace(self, shards=self.days_by_meter)

    @property
    def tally(self) -> Tally:
        """Return the counts of these rows."""
        if not self.tallies:
            self.record(self.shards.sum(Tally.of))
        return self.tallies[0]

    @property
    def interval(self) -> int:
        """Return the minutes per slot."""
        return self.preparation.interval or self.table.interval

    @property
    def count(self) -> int:
        """Count the rows."""
        return self.tally.rows

    @property
    def days_used(self) -> int:
        """Count the days that the rows are made from."""
        return (self.averaged or self.tally).rows

    @property
    def first_date(self) -> str:
        """Return the first date that was used."""
        return calendar.iso_date(int((self.averaged or self.tally).dates.low))

    @property
    def last_date(self) -> str:
        """Return the last date that was used."""
        return calendar.iso_date(int((self.averaged or self.tally).dates.high))

    @property
    def dropped(self) -> dict[str, int]:
        """Count the days and customers that were left out, by reason."""
        return (self.averaged.dropped if self.averaged else {}) | self.tally.dropped

    @property
    def meters(self) -> int:
        """Count the meters, as a tally does."""
        if self.preparation.unit == "customers":
            return self.count
        return self.tally.meters

    @property
    def days(self) -> Shards[DayProfiles]:
        """Return the shards as days, which they are at level=day."""
        assert self.preparation.level == "day"
        return cast(Shards[DayProfiles], self.shards)


def with_tally(shard: OfMeters, function: Callable[..., R], *args: object) -> tuple[R, Tally]:
    """Return `function(shard, *args)`, and the shard's tally."""
    return function(shard, *args), Tally.of(shard)


def coarsen(kwh: np.ndarray, factor: int) -> np.ndarray:
    """Add up each `factor` neighbouring slots."""
    if factor == 1:
        return kwh
    return np.einsum("ijk->ij", kwh.reshape(len(kwh), kwh.shape[1] // factor, factor))


def coarsening(data_interval: int, wanted: int | None) -> int:
    """Say how many slots of the data make one of the wanted interval."""
    if wanted is not None and wanted % data_interval:
        raise InputError(
            f"interval={wanted} cannot be made from {data_interval}-minute data. "
            f"Use a multiple of {data_interval}."
        )
    return (wanted or data_interval) // data_interval


def _select_days(shard: DayProfiles, preparation: Preparation, factor: int) -> DayProfiles:
    shard = drop(shard, ~preparation.selects(shard["date"]), "not_selected")
    shard = drop(shard, np.isnan(np.einsum("ij->i", shard["kwh"])), "incomplete")
    return shard | {"kwh": coarsen(shard["kwh"], factor)}


def selected_days(engine: Engine, table: ProfileTable, preparation: Preparation) -> Shards[DayProfiles]:
    """Return the complete days of the chosen dates and types, at the chosen interval. They are not kept."""
    return table.shards(engine).map(
        _select_days, preparation, coarsening(table.interval, preparation.interval)
    )


def calendar_flags(days: np.ndarray) -> np.ndarray:
    """Return one row per day, with a 1 under its weekday and under its month."""
    flags = np.zeros((len(days), CALENDAR_COLUMNS), np.float32)
    rows = np.arange(len(days))
    flags[rows, calendar.weekday(days)] = flags[rows, 7 + calendar.month(days)] = 1
    return flags


def periods(days: np.ndarray, period: str) -> np.ndarray:
    """Return the period that each day is averaged in: its month's first day, or 0."""
    if period == "month":
        return calendar.first_day(calendar.month_number(days))
    return np.zeros_like(days)


def _customer_terms(shard: DayProfiles, preparation: Preparation) -> Terms:
    kwh = shard["kwh"]
    days = shard["date"]
    xp = namespace(kwh)
    flags = on_device_of(kwh, calendar_flags(days))
    blocks = [flags, flags * xp.astype(row_sums(kwh), xp.float32)[:, None]]
    for condition in preparation.joined:
        is_inside = calendar.in_condition(days, condition, preparation.days_off)
        inside = on_device_of(kwh, is_inside.astype(np.float32))
        blocks += [inside, kwh if is_inside.all() else kwh * inside[:, None]]
    return blocks, periods(days, preparation.period)


def average_days(shard: MeterSums, preparation: Preparation, slots: int) -> Profiles:
    """Turn customers' sums into their mean days."""
    by_calendar, sums = np.split(shard["sums"], [2 * CALENDAR_COLUMNS], axis=1)
    sums = sums.reshape(len(sums), -1, 1 + slots)[:, : len(preparation.joined)]
    kwh = (sums[:, :, 1:] / np.maximum(sums[:, :, :1], 1)).reshape(len(sums), -1).astype(np.float32)
    if preparation.period == "all":
        names = undated(shard)
    else:
        names = meter_keys(shard)
    rows = Profiles(**names, kwh=kwh, calendar=by_calendar.astype(np.float32))
    return drop(rows, (sums[:, :, 0] == 0).any(axis=1), "customers_lacking_a_day_type")


class NoRows(InputError):
    """The input has nothing to cluster or label."""

    def __init__(self, message: str, dropped: dict[str, int] | None = None) -> None:
        super().__init__(message)
        self.dropped = dropped or {}


def none_left(engine: Engine, table: ProfileTable, dropped: dict[str, int]) -> InputError:
    """Return the error for an input whose rows were all left out."""
    reasons = ", ".join(f"{n:,} {reason.replace('_', ' ')}" for reason, n in dropped.items())
    span = ""
    if dates := table.dates or table.shards(engine, with_readings=False).sum(shard_summary)[2]:
        span = (
            f" of readings from {calendar.iso_date(int(dates.low))} to {calendar.iso_date(int(dates.high))}"
        )
    return NoRows(
        f"No rows are left ({reasons}){span}. Widen days, season, start and end, or fill gaps with "
        "gpujobs ingest.",
        dropped,
    )


def _about_days(
    preparation: Preparation, highest_halved: int | None, by_kind: bool, shard: DayProfiles
) -> tuple[Tally, MeterSample | None, MeterSample | None]:
    halves = None
    if highest_halved is not None:
        halves = by_weeks(whole_meters(shard, highest_halved), preparation)
    seasonal = None if by_kind else by_seasons(shard, preparation)
    return Tally.of(shard), seasonal, halves


def kept_if_small(shards: Shards[M], max_count: int) -> Shards[M]:
    """Keep shards that have at most about this many rows, if those are few."""
    if max_count <= MAX_KEPT_ROWS:
        return shards.persist()
    return shards


def _check_needs_no_dates(preparation: Preparation) -> None:
    plain = Preparation(level="customer")
    for key in ("level", "days", "period", "season", "start", "end"):
        if (value := getattr(preparation, key)) != getattr(plain, key):
            raise InputError(
                f"The input has one mean day per customer and no dates, which {key}={value} needs. Give "
                "dated readings, or use a customer's whole mean day."
            )


def load_rows(
    engine: Engine,
    table: ProfileTable,
    preparation: Preparation,
    scratch: Path,
    with_halves: bool = False,
    with_groups: bool = False,
    by_kind: bool = False,
) -> Rows:
    """Plan the reading of a table's rows. Only averaged rows take a scan at once.

    `with_groups` gives those their `cells`, and `by_kind` adds the cells of the kinds of day.
    """
    if table.is_undated:
        _check_needs_no_dates(preparation)
    by_meter = selected_days(engine, table.by_meter(), preparation)
    if preparation.level == "day":
        days = kept_if_small(selected_days(engine, table, preparation), table.rows)
        return Rows(days, preparation, table, scratch, days if days.are_kept else by_meter, table.rows)
    highest_halved = highest_halved_key(table) if with_halves else None
    about_days = partial(_about_days, preparation, highest_halved, by_kind)
    cells = None
    if with_groups:
        days_of = partial(selected_days, engine, preparation=preparation)
        cells, about = sum_in_cells(
            table, days_of, scratch, about_days, _customer_terms, preparation, by_kind
        )
        sums = cells.sums.map(whole_periods, preparation)
    else:
        sums, about = sum_and_count([by_meter], scratch, about_days, _customer_terms, preparation)
    tally, seasonal, halves = about
    if not tally.rows:
        raise none_left(engine, table, tally.dropped)
    count = tally.meters
    if preparation.period == "month":
        count = min(count * int((tally.dates.high - tally.dates.low) // 28 + 2), tally.rows)
    slots = MINUTES_PER_DAY // (preparation.interval or table.interval)
    shards = kept_if_small(sums.map(average_days, preparation, slots), count)
    return Rows(
        shards,
        preparation,
        table,
        scratch,
        by_meter,
        count,
        averaged=tally,
        seasonal=seasonal,
        halves=halves,
        cells=cells,
    )


def count_meters(rows: Rows) -> int:
    """Count the input's meters with no scan of its readings, and so before incomplete days are left out."""
    if rows.averaged or rows.shards.are_kept:
        return rows.meters
    names = rows.table.shards(rows.shards.engine, with_readings=False)
    return names.sum(_tally_selected, rows.preparation).meters


def _tally_selected(shard: DayProfiles, preparation: Preparation) -> Tally:
    return Tally.of(where(shard, preparation.selects(shard["date"])))
