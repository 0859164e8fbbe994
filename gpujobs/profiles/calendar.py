"""Day types, holidays and seasons. Dates are whole days since 1970-01-01."""

import re
from collections.abc import Callable
from datetime import date, timedelta
from functools import cache

import numpy as np

from gpujobs.errors import InputError

WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
MONTHS = ("January February March April May June July August September October November December").split()  # noqa: SIM905
DAY_TYPES = ["working", "saturday", "sunday"]  # a holiday counts as a Sunday
CONDITIONS = ["all", *DAY_TYPES, "weekday", "weekend"]
NORTHERN_SEASONS = {"spring": "03-01", "summer": "06-01", "autumn": "09-01", "winter": "12-01"}
EPOCH = date(1970, 1, 1)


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


@cache
def holiday_days(region: str, years: range) -> list[int]:
    """List the public holidays of a region such as GB-ENG."""
    import holidays

    country, _, subdivision = region.upper().partition("-")
    try:
        found = holidays.country_holidays(country, subdiv=subdivision or None, years=years)
    except NotImplementedError:
        raise InputError(
            f"holidays={region} is not a known code. Use one such as CH, ZA or GB-ENG."
        ) from None
    return [(day - EPOCH).days for day in found]


def day_type(days: np.ndarray, region: str | None) -> np.ndarray:
    """Return each day's position in DAY_TYPES."""

    def of(span: np.ndarray) -> np.ndarray:
        holiday = np.isin(span, holiday_days(region, _years(span)) if region else [])
        return np.where(holiday, 2, np.maximum(weekday(span) - 4, 0))

    return _by_table(days, of)


def in_condition(days: np.ndarray, condition: str, region: str | None) -> np.ndarray:
    """Mark the days that meet one of CONDITIONS."""
    if condition in DAY_TYPES:
        return day_type(days, region) == DAY_TYPES.index(condition)
    if condition == "all":
        return np.ones(len(days), bool)
    return (weekday(days) >= 5) == (condition == "weekend")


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
