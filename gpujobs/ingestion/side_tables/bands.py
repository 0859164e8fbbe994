"""A time-of-use tariff: bands with a start, an end and a price, perhaps by weekday and month."""

import calendar
import math
import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.dates import month_in, parse_clock, split_range
from gpujobs.ingestion.parsing.vocabulary import means, plain_text, plain_words
from gpujobs.ingestion.side_tables.table import SideTable
from gpujobs.units import MINUTES_PER_DAY

_WEEKDAYS = (
    "mo|mon.*|ma|maa.*|lu|lun.*",
    "tu|tue.*|di|die.*|din.*|mar|mar[dt].*",
    "we|wed.*|mi|mit.*|wo|woe.*|me|mer.*|mie.*",
    "th|thu.*|do|don.*|je|jeu.*|ju|jue.*|gio.*",
    "fr|fri.*|fre.*|vr|vri.*|ve|ven.*|vi|vie.*",
    "sa|sat.*|sam.*|sab.*|za|zat.*",
    "su|sun.*|so|son.*|zo|zon.*|dim.*|dom.*",
)
_GROUPS = {r"week ?days?|work(ing)? ?days?": "1-5", r"week ?ends?|wochenende": "6-7"}
_EVERY = r"|\*|all|any|alle|tous|daily|(every|all) ?\w+"


def _weekday_in(word: str) -> int:
    return next((i for i, names in enumerate(_WEEKDAYS, 1) if re.fullmatch(names, plain_words(word))), 0)


def _members(text: str, count: int, number_of: Callable[[str], int]) -> np.ndarray | None:
    """Read a list such as "Mon-Fri, Sun" or "11-2" into a mask, or give None if it is not understood."""
    text = plain_text(text).lower().strip()
    if re.fullmatch(_EVERY, text):
        return np.ones(count, bool)
    for words, numbers in _GROUPS.items() if count == 7 else ():
        text = re.sub(words, numbers, text)
    chosen = np.zeros(count, bool)
    text = re.sub(r"\.?\s*(?:[-–—]|\bto\b|\bbis\b)\s*", "-", text)
    for part in re.findall(r"[^\s,;/&+|.\[\]']+", re.sub(r"\b(and|und)\b", " ", text)):
        ends = [int(end) if end.isdecimal() else number_of(end) for end in part.split("-")]
        if len(ends) > 2 or not all(1 <= end <= count for end in ends):
            return None
        chosen[(ends[0] - 1 + np.arange((ends[-1] - ends[0]) % count + 1)) % count] = True
    return chosen


