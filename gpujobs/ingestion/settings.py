"""The `read` keys settle what a file leaves open, and the `clean` keys say what to do with its faults."""

import datetime as dt
import re
from dataclasses import asdict, dataclass
from functools import cache

from gpujobs.errors import InputError, check_choice, check_count, check_number
from gpujobs.options import option
from gpujobs.units import MINUTES_PER_DAY

# kWh (or kW) in one of each, and whether it is a power.
UNITS = {
    "kwh": (1.0, False),
    "wh": (1e-3, False),
    "mwh": (1e3, False),
    "gwh": (1e6, False),
    "kw": (1.0, True),
    "w": (1e-3, True),
    "mw": (1e3, True),
    "gw": (1e6, True),
    "万kwh": (1e4, False),  # Japanese and Chinese utilities count in tens of thousands
    "万kw": (1e4, True),
}


@cache
def zone_names() -> set[str]:
    """Return the names of all time zones."""
    import zoneinfo

    return zoneinfo.available_timezones()


def check_clock(key: str, clock: str | None) -> None:
    """Raise InputError unless a key's value is a time zone or an offset from UTC."""
    if clock and not re.fullmatch(r"UTC[+-](0?\d|1[0-4])(:[0-5]\d)?", clock) and clock not in zone_names():
        raise InputError(
            f"{key}={clock} is not a clock. Give a zone such as Europe/Madrid, or an offset such as UTC+10."
        )


@dataclass
class ReadSettings:
    timezone: str | None = option(
        None, "the local time zone, such as Europe/Madrid; needed for stamps in UTC"
    )
    utc: bool = option(False, "true if stamps are in UTC and do not say so")
    unit: str | None = option(None, "kWh, Wh, MWh, GWh, kW, W, MW or GW")
    stamp: str | None = option(None, "start or end: which end of its interval a stamp marks")
    flow: str = option("import", "import, export or net (import less export)")
    date_order: str | None = option(None, "dmy, mdy or ymd")
    decimal: str | None = option(None, "point or comma")
    interval: int | None = option(None, "minutes that a reading covers")
    cumulative: bool | None = option(None, "true for a register that only rises")
    encoding: str | None = option(None, "the encoding of text that is not UTF-8 or UTF-16; null is cp1252")
    meter: str | None = option(None, "the column of meter ids, or several as A+B; none takes the file's name")
    timestamp: str | None = option(None, "the column of dates with times")
    date: str | None = option(None, "the column of dates, or YEAR+MONTH+DAY, or MONTH+DAY with read.year")
    time: str | None = option(None, "the column of times of day, or two as HOUR+MINUTE")
    period: str | None = option(None, "the column of period numbers")
    value: str | None = option(None, "the columns of readings: A, A+B, a run A..B, or a pattern A*")
    register: str | None = option(None, "the column that tells a meter's registers apart")

    skip_rows: int | None = option(None, "lines to skip at the top of each file, before its header")
    multiplier: str | None = option(
        None, "a number, or a column, by which readings are multiplied; 1 is none"
    )
    imports: str | None = option(None, "the columns or labels, as A+B, that are import; no others count")
    exports: str | None = option(None, "the columns or labels, as A+B, that are export")
    invalid: str | None = option(None, "the statuses, as A+B, whose readings are gaps; none keeps all")
    shape: str | None = option(
        None, "long (one meter in a row), wide (a column per meter) or days (a row per day)"
    )
    date_format: str | None = option(
        None, "the format of stamps that are not understood, such as %d_%m_%Y %Hh%M"
    )
    clock: str | None = option(
        None, "the clock of stamps that are not local and state none: a zone, or such as UTC+10"
    )
    strict: bool = option(False, "refuse any choice that would have to be assumed")
    separator: str | None = option(None, "the character between fields, or tab or space")
    sheet: str | None = option(None, "the sheet of a workbook: a name, or a number from 1")
    year: int | None = option(None, "the year of timestamps that have none")
    where: dict[str, str] = option({}, "read only the rows with these values: read.where.COLUMN=A+B")
    day_one: str | None = option(
        None, "the date of day 1, if a timestamp is a day's number followed by a slot's, as in 19503"
    )
    sampled: bool | None = option(None, "true for power at instants, which is averaged over each interval")

    def __post_init__(self) -> None:
        if self.skip_rows is not None:
            check_count("read.skip_rows", self.skip_rows, 0, 1_000_000)
        check_choice("read.flow", self.flow, ("import", "export", "net"))
        choices = {
            "stamp": ("start", "end"),
            "date_order": ("dmy", "mdy", "ymd"),
            "decimal": ("point", "comma"),
            "unit": UNITS,
            "shape": ("long", "wide", "days"),
        }
        for name, known in choices.items():
            if getattr(self, name) is not None:
                setattr(self, name, getattr(self, name).lower())
                check_choice(f"read.{name}", getattr(self, name), known)
        if self.interval is not None and (self.interval < 1 or MINUTES_PER_DAY % self.interval):
            raise InputError(
                f"read.interval={self.interval} does not divide the day. Give minutes, such as 30."
            )
        if self.timezone is not None and self.timezone not in zone_names():
            raise InputError(
                f"read.timezone={self.timezone} is not a time zone. Give a name such as Europe/Madrid."
            )
        check_clock("read.clock", self.clock)
        try:
            b"a".decode(self.encoding or "ascii", "ignore")
        except LookupError:
            raise InputError(
                f"read.encoding={self.encoding} is not known. Give one such as cp1250."
            ) from None
        if self.separator is not None and not re.fullmatch(r"tab|space|\\t|[\t !#-~]", self.separator):
            raise InputError(f"read.separator={self.separator} must be one character, tab or space.")
        if self.year is not None:
            check_count("read.year", self.year, 1950, 2199)
        self.where = {str(column): str(value) for column, value in self.where.items()}
        self._check_day_one()

    def _check_day_one(self) -> None:
        if self.day_one is None:
            return
        try:
            self.day_one = dt.date.fromisoformat(str(self.day_one)).isoformat()
        except ValueError:
            raise InputError(f"read.day_one={self.day_one} must be a date, such as 2009-01-01.") from None
        if not self.timestamp or not self.interval:
            raise InputError(
                "read.day_one needs the codes' column in read.timestamp, and their minutes in read.interval."
            )

    def uses(self, flow: str) -> bool:
        """Say whether readings of a flow count towards the flow that is asked for."""
        if self.flow == "net":
            return flow in ("import", "export", "net")
        return flow == self.flow or (flow, self.flow) == ("net", "import")


