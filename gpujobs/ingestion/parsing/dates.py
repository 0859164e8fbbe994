"""Dates and times as text. The order of day and month is settled from all of a file's dates together."""

import re
from collections.abc import Callable, Iterable
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.vocabulary import means, plain_text, plain_words
from gpujobs.units import SECONDS_PER_DAY

YEARS = range(1950, 2200)
FEW_DATES = 3  # that can show a run of days
UNBROKEN = 0.9  # of days that follow another; the same dates in a few years come near it if misread
_MONTHS = (
    "jan|ene|gen feb|fev mar|mrz|mrt apr|avr|abr may|mai|mei|mag jun|juin|giu jul|juil|lug aug|aou|ago "
    "sep|set oct|okt|ott|out nov dec|dez|dic"
)
_TIME = (
    r"(\d{1,2})[:h.](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)? ?([ap]\.?m\.?)? ?"
    r"(z|utc|gmt|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)?"
)
# Words around a stamp that add nothing to it: a weekday in any language, and the name of a local clock.
_PADDING = re.compile(
    r"\([^\W\d]+\)|\[\w+/\w+\]$|(?<=\d) ?(?:[a-z]{1,3}[sde]t|mes?z|uhr|hs?)$|(?<=\d) (?:klo|kl\.?|um|à)(?= )"
)
_WEEKDAY = re.compile(r"(?!utc|gmt)[^\W\d][^\d ,.]*[.,]* +")
# In "01/01 13:00:00" and "Jan 1 13:00:00", 13 is the hour and not the year.
_HOUR_FOR_YEAR = re.compile(r"\w+[-/. ]\w+[.,]? \d\d:\d\d:\d\d(?!:)|\w+[-/]\w+ \d\d$")
_STAMP = re.compile(
    rf"(\d{{1,4}}|[^\W\d]{{3,}})[-/. ]+(\d\d?|[^\W\d]{{3,}})"
    rf"[-/., ]+(\d{{1,4}})\.?(?:(?:t|,? +|:|_){_TIME})?"
)
_COMPACT = re.compile(
    rf"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[t ]?(\d\d)(\d\d)(\d\d)?()()(z|[+-]\d\d:?\d\d)?|[t ]{_TIME})?"
)
_ENDS_WITH_HOUR = re.compile(
    r"^((?:19|20)\d\d(?:-\d\d-\d\d[t ]|[01]\d[0-3]\d))([012]\d)(z?| ?(?:utc|gmt)\S*|\+\d\d:?\d\d)$"
)
_CLOCK = re.compile(_TIME)
_RANGE = re.compile(
    r"(.*?\d:\d\d.*?)(?: *[–—~] *| +(?:-|/|(?![AaPp][Mm] )[^\W\d]{1,5}) +(?=\d)|(?<=[\dZ])/(?=\d{4}-)"
    r"|-(?=\d\d?:\d\d(?::\d\d)?$))(.*\d:\d\d.*)"
)
STANDARD_TIMES = {"NZST": 12 * 3600, "NZDT": 13 * 3600, "AEST": 10 * 3600, "AEDT": 11 * 3600}


class TimeOfDay(NamedTuple):
    seconds: int
    offset: int | None  # from UTC


class Written(NamedTuple):
    fields: tuple[int, int, int]  # year, month and day; or as written, if `open`
    open: bool
    clock: TimeOfDay | None


def _tidy(text: str) -> str:
    text = plain_text(text).lower().strip().strip("\"'")
    if not text.isascii():
        text = re.sub("[日일]", " ", re.sub("[年月년월] ?(?=\\d)", "-", text))
    text = re.sub(r"\((utc|gmt)([+-][\d:]+)?\)$", r"\1\2", text)
    return " ".join(_PADDING.sub("", text).split())


def _clock(hour: str, minute: str, second: str, fraction: str, half: str, zone: str) -> TimeOfDay | None:
    hours = int(hour)
    if half:
        hours = hours % 12 + (12 if half[0] == "p" else 0)
    seconds = hours * 3600 + int(minute) * 60 + int(second or 0)
    if seconds > SECONDS_PER_DAY or int(minute) > 59:
        return None
    shift = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone or "")
    offset = 0
    if shift:
        offset = int(shift[1] + "1") * (int(shift[2]) * 3600 + int(shift[3] or 0) * 60)
    return TimeOfDay(seconds, offset if zone else None)


def parse_offset(text: str) -> int | None:
    """Read the seconds ahead of UTC that a text states, as "Time (UTC+1)", "+01:00" and "GMT" do."""
    text = plain_text(text).strip().replace("−", "-")
    if found := re.search(r"(?i)(?:utc|gmt) ?([+-]) ?(\d\d?):?(\d\d)?(?!\d)|^([+-])(\d\d):?(\d\d)$", text):
        sign, hours, minutes = found.groups()[:3] if found[1] else found.groups()[3:]
        if int(hours) < 15:
            return int(sign + "1") * (int(hours) * 3600 + int(minutes or 0) * 60)
        return None
    if means(text, "utc"):
        return 0
    return STANDARD_TIMES.get(text.upper())


def split_range(text: str) -> tuple[str, str]:
    """Split a text such as "00:00 - 00:30" into its start and its end."""
    plain = plain_text(text).strip()
    found = _RANGE.fullmatch(plain)
    offset = found and "-" + found[2] == plain[len(found[1]) :] and parse_stamp(found[1], False)
    if found and not offset:
        return (found[1], found[2])
    return (text, "")


