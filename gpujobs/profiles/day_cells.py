"""Sums of each customer's days in cells, which also give the mean days.

Every day is added to one of a few groups, which are resampled to measure the noise in a mean day. For typical
days, it is also added to the cell of its season and day type.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

import numpy as np

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.sums import group_sums
from gpujobs.compute.shards import Shards, take, where
from gpujobs.profiles import calendar
from gpujobs.profiles.preparation import Preparation
from gpujobs.storage.columns import DayProfiles, MeterSums, meter_keys_of
from gpujobs.storage.shuffle.by_meter import MIN_RUN_CELLS, Terms, sum_and_count
from gpujobs.storage.store.table import ProfileTable

GROUPS = 8  # no multiple of 7, so that each group has every weekday
FIRST_KIND = -(2**30)  # the cell of the first kind of day, far below any date
T = TypeVar("T")


class DayCells(NamedTuple):
    sums: Shards[MeterSums]  # "date" is the period plus the group, or else FIRST_KIND plus the kind of day
    load: dict[int, np.ndarray]  # all meters' kWh per slot, by date; empty without the kinds of day


class _InCells(DayProfiles):
    terms: list[Array]
    cell: np.ndarray
    peak: np.ndarray
    is_copy: bool


def _group_of(dates: np.ndarray) -> np.ndarray:
    return dates % GROUPS


def _in_cells(
    blocks: Iterable[DayProfiles],
    terms_of: Callable[..., Terms],
    preparation: Preparation,
    by_group: bool,
    by_kind: bool,
) -> Iterator[_InCells]:
    for block in blocks:
        terms, period = terms_of(block, preparation)
        if len(preparation.joined) > 1:  # so that the last terms are always those of all days
            terms = [*terms, np.ones(len(period)), block["kwh"]]
        peak = block["kwh"][np.arange(len(period)), block["kwh"].argmax(axis=1)]  # quicker than max
        cell = period + _group_of(block["date"])
        grouped = cast(_InCells, {**block, "terms": terms, "cell": cell, "peak": peak, "is_copy": False})
        if by_group:
            yield grouped
        if by_kind:
            yield grouped | {"cell": FIRST_KIND + preparation.kind_of(block["date"]), "is_copy": True}


def _terms(block: _InCells) -> Terms:
    return block["terms"], block["cell"]


def _tally(
    about_days: Callable[[DayProfiles], T], block: _InCells
) -> tuple[T | None, dict[int, np.ndarray] | None]:
    if block["is_copy"]:
        dates, date_of_row = np.unique(block["date"], return_inverse=True)
        return None, dict(zip(dates.tolist(), group_sums(block["kwh"], date_of_row, len(dates)), strict=True))
    days = {name: column for name, column in block.items() if name in DayProfiles.__annotations__}
    return about_days(cast(DayProfiles, days)), None


def sum_in_cells(
    table: ProfileTable,
    days_of: Callable[[ProfileTable], Shards[DayProfiles]],
    scratch: Path,
    about_days: Callable[[DayProfiles], T],
    terms_of: Callable[..., Terms],
    preparation: Preparation,
    by_kind: bool,
) -> tuple[DayCells, T]:
    """Add up each meter's terms by cell, and `about_days` over all days.

    If a row group has many meters, all their cells do not fit in memory, and each day would be spilled. The
    dates are then read cell by cell, which takes one scan for the groups and another for the kinds.
    """

    def scan(days: ProfileTable, groups: bool = False, kinds: bool = False) -> Shards[_InCells]:
        return days_of(days).blocks().read_blocks(_in_cells, terms_of, preparation, groups, kinds)

    if table.meters_per_group * (GROUPS + len(calendar.DAY_TYPES)) <= MIN_RUN_CELLS:
        scans = [scan(table.by_meter(), groups=True, kinds=by_kind)]
    else:
        scans = [scan(table.by_meter(_group_of), groups=True)]
        if by_kind:
            scans.append(scan(table.by_meter(preparation.kind_of), kinds=True))
    sums, (about, load) = sum_and_count(scans, scratch, partial(_tally, about_days), _terms)
    return DayCells(sums, load or {}), cast(T, about)


def group_cells(shard: MeterSums, preparation: Preparation) -> tuple[MeterSums, np.ndarray, MeterSums]:
    """Return the cells of the groups, the row that each belongs to, and the sums of those rows.

    A row is one meter in one period.
    """
    cells = where(shard, shard["date"] > FIRST_KIND // 2)
    period = np.zeros_like(cells["date"])
    if preparation.period == "month":
        period = calendar.first_day(calendar.month_number(cells["date"]))
    keys = meter_keys_of(cells) + period.astype(np.uint64)
    is_first = np.append(True, keys[1:] != keys[:-1])
    first = np.flatnonzero(is_first)
    row_of_cell = np.cumsum(is_first) - 1
    sums = group_sums(cells["sums"], row_of_cell, len(first))
    rows = take(cells, first) | {"date": period[first], "key": keys[first], "sums": sums}
    return cells, row_of_cell, cast(MeterSums, rows)


def whole_periods(shard: MeterSums, preparation: Preparation) -> MeterSums:
    """Add up the groups into one row per meter and period."""
    return group_cells(shard, preparation)[2]


def kind_cells(shard: MeterSums, slots: int) -> MeterSums:
    """Return the cells of the kinds of day. "date" is the kind, and the sums are the days and their kWh."""
    cells = where(shard, shard["date"] < FIRST_KIND // 2)
    kind = cells["date"] - FIRST_KIND
    key = meter_keys_of(cells) + kind.astype(np.uint64)
    return cast(MeterSums, cells | {"date": kind, "key": key, "sums": cells["sums"][:, -1 - slots :]})
