"""NEM12, the Australian market's interval format. Its days are in standard time all year, and stay so."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpujobs.errors import InputError
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.formats.staging import Parsed, StagingWriter
from gpujobs.ingestion.inference.file_group import Channel, FileGroup, exact_stamps
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts
from gpujobs.ingestion.parsing.dates import day_number
from gpujobs.ingestion.parsing.quantities import quantity_in
from gpujobs.ingestion.parsing.vocabulary import flow_in, meter_ids
from gpujobs.ingestion.settings import UNITS
from gpujobs.storage.store.reader import MAX_KWH
from gpujobs.units import MINUTES_PER_DAY, SECONDS_PER_DAY

BATCH_DAYS = 5000
MARKET_TIME = "Australia/Brisbane"  # which is UTC+10 all year
_START = re.compile(r'(?im)(?:^|(?<=\r))"?[12]00"?([,;\t]) *"?(?:NEM12\b|[^\r\n]*[\r\n]+300\1\d{8}\1)')
_UNTIDY = re.compile(r"[\s,]")
# The first letter of a suffix.
_FLOWS = {"E": "import", "B": "export", "N": "net"}


class Day(NamedTuple):
    meter: str
    channel: int
    flow: str  # the first letter of its suffix
    date: str
    stamps: np.ndarray
    values: np.ndarray
    issued: int


def is_nem12(text: str) -> bool:
    """Return whether the start of a file is NEM12."""
    return bool(_START.search(text))


def _records(source: Source) -> Iterator[tuple[int, list[str]]]:
    """Yield the records, whatever a spreadsheet has put above them or between the cells."""
    start = _START.search(text := source.first_text())
    if start:
        above, mark = (len(text[: start.start()].splitlines()), start[1])
    else:
        above, mark = (0, ",")
    with source.path.open(encoding="utf-8-sig", errors="replace", newline="") as stream:
        reader = csv.reader(stream, delimiter=mark, skipinitialspace=True)
        try:
            for row in reader:
                if _UNTIDY.search("".join(row)):
                    row = [cell.strip().replace(",", ".") for cell in row]
                if reader.line_num > above and any(row):
                    yield reader.line_num, row
        except csv.Error as error:
            raise InputError(
                f"{source.name}, line {reader.line_num:,}: {error}. Ask for the file again."
            ) from error


def _minutes_read(day: Day) -> np.ndarray:
    return np.repeat(~np.isnan(day.values), MINUTES_PER_DAY // len(day.values))


def _hand_over(days: list[Day]) -> None:
    """Count a channel as zero while another of its flow takes its place, as on the day a meter is changed.

    Any other null is a gap in the sum of the meter's channels.
    """
    partly_null = defaultdict[tuple[str, str, str], list[Day]](list)
    for day in days:
        if 0 < np.count_nonzero(np.isnan(day.values)) < len(day.values):
            partly_null[day.meter, day.flow, day.date].append(day)
    for channels in partly_null.values():
        is_read = np.array([_minutes_read(day) for day in channels])  # [channel, minute]
        for day, own in zip(channels, is_read, strict=True):
            takes_turns = ~(is_read & own).any(axis=1)
            is_covered = is_read[takes_turns].any(axis=0)
            day.values[is_covered.reshape(len(day.values), -1).all(axis=1)] = 0


class _Reader:
    def __init__(self, spool: StagingWriter, kind: FileGroup) -> None:
        self.spool = spool
        self.kind = kind
        self.series = ("", 0, "")
        self.minutes = 0
        self.created = 0
        self.days: list[Day] = []
        self.channels: dict[tuple[str, str], int] = {}
        self.stamps: dict[tuple[str, int], np.ndarray] = {}

    def details(self, row: list[str]) -> None:
        self.minutes = int(row[8])
        if self.minutes < 1 or MINUTES_PER_DAY % self.minutes:
            raise ValueError(f"{self.minutes} minutes do not divide the day")
        if (row[4], row[7]) not in self.channels:
            self.channels[row[4], row[7]] = self._channel(row[4].upper(), row[7])
        if len(self.days) >= BATCH_DAYS and row[1] != self.series[0]:  # a meter's channels stay together
            self.flush()
        self.series = row[1], self.channels[row[4], row[7]], row[4][:1].upper()

    def _channel(self, suffix: str, written_unit: str) -> int:
        unit = written_unit.lower()
        if ((stated := quantity_in(unit)) is None and suffix[:1] in _FLOWS) or (
            stated and stated.kind == "unknown"
        ):
            raise ValueError(f"the unit {written_unit!r} is not understood")
        if unit in UNITS:
            flow = _FLOWS.get(suffix[:1], "other")
        else:
            flow = flow_in(unit) or "other"
        return self.kind.channel_key(Channel(flow, suffix, unit if unit in UNITS else "kwh"))

    def day(self, row: list[str]) -> None:
        if not self.minutes:
            raise ValueError("no 200 record comes before it")
        count = MINUTES_PER_DAY // self.minutes
        date = row[1]
        if len(row) < count + 3 or not row[count + 2][:1].isalpha():
            raise ValueError(f"it should have {count} readings and then a quality flag")
        if (date, count) not in self.stamps:
            if (day := day_number((int(date[:4]), int(date[4:6]), int(date[6:])), None)) is None:
                raise ValueError(f"{date} is not a date")
            self.stamps[date, count] = exact_stamps(
                np.arange(day * SECONDS_PER_DAY, (day + 1) * SECONDS_PER_DAY, SECONDS_PER_DAY // count),
                0,
                SECONDS_PER_DAY // count,
            )
            self.kind.stamps.append(pa.array(self.stamps[date, count]))
        cells = row[2 : count + 2]
        values = list(map(float, cells if all(cells) else [cell or "nan" for cell in cells]))
        if not -MAX_KWH <= min(values) <= max(values) <= MAX_KWH and (np.abs(values) > MAX_KWH).any():
            raise ValueError("a reading is infinite or beyond any meter")
        updated = "".join(row[count + 5 : count + 6])
        if updated.isdecimal():
            issued = int(updated[:14].ljust(14, "0"))
        else:
            issued = self.created
        if row[count + 2][0] == "N":
            readings = np.full(count, np.nan)
        else:
            readings = np.array(values)
        self.days.append(Day(*self.series, date, self.stamps[date, count], readings, issued))

    def header(self, row: list[str]) -> None:
        created = "".join(row[2:3])
        if created.isdecimal():
            self.created = int(created[:14].ljust(14, "0"))
        else:
            self.created = 0

    def event(self, row: list[str]) -> None:
        if row[3].startswith("N"):  # null data, written as zeros
            self.days[-1].values[int(row[1]) - 1 : int(row[2])] = np.nan

    def flush(self) -> None:
        if self.days:
            _hand_over(self.days)
            meters, channels, _, _, stamps, values, issued = zip(*self.days, strict=True)
            series = np.repeat(np.arange(len(values)), list(map(len, values)))
            rows = Parsed(
                meter_ids(pa.array(meters)),
                np.array(channels, np.uint64),
                series,
                np.concatenate(stamps),
                np.concatenate(values),
                issued=np.array(issued, np.int64),
            )
            times = {*self.kind.issued, *issued}
            self.kind.issued = {min(times), max(times)}
            self.spool.add(self.kind, rows)
        self.days = []


def read_nem12(source: Source, spool: StagingWriter, memory: SavedLayouts, max_rows: float) -> None:
    """Put a NEM12 file's readings on the spool, from its first `max_rows` records."""
    kind = memory.kind("NEM12")
    kind.cumulative = False
    kind.notes["NEM12, in market time. Estimated and substituted readings are kept; null ones are gaps."] = (
        None
    )
    kind.zone = MARKET_TIME
    if kind.settings.timezone not in (None, MARKET_TIME, "Etc/GMT-10"):
        kind.warn(
            "timezone_not_applied",
            "read.timezone is not applied to NEM12, whose days stay in market time (UTC+10).",
        )
    reader = _Reader(spool, kind)
    rows = 0
    pending: list[str] = []
    actions = {"100": reader.header, "200": reader.details, "300": reader.day, "400": reader.event}
    for line, row in _records(source):
        if rows >= max_rows and not pending:
            break
        rows += 1
        row = pending[:-1] + row if pending and not pending[-1] else pending + row
        pending = []
        if (
            row[0] == "300"
            and reader.minutes
            and len(row) <= MINUTES_PER_DAY // reader.minutes + 3
            and not any(cell[:1].isalpha() for cell in reversed(row))
        ):
            pending = row  # some providers break a day over several lines
            continue
        try:
            if row[0] not in ("500", "900"):
                actions[row[0]](row)
        except (ValueError, LookupError) as error:
            cause = error if isinstance(error, ValueError) else "it is unknown or too short"
            raise InputError(
                f"{source.name}, line {line:,}: this NEM12 record is malformed: {cause}. Ask for the "
                "file again."
            ) from error
    if pending:
        raise InputError(f"{source.name} ends in the middle of a day. Download it again.")
    reader.flush()
    spool.finish(kind, source, rows)
