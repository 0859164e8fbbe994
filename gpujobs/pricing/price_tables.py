"""From a table of prices or demand to curves on the readings' clock."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing import timezones
from gpujobs.ingestion.parsing.dates import parse_clock, split_range
from gpujobs.ingestion.parsing.vocabulary import flow_in, means, plain_words
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.bands import read_bands
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.ingestion.side_tables.table import SideTable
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
from gpujobs.storage.files import find_files
from gpujobs.units import MINUTES_PER_DAY, SECONDS_PER_DAY

MARKET_CLOCKS = {"settlementdate": "UTC+10"}  # by the name of a market's column of stamps: Australia's


def _column(table: SideTable, meaning: str, given: str | None) -> str:
    if given is not None:
        return table.column(given)
    timing = ("when", "period", "start", "end", "calendar")
    numeric = [
        name
        for name in table.columns
        if table.looks_numeric(name)
        and (means(name, meaning) or not (means(name, *timing) or plain_words(name) == "to"))
    ]
    stated = [name for name in numeric if meaning == "price" and table.states(name, "per_energy")]
    found = [name for name in numeric if means(name, meaning)] or stated or numeric
    if len(found) != 1:
        raise InputError(
            f"{table.source}: which of {', '.join(found or table.columns)} is the {meaning}? Set "
            f"tables.{meaning}=NAME."
        )
    return found[0]


def _unit(table: SideTable, column: str) -> str:
    """Return all the words of a table that may state a column's unit."""
    words = [table.title(column), *table.units_above(column)]
    for name in filter(None, (table.find("currency"), table.unit_column)):
        if len(cells := set(table.text(name)) - {""}) > 1:
            raise InputError(
                f"{table.source}: {name} has {' and '.join(sorted(cells)[:2])}. Keep the rows of one unit."
            )
        words += cells
    return " ".join(words)


def _one_day(table: SideTable, column: str, stamp: str | None) -> np.ndarray:
    """Read a table with a row for each slot of one day."""
    values = table.numbers(column)
    order = np.arange(len(values))
    others = [name for name in table.columns if name != column]
    timed = [
        name
        for name in others
        if means(name, "when", "period", "start", "end") or parse_clock(table.text(name)[0])
    ]
    numbered = not timed or table.is_numeric(timed[0])
    if timed and numbered:
        order = table.numbers(timed[0])
    elif timed:
        clocks = [parse_clock(split_range(text)[0], True) for text in table.text(timed[0])]
        order = np.array([clock.seconds if clock else np.nan for clock in clocks])
        midnight_is_last = len(order) > 2 and order[-1] == 0 < order[0] < order[1]
        order = (order - 1) % SECONDS_PER_DAY if stamp == "end" or (not stamp and midnight_is_last) else order
    steps = np.diff(np.sort(order))
    whole = (
        np.all(steps * len(values) == SECONDS_PER_DAY)
        if not numbered
        else len(values) == 1
        or len(values) % 24 == 0
        or np.all(steps == 1)
        or np.all(steps * len(values) == 24)
    )
    if (
        MINUTES_PER_DAY % len(values)
        or np.isnan(values).any()
        or not (whole and np.all(steps == steps[:1]) and steps.all())
    ):
        raise InputError(
            f"{table.source} has no dates, so it must be one whole day: evenly spaced rows, each with "
            f"a {column}; or bands, with columns start and end."
        )
    return values[np.argsort(order)]


