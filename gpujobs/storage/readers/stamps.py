"""The meaning of a kind of file's distinct timestamps, settled once all of them have been seen."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpujobs.errors import InputError
from gpujobs.storage.readers import clocks
from gpujobs.storage.readers.dates import (
    DAY,
    Clock,
    Written,
    day_number,
    parse_clock,
    parse_stamp,
    settle_order,
)
from gpujobs.storage.readers.layout import PERIOD_COUNTS, split_range
from gpujobs.storage.readers.settings import ReadSettings
from gpujobs.storage.readers.tables import Table

NO_TIME = np.iinfo(np.int64).min


class Times(NamedTuple):
    """By stamp, in seconds."""

    instants: np.ndarray  # in UTC if `zoned`, else on the wall clock; NO_TIME for a row without one
    offsets: np.ndarray  # from the instant to the wall clock
    lengths: np.ndarray  # of the interval; 0 where the file does not say
    zoned: bool
    zone: str | None
    at_end: bool
    step: int  # the usual gap between stamps


@dataclass
class Stamps:
    """Each key is the texts of one stamp's parts, such as its date and its time."""

    parts: tuple[str, ...]
    tables: list[Table] = field(default_factory=list)
    hint: str | None = None  # "start" or "end", from the column's name
    in_utc: bool = False
    codes: dict[tuple, int] = field(default_factory=dict)
    with_values: set[int] = field(default_factory=set)  # kept for period numbers alone
    notes: list[str] = field(default_factory=list)

    def place(self, text: str) -> str:
        places = (table.place(text) for table in self.tables if text)
        return next((place for place in places if ", line " in place), self.tables[0].source.name)

    def code(self, key: tuple) -> int:
        return self.codes.setdefault(key, len(self.codes))

    def texts(self, part: str) -> list[str]:
        column = self.parts.index(part)
        return [key[column] for key in self.codes]

    def refuse(self, text: str, what: str) -> InputError:
        return InputError(
            f"{self.place(text)}: {text.strip()[:40]!r} is not {what}. Correct it, or name the right "
            "column with read.timestamp."
        )


def usual_step(instants: np.ndarray) -> int:
    steps = Counter(np.diff(np.unique(instants)).tolist())
    return int(max(steps, key=lambda step: (steps[step], -step))) if steps else 0


def read_dates(
    stamps: Stamps, texts: list[str], order: str | None
) -> tuple[np.ndarray, list[Clock | None], str | None]:
    """Midnights, clocks, and the order used. A text without a digit, such as "Total", has no time."""
    written: dict[str, Written] = {}
    for text in dict.fromkeys(texts):
        if stamp := parse_stamp(text):
            written[text] = stamp
        elif text.strip()[:1].isdigit():
            raise stamps.refuse(text, "a date")
    order, days = order or settle_order(written.items(), stamps.place), {}
    for text, stamp in written.items():
        if (day := day_number(stamp.fields, order if stamp.open else None)) is None:
            raise stamps.refuse(text, "a date from 1950 to 2199" + f" in the order {order}" * stamp.open)
        days[text] = day * DAY
    midnights = np.array([days.get(text, NO_TIME) for text in texts], np.int64)
    used = order if any(stamp.open for stamp in written.values()) else None
    return midnights, [written[text].clock if text in written else None for text in texts], used


def _read_clocks(stamps: Stamps, texts: list[str], known: np.ndarray) -> list[Clock | None]:
    found = [
        parse_clock(text, True) or ((stamp := parse_stamp(text, False)) and stamp.clock) or None
        for text in texts
    ]
    for text, clock, dated in zip(texts, found, known, strict=True):
        if dated and clock is None:
            raise stamps.refuse(text, "a time of day")
    return found


