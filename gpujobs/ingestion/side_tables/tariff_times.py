"""The texts that say when a price applies: times of day, weekdays, months and seasons.

Each function returns None for a text that it does not understand in full.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np

from gpujobs.ingestion.parsing.dates import month_in, parse_clock
from gpujobs.ingestion.parsing.vocabulary import plain_text, plain_words
from gpujobs.profiles.calendar import first_day, month_number

# Days of the year are numbered from 0 as in a leap year, so that a date has one number in every year.
YEAR_DAYS = 366
MONTH_LENGTHS = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MONTH_STARTS = np.cumsum(MONTH_LENGTHS) - MONTH_LENGTHS
FEBRUARY_28 = 58

A_TIME = "a time of day, such as 07:00"
SOME_DAYS = "days, such as Mon-Fri or 6,7 (Monday is 1). Public holidays count as Sundays if you set holidays"
A_SEASON = "months, such as Nov-Feb or 1,2, or dates, such as 15 Oct - 31 Mar"

_WEEKDAYS = (
    "mo|mon(?!th|at).*|ma|maa.*|lu|lun.*",
    "tu|tue.*|di|die.*|din.*|mar|mar[dt].*",
    "we|wed.*|mi|mit.*|wo|woe.*|me|mer.*|mie.*",
    "th|thu.*|do|don.*|je|jeu.*|ju|jue.*|gio.*",
    "fr|fri.*|fre.*|vr|vri.*|ve|ven.*|vi|vie.*",
    "sa|sat.*|sam.*|sab.*|za|zat.*",
    "su|sun.*|so|son|sonn.*|zo|zon.*|dim.*|dom.*",
)
_EVERY = r"|\*|all|any|alle|tous|daily|(every|all) ?(?!week ?(day|end)|work)\w+"
TO = r"[-–—]|\bto\b|\bbis\b"
_DAYS_OF_THE_YEAR = (
    r"(?P<day>\d\d?)(st|nd|rd|th)?[. -]*(?P<month>[^\W\d]+)\.?",  # 1 Oct
    r"(?P<month>[^\W\d]+)[. -]*(?P<day>\d\d?)(st|nd|rd|th)?",  # Oct 1
    r"(?P<month>\d\d)-(?P<day>\d\d)",  # 10-01, as in an ISO date
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.",  # 1.10.
)


def year_day(dates: np.ndarray) -> np.ndarray:
    """Return each date's day of the year."""
    months = month_number(dates)
    return MONTH_STARTS[months % 12] + dates - first_day(months)


def minute_in(text: str) -> int | None:
    """Read a time of day, also as a bare hour. An end such as 06:59 is rounded up."""
    text = re.sub(r"(?i)^(\d\d?)(?:[.,]0|h)? ?([ap]m)?$", r"\1:00\2", text.strip())
    if (clock := parse_clock(text, True)) is None:
        return None
    minute = -(-clock.seconds // 60)
    if minute % 5 == 4:
        return minute + 1
    return minute


def _circular(first: int, last: int, count: int) -> np.ndarray:
    """Mark the positions from `first` to `last`, which may wrap around."""
    return (np.arange(count) - first) % count <= (last - first) % count


def _members(text: str, count: int, number_of: Callable[[str], int]) -> np.ndarray | None:
    """Read a list such as "mon-fri, sun" or "11-2" into a mask."""
    if re.fullmatch(_EVERY, text):
        return np.ones(count, bool)
    chosen = np.zeros(count, bool)
    text = re.sub(rf"\.?\s*(?:{TO})\s*", "-", text)
    for part in re.findall(r"[^\s,;/&+|.\[\]']+", re.sub(r"\b(and|und)\b", " ", text)):
        ends = [int(end) if end.isdecimal() else number_of(end) for end in part.split("-")]
        if len(ends) > 2 or not all(1 <= end <= count for end in ends):
            return None
        chosen |= _circular(ends[0] - 1, ends[-1] - 1, count)
    return chosen


def _weekday_in(word: str) -> int:
    return next((i for i, names in enumerate(_WEEKDAYS, 1) if re.fullmatch(names, plain_words(word))), 0)


def weekdays_in(text: str, weekend: Sequence[int]) -> np.ndarray | None:
    """Read days of the week into a mask from Monday. `weekend` gives the meaning of that word."""
    days_off = ",".join(str(day + 1) for day in weekend)
    working = ",".join(str(day + 1) for day in range(7) if day not in weekend)
    text = plain_text(text).lower().strip()
    text = re.sub(r"(all |every )?(week ?days?|work(ing)? ?days?)", working, text)
    text = re.sub(r"(all |every )?(week ?ends?|wochenende)", days_off, text)
    return _members(text, 7, _weekday_in)


def year_day_in(text: str) -> int | None:
    """Read a date without a year, such as "1 Oct" or "10-01", as a day of the year."""
    for pattern in _DAYS_OF_THE_YEAR:
        if found := re.fullmatch(pattern, text.strip()):
            day = int(found["day"])
            if found["month"].isdecimal():
                month = int(found["month"])
            else:
                month = month_in(found["month"])
            if 1 <= month <= 12 and 1 <= day <= MONTH_LENGTHS[month - 1]:
                return int(MONTH_STARTS[month - 1]) + day - 1
    return None


def _date_range(text: str) -> tuple[int, int] | None:
    """Read the first and the last day of a season such as "1 oct - 31 mar", or of one such as "25 dec"."""
    for found in re.finditer(TO, text):
        first = year_day_in(text[: found.start()])
        last = year_day_in(text[found.end() :])
        if first is not None and last is not None:
            return first, last
    if re.search(r"[^\W\d]", text) and (day := year_day_in(text)) is not None:
        return day, day
    return None


def _months_in(text: str) -> np.ndarray | None:
    words = re.findall(r"[^\W\d]+", text)
    if re.search(r"\d", text) and (any(map(month_in, words)) or re.search(r"\d[./]\d", text)):
        return None  # these numbers are days or years
    months = _members(text, 12, month_in)
    if months is None:
        return None
    return np.repeat(months, MONTH_LENGTHS)


def seasons_in(texts: Sequence[str]) -> list[np.ndarray | None]:
    """Read months or ranges of dates into masks over the days of the year.

    A season includes its last date, unless another season starts on that date.
    """
    texts = [plain_text(text).lower().strip() for text in texts]
    ranges = list(map(_date_range, texts))
    starts = {first for first, last in filter(None, ranges) if first != last}
    masks = []
    for text, ends in zip(texts, ranges, strict=True):
        if ends is None:
            masks.append(_months_in(text))
            continue
        first, last = ends
        if last in starts and last != first:
            last -= 1
        elif last == FEBRUARY_28:
            last += 1
        masks.append(_circular(first, last, YEAR_DAYS))
    return masks
