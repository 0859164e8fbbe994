"""How a store becomes the rows that are clustered. A saved model keeps its own copy."""

from dataclasses import dataclass, field, replace

import numpy as np

from gpujobs.errors import InputError, check_choice, check_number
from gpujobs.profiles import calendar
from gpujobs.profiles.normalise import NORMALISATIONS, Shaping
from gpujobs.storage.store.table import check_interval, slot_names


@dataclass(frozen=True)
class Preparation:
    level: str = "day"
    normalise: str = "unit"
    zeros: str = "separate"
    interval: int | None = None
    days: str = "all"
    period: str = "all"
    season: str | None = None
    seasons: dict[str, str] = field(default_factory=calendar.NORTHERN_SEASONS.copy)
    holidays: str | None = None
    start: str | None = None
    end: str | None = None
    smooth: float = 0.0
    weekend: list[str] = field(default_factory=lambda: ["Saturday", "Sunday"])

    def __post_init__(self) -> None:
        check_choice("level", self.level, ("day", "customer"))
        check_choice("normalise", self.normalise, NORMALISATIONS)
        check_number("smooth", self.smooth, 0, 720)
        check_choice("zeros", self.zeros, ("separate", "keep"))
        check_choice("period", self.period, ("all", "month"))
        for condition in self.conditions:
            check_choice("days", condition, calendar.CONDITIONS)
        for rule in self.seasons.values():
            calendar.season_start(rule, 2001)
        if self.interval is not None:
            check_interval(self.interval)
        if self.season is not None:
            check_choice("season", self.season, self.seasons)
        if self.holidays is not None:
            calendar.holiday_days(self.holidays, range(2020, 2021))
        if self.level == "day" and self.period != "all":
            raise InputError(f"period={self.period} averages a customer's days. Add level=customer.")
        if self.date_range[0] > self.date_range[1]:
            raise InputError(f"start={self.start} is after end={self.end}.")

    @property
    def days_off(self) -> calendar.DaysOff:
        """Return the holidays and the weekend."""
        return calendar.DaysOff.of(self.holidays, self.weekend)

    def with_days_off(self, holidays: str | None, weekend: list[str] | None) -> "Preparation":
        """Apply the keys `holidays` and `weekend`, where they are given."""
        if holidays in (None, self.holidays) and weekend is None:
            return self
        days_off = calendar.DaysOff.of(holidays or self.holidays, weekend)
        return replace(self, holidays=days_off.holidays, weekend=days_off.weekend_names)

    @property
    def conditions(self) -> list[str]:
        """List the day types that are used."""
        return self.days.split("+")

    @property
    def date_range(self) -> tuple[int, int]:
        """Return the first and the last day to use, in days since 1970."""
        if self.start:
            first = calendar.day_number(self.start, "start")
        else:
            first = -(2**31)
        return first, calendar.day_number(self.end, "end") if self.end else 2**31 - 1

    @property
    def joined(self) -> list[str]:
        """Return the conditions whose average days stand side by side in a row."""
        if self.level == "customer":
            return self.conditions
        return self.conditions[:1]

    @property
    def shaping(self) -> Shaping:
        """Return the function from rows of kWh to their features."""
        return Shaping(self.normalise, self.smooth, len(self.joined))

    @property
    def unit(self) -> str:
        """Name the rows in the plural, such as "days"."""
        if self.level == "day":
            return "days"
        if self.period != "month":
            return "customers"
        return "customer-months"

    @property
    def noun(self) -> str:
        """Return the word for a cluster of these rows."""
        return "pattern" if self.level == "day" else "segment"

    def selects(self, days: np.ndarray) -> np.ndarray:
        """Mark the days that are of the chosen types, season and dates."""
        first, last = self.date_range
        wanted = np.any([calendar.in_condition(days, c, self.days_off) for c in self.conditions], 0)
        if self.season:
            wanted &= calendar.season(days, self.seasons) == list(self.seasons).index(self.season)
        return wanted & (days >= first) & (days <= last)

    @property
    def kinds_of_day(self) -> int:
        """Count the combinations of season and day type."""
        return len(self.seasons) * len(calendar.DAY_TYPES)

    def kind_of(self, days: np.ndarray) -> np.ndarray:
        """Return a number for each day by its season, and then by its type."""
        season = calendar.season(days, self.seasons)
        return len(calendar.DAY_TYPES) * season + calendar.day_type(days, self.days_off)

    def columns(self, interval: int) -> list[str]:
        """Name the columns of a row, as patterns.csv has them."""
        if len(self.joined) == 1:
            return slot_names(interval)
        return [f"{condition} {slot}" for condition in self.joined for slot in slot_names(interval)]