def _lengths(ends: list[str], seconds: np.ndarray, known: np.ndarray) -> np.ndarray:
    clocks_ = [
        parse_clock(text, True) or ((stamp := parse_stamp(text)) and (stamp.clock or Clock(0, None)))
        for text in ends
    ]
    lengths = (np.array([clock.seconds if clock else -1 for clock in clocks_]) - seconds - 1) % DAY + 1
    lengths = -(-lengths // 60) * 60
    lengths += 60 * (lengths % 300 == 240) * (lengths > 240)  # 00:00 to 00:29
    lengths[~known | np.array([not clock for clock in clocks_])] = 0
    usual = Counter(lengths[known].tolist()).most_common(1)[0][0]
    across_a_change = np.isin(lengths, [usual + 3600, (usual - 3600 - 1) % DAY + 1]) & (seconds < 4 * 3600)
    return np.where(across_a_change, usual, lengths)


def _ends_intervals(stamps: Stamps, wall: np.ndarray, has_24: bool, settings: ReadSettings) -> bool:
    step, first, last = usual_step(wall), wall.min() % DAY, wall.max() % DAY
    if settings.stamp or stamps.hint:
        meaning, why = (
            settings.stamp or stamps.hint,
            "as read.stamp says" if settings.stamp else "as the column's name says",
        )
    elif has_24 or (0 < first == step < DAY and last == 0):
        meaning, why = "end", "since days run from just after midnight to 24:00"
    elif 0 < first == step <= 3600 and last != DAY - step and len(wall) > 3:
        raise InputError(
            f"{stamps.place('')}: the first stamp is one interval past midnight, so stamps may mark "
            "the end of "
            "their interval. Set read.stamp=start or read.stamp=end."
        )
    else:
        meaning, why = (
            "start",
            "since the first is midnight" if first == 0 else "by assumption; read.stamp=end says otherwise",
        )
    stamps.notes.append(f"Stamps mark the {meaning} of their interval, {why}.")
    return meaning == "end"


def _from_periods(stamps: Stamps, midnights: np.ndarray, settings: ReadSettings) -> Times:
    known, texts = (
        midnights != NO_TIME,
        [re.sub(r"[.,]0+$", "", text.strip()) for text in stamps.texts("period")],
    )
    for text in (text for text, dated in zip(texts, known, strict=True) if dated and not text.isdecimal()):
        raise stamps.refuse(text, "a period number")
    numbers = np.array([int(text[:6]) if dated else 1 for text, dated in zip(texts, known, strict=True)])
    numbers += numbers.min() == 0
    counted = known & np.isin(np.arange(len(known)), list(stamps.with_values))
    dates, day = np.unique(midnights[counted], return_inverse=True)
    highest = np.zeros(len(dates), int)
    np.maximum.at(highest, day, numbers[counted])
    top = int(highest.max(initial=0))
    count = (
        1440 // settings.interval
        if settings.interval
        else next((n for n in PERIOD_COUNTS if abs(top - n) in (0, n // 24)), 0)
    )
    if not count:
        raise InputError(
            f"{stamps.place('')}: period numbers reach {top}, which fits no usual interval. Set "
            "read.interval, in minutes."
        )
    zone, length = settings.timezone or _zone_of_periods(stamps, dates, highest, count), DAY // count
    stamps.notes.append(f"Period numbers count {length // 60}-minute intervals from local midnight.")
    starts = np.where(known, midnights, 0)
    ends = starts + DAY
    if zone:
        starts, ends = (
            wall - clocks.offsets_at(wall - clocks.offsets_at(wall, zone), zone) for wall in (starts, ends)
        )
    instants = starts + (numbers - 1) * length
    if (beyond := counted & (instants >= ends)).any():
        date = stamps.texts("date")[beyond.argmax()]
        raise InputError(
            f"{stamps.place(date)}: {date} has no period {numbers[beyond][0]}. Check read.timezone and "
            "read.interval."
        )
    instants = np.where(known & (instants < ends), instants, NO_TIME)
    return Times(
        instants, np.zeros_like(instants), np.full(len(instants), length), bool(zone), zone, False, length
    )


def _zone_of_periods(stamps: Stamps, dates: np.ndarray, highest: np.ndarray, count: int) -> str | None:
    """Half hours are Britain's settlement periods; other lengths on the same dates are taken as central
    European.
    """
    zones = clocks.USUAL_ZONES if count == 48 else clocks.USUAL_ZONES[1:]
    for zone in zones if len(dates) else ():
        for back, periods in ((True, count + count // 24), (False, count - count // 24)):
            changes = clocks.changed_hours((zone,), dates[0], dates[-1], back) // DAY * DAY
            if np.isin(dates[highest == periods], changes).any():
                stamps.notes.append(
                    f"Days of 23 or 25 hours follow the clock changes of {zone}; read.timezone says "
                    "otherwise."
                )
                return zone
    return None


def _exact(stamps: Stamps, settings: ReadSettings) -> Times:
    """Keys of instant, offset (None for wall-clock time) and length."""
    instants, offsets, lengths = (
        np.array([value or 0 for value in column], np.int64) for column in zip(*stamps.codes, strict=True)
    )
    return Times(
        instants,
        offsets,
        lengths,
        True,
        settings.timezone if stamps.in_utc else None,
        False,
        usual_step(instants),
    )


def resolve(stamps: Stamps, settings: ReadSettings) -> Times:
    if "date" not in stamps.parts:
        return _exact(stamps, settings)
    starts, ends = map(list, zip(*map(split_range, stamps.texts("date")), strict=True))
    midnights, found, order = read_dates(stamps, starts, settings.date_order)
    known = midnights != NO_TIME
    stamps.notes += [f"Dates are in the order {order}."] * bool(order)
    if not known.any():
        raise stamps.refuse(starts[0], "a date")
    if "period" in stamps.parts:
        return _from_periods(stamps, midnights, settings)
    if "time" in stamps.parts:
        starts, ends = map(list, zip(*map(split_range, stamps.texts("time")), strict=True))
        found = _read_clocks(stamps, starts, known)
    seconds = (np.array([clock.seconds if clock else 0 for clock in found]) + 30) // 60 * 60
    ends = stamps.texts("end") if "end" in stamps.parts else ends
    lengths = _lengths(ends, seconds, known) if any(ends) else np.zeros(len(known), np.int64)
    # Some files list a day as 00:30 .. 23:30, 00:00, with the last under the same date.
    same_date = (
        (midnights[2:] == midnights[:-2]) & (seconds[1:-1] > seconds[:-2]) & (seconds[2:] == 0) & known[2:]
    )
    if (
        not any(ends)
        and same_date.sum() > (seconds[known] == 0).sum() / 2
        and (np.diff(seconds) > 0).mean() > 0.8
    ):
        seconds[seconds == 0] = DAY
    return _on_the_clock(
        stamps,
        np.where(known, midnights, 0) + seconds,
        found,
        known,
        lengths,
        bool((seconds[known] == DAY).any()),
        settings,
    )


def _on_the_clock(
    stamps: Stamps,
    written: np.ndarray,
    found: list[Clock | None],
    known: np.ndarray,
    lengths: np.ndarray,
    has_24: bool,
    settings: ReadSettings,
) -> Times:
    marked = np.array([clock is not None and clock.offset is not None for clock in found])
    zoned, zone = stamps.in_utc or bool(marked.any()), settings.timezone
    if zoned and not stamps.in_utc and (bare := known & ~marked).any():
        raise stamps.refuse(
            stamps.texts("date")[bare.argmax()], "given an offset from UTC, as other stamps are"
        )
    offsets = np.array([(clock and clock.offset) or 0 for clock in found], np.int64)
    instants = written - offsets
    if zoned and not zone and not offsets.any():
        raise InputError(
            f"{stamps.place('')} has times in UTC, and days are local. Set read.timezone, such as "
            "Europe/Madrid or UTC."
        )
    if zoned:
        stamps.notes.append(
            f"Times are converted to {zone}." if zone else "Times are local, by their own offsets from UTC."
        )
    wall = (instants + clocks.offsets_at(instants, zone) if zoned and zone else written)[known]
    explicit = lengths[known].any() and settings.stamp != "end"
    at_end = not explicit and _ends_intervals(stamps, wall, has_24, settings)
    return Times(
        np.where(known, instants, NO_TIME), offsets, lengths, zoned, zone, at_end, usual_step(instants[known])
    )
