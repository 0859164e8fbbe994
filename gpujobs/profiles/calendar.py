"""Day types, holidays and seasons. Dates are whole days since 1970-01-01."""

import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpujobs.errors import InputError

if TYPE_CHECKING:
    from holidays import HolidayBase

WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
MONTHS = ("January February March April May June July August September October November December").split()  # noqa: SIM905
DAY_TYPES = ["working", "saturday", "sunday"]  # "sunday" is a holiday or the last day of the weekend
CONDITIONS = ["all", *DAY_TYPES, "weekday", "weekend"]
NORTHERN_SEASONS = {"spring": "03-01", "summer": "06-01", "autumn": "09-01", "winter": "12-01"}
EPOCH = date(1970, 1, 1)
FRIDAY = 4
WEEKEND_YEAR = 2025  # a few countries have moved their weekend, and this year's is taken for all


class DaysOff(NamedTuple):
    """A region's code for its public holidays, and the days of the weekend, from 0 for Monday."""

    holidays: str | None = None
    weekend: tuple[int, ...] = (5, 6)

    @classmethod
    def of(cls, holidays: str | None, weekend: Sequence[str] | None) -> "DaysOff":
        """Read the keys of these names. Without `weekend`, a region that rests on Friday has its own."""
        if weekend is not None:
            if len(weekend) not in (1, 2, 3):
                raise InputError("weekend takes one to three days. Write it as weekend=[Fri,Sat].")
            return cls(holidays, tuple(map(_weekday_named, weekend)))
        if holidays is not None:
            regional = _calendar_of(holidays, range(WEEKEND_YEAR, WEEKEND_YEAR + 1)).weekend
            if FRIDAY in regional:
                return cls(holidays, tuple(sorted(regional)))
        return cls(holidays)

    @property
    def weekend_names(self) -> list[str]:
        """Name the days of the weekend in full."""
        return [WEEKDAYS[day] for day in self.weekend]


def _weekday_named(name: str) -> int:
    for number, full_name in enumerate(WEEKDAYS):
        if name.capitalize() in (full_name, full_name[:3]):
            return number
    raise InputError(f"weekend: {name} is not a day of the week. Write it as weekend=[Fri,Sat].")


def day_number(text: str, key: str) -> int:
    """Turn an ISO date into days since 1970. `key` is the setting that an error names."""
    try:
        return (date.fromisoformat(text) - EPOCH).days
    except ValueError:
        raise InputError(f"{key}={text} is not a date. Write it as 2024-01-31.") from None


def iso_date(day: int) -> str:
    """Write days since 1970 as an ISO date."""
    return str(np.datetime64(int(day), "D"))


def _by_table(days: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Apply a slow function to each date of the span once."""
    if not len(days):
        return np.zeros(0, np.int32)
    first = int(days.min())
    return function(np.arange(first, int(days.max()) + 1)).astype(np.int32).take(days - first)


def weekday(days: np.ndarray) -> np.ndarray:
    """Return a number for each day within its week, from 0 for Monday."""
    return (days + 3) % 7


def month_number(days: np.ndarray) -> np.ndarray:
    """Return each day's months since January 1970."""
    return _by_table(days, lambda span: span.astype("M8[D]").astype("M8[M]"))


def month(days: np.ndarray) -> np.ndarray:
    """Return a number for each day's month, from 0 for January."""
    return month_number(days) % 12


def weekday_and_month(days: np.ndarray) -> np.ndarray:
    """Return a number for each day as 12 times its weekday, plus its month."""
    return _by_table(days, lambda span: 12 * weekday(span) + month(span))


def first_day(months: np.ndarray) -> np.ndarray:
    """Return the first day of each month, where months count from January 1970."""
    return months.astype("M8[M]").astype("M8[D]").astype(np.int32)


def _years(days: np.ndarray) -> range:
    first, last = days[[0, -1]].astype("M8[D]").astype("M8[Y]").astype(int) + 1970
    return range(max(first - 1, 1), min(last + 2, 9999))


def _calendar_of(region: str, years: range) -> "HolidayBase":
    import holidays

    country, _, part = region.upper().partition("-")
    try:
        spellings = {code.upper(): code for code in holidays.country_holidays(country).subdivisions}
        return holidays.country_holidays(country, subdiv=spellings.get(part, part or None), years=years)
    except NotImplementedError:
        raise InputError(
            f"holidays={region} is not a known code. Use one such as CH, ZA or GB-ENG."
        ) from None


@cache
def holiday_days(region: str, years: range) -> list[int]:
    """List the public holidays of a region such as GB-ENG."""
    return [(day - EPOCH).days for day in _calendar_of(region, years)]


def is_weekend(days: np.ndarray, days_off: DaysOff) -> np.ndarray:
    """Mark the days of the weekend."""
    return np.isin(np.arange(7), days_off.weekend).take(weekday(days))


def day_type(days: np.ndarray, days_off: DaysOff | str | None) -> np.ndarray:
    """Return each day's position in DAY_TYPES."""
    if not isinstance(days_off, DaysOff):
        days_off = DaysOff(days_off)
    region, weekend = days_off
    by_weekday = np.zeros(7, np.int32)
    by_weekday[list(weekend)] = DAY_TYPES.index("saturday")
    by_weekday[weekend[-1]] = DAY_TYPES.index("sunday")

    def of(span: np.ndarray) -> np.ndarray:
        types = by_weekday[weekday(span)]
        if region:
            types[np.isin(span, holiday_days(region, _years(span)))] = DAY_TYPES.index("sunday")
        return types

    return _by_table(days, of)


def in_condition(days: np.ndarray, condition: str, days_off: DaysOff) -> np.ndarray:
    """Mark the days that meet one of CONDITIONS."""
    if condition in DAY_TYPES:
        return day_type(days, days_off) == DAY_TYPES.index(condition)
    if condition == "all":
        return np.ones(len(days), bool)
    return is_weekend(days, days_off) == (condition == "weekend")


def season_start(rule: str, year: int) -> int:
    """Return the day that a rule names in a year.

    A rule is like "03-01", or "last Monday of August" with a shift such as "-107".
    """
    try:
        if found := re.fullmatch(r"last (\w+) of (\w+) ?([+-]\d+)?", rule):
            following = MONTHS.index(found[2]) + 1
            end = date(year + following // 12, following % 12 + 1, 1) - timedelta(1)
            return (end - EPOCH).days - (end.weekday() - WEEKDAYS.index(found[1])) % 7 + int(found[3] or 0)
        return (date.fromisoformat(f"{year:04}-{rule}") - EPOCH).days
    except ValueError:
        raise InputError(
            f"seasons: {rule!r} is not a start. Write 03-01, or last Monday of August -107."
        ) from None


def season(days: np.ndarray, seasons: dict[str, str]) -> np.ndarray:
    """Return each day's position in `seasons`, which maps each name to its first day."""

    def of(span: np.ndarray) -> np.ndarray:
        rules = list(enumerate(seasons.values()))
        starts = np.array(sorted((season_start(rule, year), i) for year in _years(span) for i, rule in rules))
        return starts[np.searchsorted(starts[:, 0], span, side="right") - 1, 1]

    return _by_table(days, of)