@dataclass
class PriceReader:
    """Reads tables onto the clock of the readings, and collects what a user should know of that."""

    read: ReadSettings
    zone: str | None = None  # of the readings, if it is known
    dates: tuple[int, int] | None = None  # the readings' first and last
    follows_changes: bool = False  # the readings are known to skip and repeat an hour with their zone
    notes: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def _warn(self, table: SideTable, code: str, sentence: str) -> None:
        self.notices.append(notice(code, sentence, table.name))

    def _bands(self, table: SideTable, prices: np.ndarray, clock: str | None) -> Curves:
        """Return a tariff by month and weekday, or by date if its clock is not the readings'."""
        days = prices.reshape(12 * 7, -1)
        if (days == days[0]).all():
            curves = Curves(days[:1])
        else:
            curves = Curves(days, weekly=True)
        if not clock:
            return curves
        if not self.zone or not self.dates:
            raise InputError(
                f"{table.source} is on the clock {clock}, and the readings' clock is not known. Set "
                "read.timezone."
            )
        dates = np.arange(self.dates[0] - 1, self.dates[1] + 2)
        step = MINUTES_PER_DAY // days.shape[1]
        wall = np.arange(dates[0] * MINUTES_PER_DAY, (dates[-1] + 1) * MINUTES_PER_DAY, step)
        instants = np.arange(wall[0], wall[-1], step)
        own = instants + timezones.offsets_at(instants * 60, timezones.zone_named(clock)) // 60
        values = curves.values[curves.positions(own // MINUTES_PER_DAY), own % MINUTES_PER_DAY // step]
        spans = Spans(instants, np.full(len(own), step), (own - instants).astype(float), values)
        return self._dated(as_days(spans, self.zone, table.source))

    def _spans(self, table: SideTable, files: str, key: str, read: ReadSettings) -> Spans:
        dated = [name for name in table.columns if name != read.value and table.looks_dated(name)]
        ends = [name for name in dated if means(name, "end") or re.search(r"\bto\b", plain_words(name))]
        only_dates = len(table.columns) < 6 and not any(
            parse_clock(cells[0]) for cells in table.columns.values()
        )
        if (
            len(dated) == 2
            and ends == dated[1:]
            and only_dates
            and (spans := _validities(table, dated, read))
        ):
            return spans
        try:
            spans, assumed = read_spans(find_files(files, key), read)
        except InputError as error:
            raise InputError(str(error).replace("read.stamp", "tables.stamp")) from error
        for found in assumed:
            if found.key == "read.stamp":  # prices have a key of their own
                found = replace(found, text=found.text.replace(found.key, "tables.stamp"), key="tables.stamp")
            self.notices.append(found.about(table.name, f"{table.name}: "))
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

    def curves(
        self,
        name: str,
        key: str,
        meaning: str,
        column: str | None = None,
        stamp: str | None = None,
        clock: str | None = None,
    ) -> Curves:
        """Read a column of prices or demand: by time, as one day, or as the bands of a tariff."""
        given = self.read
        read = ReadSettings(
            date_order=given.date_order, decimal=given.decimal, encoding=given.encoding, stamp=stamp
        )
        table = read_side_table(name, key, read, ("when", "period", "start", "end", meaning))
        column = _column(table, meaning, column)
        dated = [header for header in table.columns if header != column and table.looks_dated(header)]
        if dated or table.split_date:
            market = None
            if self.zone:
                market = next(filter(None, (MARKET_CLOCKS.get(header.lower()) for header in dated)), None)
            own = clock or market or given.clock or ("UTC" if given.utc else None)
            flow = "export" if flow_in(column) == "export" else "import"
            read = replace(read, timezone=self.zone, clock=own, value=column, flow=flow, meter="none")
            read = replace(read, unit="kw", cumulative=False, multiplier="1", invalid="none")
            curves = self._dated(self._on_the_clock(table, self._spans(table, name, key, read)))
        elif (bands := read_bands(table, column)) is not None:
            curves = self._bands(table, bands, clock)
        else:
            day = _one_day(table, column, stamp)
            curves = self._bands(table, np.tile(day, (12, 7, 1)), clock)
        self.notices += table.notices
        return replace(
            curves, unit=_unit(table, column), zone=self.zone if self.follows_changes else curves.zone
        )


def _validities(table: SideTable, columns: list[str], read: ReadSettings) -> Spans | None:
    """Read prices that each hold from a start to an end, for any time. Give None if all are equally short."""
    table = replace(table, settings=read)
    filled = table.text(columns[1]) != ""
    (start, offset), (end, later) = (table.times(name, filled, columns) for name in columns)
    if not filled.all():
        raise table.error(int(np.argmin(filled)), columns[1], "the end of its price")
    start, end = (
        np.ceil((times - np.nan_to_num(ahead)) / 60).astype(np.int64)
        for times, ahead in ((start, offset), (end, later))
    )
    end += (end % 5 == 4) & (end - start > 4)  # 23:59
    if (end - start).max() <= 2 * 60:
        return None
    whole_days = not (np.append(start, end) % MINUTES_PER_DAY).any()
    end += MINUTES_PER_DAY * (whole_days and not np.isin(end, start).any())  # an end that is the last day
    if (bad := end <= start).any():
        raise table.error(int(bad.argmax()), columns[1], "an end that is after the start")
    if (offset == 0).all() and not read.timezone:
        raise InputError(
            f"{table.source} has times in UTC, and days are local. Set read.timezone, such as Europe/Madrid "
            "or UTC."
        )
    return Spans(start, end - start, offset / 60, table.numbers(str(read.value))[filled])


def read_curves(
    name: str, key: str, meaning: str, column: str | None, stamp: str | None, read: ReadSettings
) -> Curves:
    """Read a column of a table of prices or demand, on the clock of `read.timezone`."""
    return PriceReader(read, read.timezone).curves(name, key, meaning, column, stamp)