def changed_keys(settings: ReadSettings) -> dict[str, str | int | dict[str, str]]:
    """Return the keys whose values are not the defaults."""
    defaults = asdict(ReadSettings())
    return {key: value for key, value in asdict(settings).items() if value != defaults[key]}


@dataclass
class CleanSettings:
    conflicts: str = option("last", "which of two readings for one time counts: last, first, mean or drop")
    max_conflicts: float = option(
        0.3, "a larger share of conflicts means an overlooked column, and stops the job"
    )
    short_gap: int = option(60, "minutes; longer gaps are estimated from similar days")
    max_missing: float = option(0.4, "a day with a larger share missing is dropped")
    spike_factor: float = option(5.0, "a spike is this many times the peaks of the days around")
    replace_spikes: bool = option(False, "treat spikes as gaps; otherwise they are only marked")
    max_kw: float | None = option(None, "a reading above this power, in kW, is a gap")

    def __post_init__(self) -> None:
        check_choice("clean.conflicts", self.conflicts, ("last", "first", "mean", "drop"))
        check_count("clean.short_gap", self.short_gap, 0, MINUTES_PER_DAY)
        check_number("clean.max_conflicts", self.max_conflicts, 0, 1)
        check_number("clean.max_missing", self.max_missing, 0, 1)
        check_number("clean.spike_factor", self.spike_factor, 1)
        if self.max_kw is not None:
            check_number("clean.max_kw", self.max_kw, 1e-9)