def _minute(text: str) -> int | None:
    """Read a time of day, also as a bare hour. An end such as 06:59 is rounded up."""
    text = re.sub(r"(?i)^(\d\d?)(?:[.,]0|h)? ?([ap]m)?$", r"\1:00\2", text.strip())
    if (clock := parse_clock(text, True)) is None:
        return None
    minute = -(-clock.seconds // 60)
    return minute + (minute % 5 == 4)


def _ends(table: SideTable, others: list[str]) -> tuple[list[str], list[tuple[str, str]]] | None:
    """Find the columns of the bands' starts and ends, and give each row's two texts."""
    for name in others:
        ranges = [
            split_range(text) if ":" in text else (*re.split("[-–]", text), "")[:2]
            for text in table.text(name)
        ]
        if not means(name, "calendar") and all(_minute(start) is not None and end for start, end in ranges):
            return [name], [(start, end) for start, end in ranges]
    timed = [
        name
        for name in others
        if not means(name, "calendar")
        and (means(name, "start", "end") or plain_words(name) == "to" or ":" in table.text(name)[0])
        and _minute(table.text(name)[0]) is not None
    ]
    timed.sort(key=lambda name: means(name, "end") or plain_words(name) == "to")
    if len(timed) != 2:
        return None
    return (timed, list(zip(*map(table.text, timed), strict=True)))


def _masks(table: SideTable, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Read which months [band, 12] and which days of the week [band, 7] each band holds for."""
    kinds = {
        "months": (12, month_in, r"month|monat|mois|mes|maand|season", "months, such as Nov-Feb or 1,2"),
        "days": (7, _weekday_in, r"day|tag|jour|dia|dag|dow", "days, such as Mon-Fri or 6,7 (Monday is 1)"),
    }
    found = {kind: np.ones((len(table.rows), count), bool) for kind, (count, *_) in kinds.items()}
    pairs = {name: [name] for name in names}
    for first, last in pairwise(names):  # such as first_month and last_month
        if means(first, "calendar") and means(first, "start") and means(last, "calendar"):
            pairs[first].append(pairs.pop(last)[0])
    for name, columns in pairs.items():
        texts = ["-".join(cells).strip("-") for cells in zip(*map(table.text, columns), strict=True)]
        read = {
            kind: [_members(text, count, number_of) for text in texts]
            for kind, (count, number_of, *_) in kinds.items()
        }
        fits = [kind for kind in kinds if all(mask is not None for mask in read[kind])]
        named = [
            kind for kind in kinds if means(name, "calendar") and re.search(kinds[kind][2], plain_words(name))
        ][:1]
        in_words = bool(re.search(r"[^\W\d]", " ".join(texts)))
        if kind := next(iter([kind for kind in named if kind in fits] or fits * in_words), None):
            found[kind] &= np.array(read[kind])
        elif named:
            row = next(row for row, mask in enumerate(read[named[0]]) if mask is None)
            raise table.error(row, name, kinds[named[0]][3])
    return found["months"], found["days"]


def _place(month: int, weekday: int, minute: int, by_calendar: bool) -> str:
    day = ""
    if by_calendar:
        day = f" on a {calendar.day_name[weekday]} in {calendar.month_name[month + 1]}"
    return f"{minute // 60:02}:{minute % 60:02}{day}"


def read_bands(table: SideTable, price: str) -> np.ndarray | None:
    """Return a tariff's prices [month, weekday, slot], or None if the table has no bands.

    A band that lies wholly within another counts there. A time with no price, or two, is an InputError.
    """
    others = [name for name in table.columns if name != price]
    if (found := _ends(table, others)) is None:
        return None
    columns, texts = found
    minutes = np.array([[_minute(text) for text in ends] for ends in texts], float)
    for row, end in np.argwhere(np.isnan(minutes)):
        raise table.error(row, columns[-end], "a time of day, such as 07:00")
    if (blank := np.isnan(prices := table.numbers(price))).any():
        raise table.error(int(blank.argmax()), price, "a price")
    step = math.gcd(60, *minutes.astype(int).ravel().tolist())
    first, last = minutes.T[:, :, None]
    hours = (np.arange(0, MINUTES_PER_DAY, step) - first) % MINUTES_PER_DAY <= (
        last - first - 1
    ) % MINUTES_PER_DAY
    months, days = _masks(table, [name for name in others if name not in columns])
    by_calendar = not (months.all() and days.all())

    # The widest bands are laid first, and narrower ones over them.
    owner = np.full((12, 7, hours.shape[1]), -1)
    for band in np.argsort(-months.sum(axis=1) * days.sum(axis=1) * hours.sum(axis=1), kind="stable"):
        own = months[band, :, None, None] & days[band, :, None] & hours[band]
        for other in np.unique(owner[own & (owner >= 0)]):
            parts = [(mask[band], mask[other]) for mask in (months, days, hours)]
            inside = all((ours <= theirs).all() for ours, theirs in parts) and any(
                (ours != theirs).any() for ours, theirs in parts
            )
            if not inside and prices[other] != prices[band]:
                month, weekday, slot = np.argwhere(own & (owner == other))[0]
                rows = sorted(table.rows[[band, other]] + 1)
                raise InputError(
                    f"{table.source}: data rows {rows[0]} and {rows[1]} both price "
                    f"{_place(month, weekday, slot * step, by_calendar)}. Keep one tariff, and name days or "
                    "months in columns called days and months."
                )
        owner[own] = band
    for month, weekday, slot in np.argwhere(owner < 0)[:1]:
        raise InputError(
            f"{table.source} has no price for {_place(month, weekday, slot * step, by_calendar)}. Add a band "
            "for it."
        )
    return prices[owner]