@lru_cache(maxsize=1 << 12)
def parse_clock(text: str, bare: bool = False) -> TimeOfDay | None:
    """Read a time of day, or give None. With `bare`, 0030 and 00.30 count too."""
    text = _tidy(text)
    if bare and re.fullmatch(r"\d{1,4}", text):
        text = f"{int(text) // 100}:{int(text) % 100:02}"
    found = None
    if bare or ":" in text or "h" in text:
        found = _CLOCK.fullmatch(text)
    return _clock(*found.groups()) if found else None


def month_in(word: str) -> int:
    """Return the number of the month that a word names, or 0."""
    return next((i for i, starts in enumerate(_MONTHS.split(), 1) if re.match(starts, plain_words(word))), 0)


def _from_number(text: str) -> Written | None:
    value = float(text.replace(",", "."))
    if 20_000 < value < 80_000:  # a spreadsheet's days since 1899
        seconds = round((value - 25_569) * SECONDS_PER_DAY)
        offset = None
    elif 6e8 < value < 5e9 or 6e11 < value < 5e12:  # Unix seconds or milliseconds
        seconds = round(value if value < 5e9 else value / 1000)
        offset = 0
    else:
        return None
    day = date.fromordinal(date(1970, 1, 1).toordinal() + seconds // SECONDS_PER_DAY)
    return Written(
        (day.year, day.month, day.day),
        False,
        TimeOfDay(seconds % SECONDS_PER_DAY, offset) if seconds % SECONDS_PER_DAY or offset == 0 else None,
    )


def _with_minutes(found: re.Match[str]) -> str:
    """Write out a stamp that ends with its hour, unless its digits are a Unix time."""
    if "-" in found[1]:
        return f"{found[1]}{found[2]}:00{found[3]}"
    if int(found[2]) <= 24:
        return f"{found[1]}{found[2]}00{found[3]}"
    return found[0]


@lru_cache(maxsize=1 << 14)
def parse_stamp(text: str, numeric: bool = True) -> Written | None:
    """Read a date with or without a time, or give None. With `numeric`, serial and Unix numbers count too."""
    text = _tidy(text)
    if (weekday := _WEEKDAY.match(text)) and (stamp := parse_stamp(text[weekday.end() :], False)):
        return stamp
    if _HOUR_FOR_YEAR.match(text):
        return None
    text = _ENDS_WITH_HOUR.sub(_with_minutes, text)
    found = _STAMP.fullmatch(text) or _COMPACT.fullmatch(text)
    if not found:
        if numeric and re.fullmatch(r"\d+([.,]\d+)?", text):
            return _from_number(text)
        return None
    a, b, c, *time = found.groups()
    time = time[6:] if time[6:] and time[6] else time[:6]
    clock = _clock(*time) if time[0] else None
    if time[0] and clock is None:
        return None
    if not a.isdigit():
        a, b = b, a
    if not a.isdigit() or len(a) == 3 or len(c) == 3:
        return None
    month = int(b) if b.isdigit() else month_in(b)
    if len(a) == 4:
        if len(c) < 3:
            return Written((int(a), month, int(c)), False, clock)
        return None
    if len(c) == 1 or not month:
        return None
    year = int(c) + (len(c) == 2) * (2000 if int(c) < 70 else 1900)
    if b.isdigit():
        return Written((int(a), month, year), True, clock)
    return Written((year, month, int(a)), False, clock)


@lru_cache(maxsize=1 << 16)
def day_number(fields: tuple[int, int, int], order: str | None) -> int | None:
    """Return the days since 1970 of a date's fields in this order, or None if there is no such date."""
    a, b, c = fields
    year, month, day = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (2000 + a, b, c % 100), None: fields}[
        order
    ]
    try:
        if year not in YEARS:
            return None
        return (date(year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        return None


def _share_in_runs(days: list[int | None]) -> float:
    """Return the share of the days that follow another, or 0 if they are too few or one does not exist."""
    if None in days or len(set(days)) < FEW_DATES:
        return 0.0
    return float(np.mean(np.diff(np.unique(np.array(days))) == 1))


def settle_order(written: Iterable[tuple[str, Written]], place: Callable[[str], str]) -> str | None:
    """Return the order under which every date exists; if both, the one that makes them a run of days."""
    examples = {stamp.fields: text for text, stamp in written if stamp.open}
    if not examples:
        return None
    days = {order: [day_number(fields, order) for fields in examples] for order in ("dmy", "mdy")}
    possible = [order for order in days if None not in days[order]]
    short_years = not any(re.match(r"\D*\d+\D+\d+\D+\d{4}", text) for text in examples.values())
    shares = {order: _share_in_runs(days[order]) for order in days}
    year_first = _share_in_runs([day_number(fields, "ymd") for fields in examples])
    first = next(iter(examples.values()))
    if short_years and year_first > max(UNBROKEN, *shares.values()):
        raise InputError(
            f"{place(first)}: {first!r} may have the year first. Set read.date_order=ymd, dmy or mdy."
        )
    if not possible:
        order = min(days, key=lambda order: days[order].count(None))
        text = list(examples.values())[days[order].index(None)]
        raise InputError(
            f"{place(text)}: {text!r} is no date in the order of the others ({order}). Correct it, or "
            "set read.date_order."
        )
    if len(possible) == 1 or days["dmy"] == days["mdy"]:
        return possible[0]
    if all(re.match(r"\d+\.\d+\.", text.strip()) for text in examples.values()):
        return "dmy"  # nobody writes the month first with points
    runs = [order for order in possible if shares[order] > 0.5]
    if len(runs) != 1:
        raise InputError(
            f"{place(first)}: {first!r} may have the day or the month first. Set read.date_order=dmy or mdy."
        )
    return runs[0]
