"""From a table of prices or demand to curves on the readings' clock."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing import timezones
from gpujobs.ingestion.parsing.dates import parse_clock, split_range
from gpujobs.ingestion.parsing.vocabulary import flow_in
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.bands import (
    band_ends,
    has_date,
    is_time_of_day,
    read_bands,
    validity_columns,
)
from gpujobs.ingestion.side_tables.faulty_values import check_levels, without_codes
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.ingestion.side_tables.price_columns import (
    account_for_columns,
    charge_in,
    check_one_charge,
    find_column,
    role_of,
    unit_of,
)
from gpujobs.ingestion.side_tables.price_grids import unfolded
from gpujobs.ingestion.side_tables.table import SideTable
from gpujobs.ingestion.side_tables.tariff_lines import NO_END, NO_START
from gpujobs.ingestion.side_tables.time_series import (
    Series,
    Spans,
    as_days,
    fill_skipped_hours,
    read_spans,
    skipped_hours,
)
from gpujobs.notices import Notice, notice
from gpujobs.pricing.prices import Curves
from gpujobs.profiles.calendar import DaysOff
from gpujobs.storage.files import find_files
from gpujobs.units import MINUTES_PER_DAY, SECONDS_PER_DAY

OPEN_END = 3650 * SECONDS_PER_DAY  # how long a price without an end holds, if the readings' dates are unknown
MARKET_CLOCKS = {"settlementdate": "UTC+10"}  # by the name of a market's column of stamps: Australia's


class TableKeys(NamedTuple):
    """What the user has said of one table."""

    column: str | None = None
    stamp: str | None = None
    timezone: str | None = None
    unit: str | None = None
    column_key: str = "tables.price"  # the settings that messages name
    stamp_key: str = "tables.stamp"
    known: Collection[str] | None = ()  # further columns that need no warning; None is all
    billed: Collection[str] = ()  # the charges that its tariff has, whose columns need none either
    is_export: bool = False  # its prices are paid for export


def _slot_order(table: SideTable, name: str, stamp: str | None) -> tuple[np.ndarray, bool]:
    """Return the position in the day of each row, and say whether the rows are evenly spread over it."""
    count = len(table.rows)
    if table.is_numeric(name):
        order = table.numbers(name)
        steps = np.diff(np.sort(order))
        fills_a_day = count % 24 == 0 or np.all(steps == 1) or np.all(steps * count == 24)
        return order, bool(fills_a_day and np.all(steps == steps[:1]) and steps.all())
    clocks = [parse_clock(split_range(text)[0], True) for text in table.text(name)]
    order = np.array([clock.seconds if clock else np.nan for clock in clocks])
    midnight_is_last = count > 2 and order[-1] == 0 < order[0] < order[1]
    if stamp == "end" or (not stamp and midnight_is_last):
        order = (order - 1) % SECONDS_PER_DAY
    return order, bool(np.all(np.diff(np.sort(order)) * count == SECONDS_PER_DAY))


def _one_day(
    table: SideTable, column: str, others: list[str], stamp: str | None
) -> tuple[np.ndarray, list[str]]:
    """Read a table with one row per slot of a day. Also return the column of its times, if it has one."""
    values = table.numbers(column)
    timed = [name for name in others if is_time_of_day(table, name)][:1]
    order, is_even = np.arange(len(values)), True
    if timed:
        order, is_even = _slot_order(table, timed[0], stamp)
    if MINUTES_PER_DAY % len(values) or np.isnan(values).any() or not is_even:
        raise InputError(
            f"{table.source} has no dates, so it must be one whole day: evenly spaced rows, each with "
            f"a {column}; or bands, with columns start and end."
        )
    if len(values) > 1 and len(values) % 24 and np.ptp(order) == len(values) - 1:
        table.warn(
            "rows_as_a_day",
            f"Its {len(values)} rows are taken as equal parts of one whole day. To be sure, add columns "
            "start and end.",
        )
    return values[np.argsort(order)], timed


def _slots_as_bands(table: SideTable, others: list[str], stamp: str | None) -> SideTable:
    """Rewrite the slots as ranges if each has several rows, as in a price for every month and hour."""
    if table.split_date or any(map(table.looks_dated, others)):
        return table
    timed = [name for name in others if is_time_of_day(table, name)]
    if len(timed) != 1 or band_ends(table, others)[0]:
        return table
    slot_of, slots = pd.factorize(table.text(timed[0]))
    if len(slots) == len(slot_of) or len(slots) % 24 or MINUTES_PER_DAY % len(slots):
        return table
    order, is_even = _slot_order(table.where(~pd.Index(slot_of).duplicated()), timed[0], stamp)
    if not is_even:
        return table
    edges = [
        f"{m // 60:02}:{m % 60:02}" for m in range(0, MINUTES_PER_DAY + 1, MINUTES_PER_DAY // len(slots))
    ]
    ranges = np.array([f"{start}-{end}" for start, end in pairwise(edges)], object)
    return replace(table, columns=table.columns | {timed[0]: ranges[order.argsort().argsort()][slot_of]})


def _check_row_order(table: SideTable, others: list[str]) -> None:
    """Refuse to take the order of the rows as the time of day, if a column may say what else they are."""
    for name in others:
        role = role_of(table, name)
        varies = len(set(table.text(name))) > 1
        numbers_slots = role == "label" and table.is_numeric(name) and len(table.rows) % 24 == 0
        if varies and role != "load" and not numbers_slots:
            raise InputError(
                f"{table.source} has no times, and the meaning of its column {name} is not known. Add "
                "columns start and end, days or months. For other kinds of charge, use the job bills."
            )


@dataclass
class PriceReader:
    """Reads tables onto the clock of the readings, and collects what a user should know of that."""

    read: ReadSettings
    zone: str | None = None  # of the readings, if it is known
    dates: tuple[int, int] | None = None  # the readings' first and last
    follows_changes: bool = False  # the readings are known to skip and repeat an hour with their zone
    holidays: str | None = None
    weekend: Sequence[str] | None = None
    notes: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def _warn(self, table: SideTable, code: str, sentence: str) -> None:
        self.notices.append(notice(code, sentence, table.name))

    @property
    def days_off(self) -> DaysOff:
        """Return the public holidays and the weekend by which bands are read."""
        return DaysOff.of(self.holidays, self.weekend)

    def _from_clock(self, table: SideTable, curves: Curves, clock: str | None) -> Curves:
        """Return bands as they are, or by date if their clock is not the readings'."""
        if not clock:
            return curves
        if not self.zone or not self.dates:
            raise InputError(
                f"{table.source} is on the clock {clock}, and the readings' clock is not known. Set "
                "read.timezone."
            )
        dates = np.arange(self.dates[0] - 1, self.dates[1] + 2)
        step = MINUTES_PER_DAY // curves.values.shape[1]
        wall = np.arange(dates[0] * MINUTES_PER_DAY, (dates[-1] + 1) * MINUTES_PER_DAY, step)
        instants = np.arange(wall[0], wall[-1], step)
        own = instants + timezones.offsets_at(instants * 60, timezones.zone_named(clock)) // 60
        own_dates, day = np.unique(own // MINUTES_PER_DAY, return_inverse=True)
        values = curves.on(own_dates)[day, own % MINUTES_PER_DAY // step]
        spans = Spans(instants, np.full(len(own), step), (own - instants).astype(float), values)
        return self._dated(as_days(spans, self.zone, table.source))

    def _spans(self, table: SideTable, files: str, key: str, read: ReadSettings, stamp_key: str) -> Spans:
        columns = validity_columns(table, [name for name in table.columns if name != read.value])
        has_clocks = any(parse_clock(cells[0]) for cells in table.columns.values())
        if len(columns) == 2 and not has_clocks and (spans := _validities(table, columns, read, self.dates)):
            return spans
        paths = find_files(files, key)
        try:
            spans, assumed = read_spans(paths, read, stamp_key)
        except InputError:
            # Any other fault comes back here. The reader's own message names a key of the readings.
            read_spans(paths, replace(read, stamp=read.stamp or "start"), stamp_key)
            raise InputError(
                f"{table.source} does not show whether its stamps mark the start or the end of their "
                f"interval. Set {stamp_key}=start or {stamp_key}=end."
            ) from None
        self.notices += [found.about(table.name, f"{table.name}: ") for found in assumed]
        return spans

    def _on_the_clock(self, table: SideTable, spans: Spans) -> Series:
        """Lay spans out on the readings' clock, and say what had to be assumed for that."""
        zoned = not np.isnan(spans.offset).all()
        series = as_days(spans, self.zone, table.source)
        advice = "If they are on another, set tables.timezone"
        if zoned and not self.zone:
            self._warn(
                table,
                "readings_clock_assumed",
                f"The readings' clock is not known, and is taken to be that of {table.name}. If it is not, "
                "set read.timezone.",
            )
        elif zoned:
            self.notes.append(f"{table.name} is matched to the readings by instant.")
        elif not self.zone:
            self.notes.append(f"{table.name} and the readings state no clock, and are taken to share one.")
        elif self.follows_changes and any(
            np.isfinite(series.values[row, : slots.stop]).all()
            for row, slots in skipped_hours(series, self.zone)
        ):
            standard = timezones.standard_offset(self.zone) // 60
            self._warn(
                table,
                "prices_in_standard_time",
                f"{table.name} has values in an hour that {self.zone} skips, and is taken to keep standard "
                f"time all year. {advice}.",
            )
            shifted = spans._replace(
                start=spans.start - standard, offset=np.full(len(spans.start), float(standard))
            )
            return as_days(shifted, self.zone, table.source)
        else:
            self._warn(
                table,
                "prices_clock_assumed",
                f"{table.name} states no clock, and its times are taken to be on the readings' "
                f"({self.zone}). {advice}.",
            )
        return series

    def _dated(self, series: Series) -> Curves:
        zones = (self.zone,) if self.zone else timezones.USUAL_ZONES
        skipping = next((zone for zone in zones if fill_skipped_hours(series, zone)), None)
        return Curves(series.values, series.dates if len(series.dates) > 1 else None, zone=skipping)

    def _series(self, table: SideTable, name: str, key: str, read: ReadSettings, keys: TableKeys) -> Curves:
        """Read a table with a value for each date and time."""
        market = None
        if self.zone:
            market = next(filter(None, (MARKET_CLOCKS.get(header.lower()) for header in table.columns)), None)
        own = keys.timezone or market or self.read.clock or ("UTC" if self.read.utc else None)
        flow = "export" if flow_in(str(read.value)) == "export" else "import"
        read = replace(read, timezone=self.zone, clock=own, flow=flow, meter="none")
        read = replace(read, unit="kw", cumulative=False, multiplier="1", invalid="none")
        spans = self._spans(table, name, key, read, keys.stamp_key)
        spans = spans._replace(value=without_codes(table, str(read.value), spans.value))
        series = self._on_the_clock(table, spans)
        check_levels(table, str(read.value), series)
        return self._dated(series)

    def curves(self, name: str, key: str, meaning: str, keys: TableKeys) -> Curves:
        """Read a column of prices or demand: by time, as one day, or as the bands of a tariff."""
        given = self.read
        read = ReadSettings(
            date_order=given.date_order, decimal=given.decimal, encoding=given.encoding, stamp=keys.stamp
        )
        table = read_side_table(name, key, read, ("when", "period", "start", "end", meaning))
        is_tariff = meaning == "price" and key != "fit"
        grid = unfolded(table) if is_tariff and keys.column is None else None
        table = grid or table
        column = find_column(table, meaning, keys.column, keys.column_key, keys.is_export)
        others = [header for header in table.columns if header != column and not charge_in(header)]
        if is_tariff:
            check_one_charge(table, column)
            table = _slots_as_bands(table, others, keys.stamp)
        if bands := read_bands(table, column, others, self.days_off.weekend):
            lines, timing = bands
            # A table with first dates alone lists whole versions, and one may be a flat rate.
            first, last = lines.valid.T
            min_version_lines = 1 if ((first > NO_START) & (last == NO_END)).all() else 2
            schedule = lines.schedule(True, min_version_lines)
            if text := lines.never_used(schedule):
                self._warn(table, "price_never_applies", text)
            curves = self._from_clock(table, Curves.of(schedule, self.days_off), keys.timezone)
        elif table.split_date or any(map(table.looks_dated, others)):
            if grid:
                raise InputError(
                    f"{table.source} has several prices in each dated row. Give one row for each time, with "
                    "its timestamp and its price."
                )
            curves = self._series(table, name, key, replace(read, value=column), keys)
            timing = table.split_date + [
                header for header in others if table.looks_dated(header) or is_time_of_day(table, header)
            ]
        else:
            if is_tariff and not any(is_time_of_day(table, header) for header in others):
                _check_row_order(table, [header for header in table.columns if header != column])
            day, timing = _one_day(table, column, others, keys.stamp)
            curves = self._from_clock(table, Curves(day[None]), keys.timezone)
        if is_tariff:
            known = [header for header in table.columns if charge_in(header) in keys.billed]
            known += filter(None, map(table.find, keys.known or ()))
            if keys.known is None or (keys.is_export and charge_in(column) == "export"):
                known = list(table.columns)  # the column was picked out from these
            self.notes.append(account_for_columns(table, column, timing, known))
        self.notices += table.notices
        zone = self.zone if self.follows_changes else curves.zone
        return replace(curves, unit=keys.unit or unit_of(table, column), zone=zone)


def _validities(
    table: SideTable, columns: list[str], read: ReadSettings, dates: tuple[int, int] | None
) -> Spans | None:
    """Read prices that each hold from one timestamp to another. Return None if all are equally short.

    A price without an end holds to the last of `dates`.
    """
    table = replace(table, settings=read)
    has_end = has_date(table, columns[1])
    start, offset = table.times(columns[0], None, columns)
    end = np.maximum(start, dates[1] * SECONDS_PER_DAY if dates else start + OPEN_END) + 2 * SECONDS_PER_DAY
    later = offset.copy()
    if has_end.any():
        end[has_end], later[has_end] = table.times(columns[1], has_end, columns)
    start, end = (
        np.ceil((times - np.nan_to_num(ahead)) / 60).astype(np.int64)
        for times, ahead in ((start, offset), (end, later))
    )
    end += (end % 5 == 4) & (end - start > 4)  # 23:59
    if (end - start).max() <= 2 * 60:
        return None
    if (bad := end <= start).any():
        raise table.error(int(bad.argmax()), columns[1], "an end that is after the start")
    if (offset == 0).all() and not read.timezone:
        raise InputError(
            f"{table.source} has times in UTC, and days are local. Set read.timezone, such as Europe/Madrid "
            "or UTC."
        )
    return Spans(start, end - start, offset / 60, table.numbers(str(read.value)))
