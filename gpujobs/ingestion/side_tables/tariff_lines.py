"""The lines of one charge of a tariff, and the rule that says which line prices a time."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.side_tables.tariff_times import MONTH_STARTS, YEAR_DAYS
from gpujobs.profiles.calendar import MONTHS, WEEKDAYS, iso_date
from gpujobs.units import MINUTES_PER_DAY

NO_START = -(10**6)  # in days since 1970
NO_END = 10**6
MAX_LINES = 5000  # that are valid at once; a price for each half-hour, weekday and month takes 4,032
MAX_PRICES = 50_000_000


class Schedule(NamedTuple):
    """Prices for every date. An epoch is a run of dates on which the same lines are valid."""

    values: np.ndarray  # [epoch, season, weekday, slot], NaN where no line applies
    seasons: np.ndarray  # the day of the year on which each starts
    epochs: np.ndarray  # the date on which each starts, after the first


@dataclass(frozen=True)
class Lines:
    """Prices, each with the times at which it applies. Every array has one row per line."""

    source: str  # for messages, such as "bands.csv: data rows"
    numbers: np.ndarray  # by which the user knows the lines
    price: np.ndarray
    minutes: np.ndarray  # [line, start then end]; equal ends are the whole day
    weekdays: np.ndarray  # [line, 7]
    year_days: np.ndarray  # [line, 366]
    valid: np.ndarray  # [line, first date then last date]

    @classmethod
    def always(cls, source: str, price: np.ndarray) -> Self:
        """Return lines that apply at all times. The caller fills in any limits."""
        count = len(price)
        return cls(
            source,
            np.arange(count) + 1,
            price,
            np.zeros((count, 2), int),
            np.ones((count, 7), bool),
            np.ones((count, YEAR_DAYS), bool),
            np.tile([NO_START, NO_END], (count, 1)),
        )

    def take(self, rows: np.ndarray) -> Self:
        """Keep the lines at these positions."""
        return replace(self, **{name: array[rows] for name, array in vars(self).items() if name != "source"})

    def schedule(self, has_no_gaps: bool = False, min_version_lines: int = 2) -> Schedule:
        """Lay the prices out on the calendar. Raise InputError for a time that has two prices.

        With `has_no_gaps`, lines without dates of validity must also price every time. Lines that start
        together and price every time replace the earlier ones without an end, if they are at least
        `min_version_lines`.
        """
        step = math.gcd(60, *self.minutes.ravel().tolist())
        start, end = self.minutes.T[:, :, None]
        since_start = (np.arange(0, MINUTES_PER_DAY, step) - start) % MINUTES_PER_DAY
        slots = since_start <= (end - start - 1) % MINUTES_PER_DAY
        changes = np.diff(self.year_days, axis=1).any(axis=0)
        seasons = np.flatnonzero(np.append(True, changes))
        first, last = self.valid.T
        epochs = np.union1d(first[first > NO_START], last[last < NO_END] + 1)
        shape = (len(epochs) + 1, len(seasons), 7, slots.shape[1])
        if math.prod(shape) > MAX_PRICES:
            raise InputError(f"{self.source} change too often. Give a table of timestamp and price.")

        found = Schedule(np.full(shape, np.nan), seasons, epochs)
        for epoch, date in enumerate([NO_START, *epochs]):
            rows = np.flatnonzero((first <= date) & (date <= last))
            version = self.take(rows)._version(slots[rows], seasons, min_version_lines)
            rows = rows[(first[rows] >= version) | (last[rows] < NO_END)]
            self.take(rows)._lay(slots[rows], found, epoch)
        if has_no_gaps and not len(epochs) and np.isnan(found.values).any():
            gap = np.argwhere(np.isnan(found.values))[0]
            raise InputError(f"{self.source} have no price for {self._time(found, *gap)}. Add a band for it.")
        return found

    def never_used(self, found: Schedule) -> str:
        """Return a sentence on a line whose price is nowhere in its schedule, or "" if there is none."""
        unused = self.numbers[~np.isin(self.price, found.values)]
        if not len(unused):
            return ""
        return (
            f"{self.source.removesuffix('s')} {unused[0]} never applies, because others replace it at all "
            "its times. If they are parts of one price, add them up. If they are different tariffs, keep one."
        )

    def _version(self, slots: np.ndarray, seasons: np.ndarray, min_lines: int) -> int:
        """Return the latest first date that is shared by enough lines to price every time."""
        first = self.valid[:, 0]
        dates, counts = np.unique(first[first > NO_START], return_counts=True)
        for date in dates[counts >= min_lines][::-1].tolist():
            own = first == date
            if np.einsum(
                "ls,lw,lt->swt", self.year_days[own][:, seasons], self.weekdays[own], slots[own]
            ).all():
                return date
        return NO_START

    def _lay(self, slots: np.ndarray, found: Schedule, epoch: int) -> None:
        """Write the prices of one epoch, in which all these lines are valid."""
        if len(slots) > MAX_LINES:
            raise InputError(
                f"{self.source} are more than {MAX_LINES:,}. Give a table of timestamp and price."
            )
        seasons = self.year_days[:, found.seasons]
        replaces = self._replaces(np.hstack([seasons, self.weekdays, slots]))

        def cells(line: int) -> np.ndarray:
            return seasons[line, :, None, None] & self.weekdays[line, :, None] & slots[line]

        prices = found.values[epoch]
        owner = np.full(prices.shape, -1)
        for line, price in enumerate(self.price):
            own = cells(line)
            for other in np.flatnonzero(replaces[:, line]).tolist():
                own &= ~cells(other)
            if (clash := own & (owner >= 0) & (prices != price)).any():
                raise InputError(
                    f"{self.source} {self.numbers[owner[clash][0]]} and {self.numbers[line]} both price "
                    f"{self._time(found, epoch, *np.argwhere(clash)[0])}, and neither lies within the other. "
                    "Limit one of them by start and end, days, months, or from and to."
                )
            owner[own] = line
            prices[own] = price

    def _replaces(self, times: np.ndarray) -> np.ndarray:
        """Say whether one line takes the place of another [line, other] where both apply.

        It does if its times lie within the other's. Of two lines with the same times, the newer one does.
        """
        flags = times.astype(np.float32)
        within = flags @ (1 - flags).T == 0
        first, last = self.valid.T[:, :, None]
        dates_within = (first >= first.T) & (last <= last.T)
        follows = (first > first.T) & ((last.T == NO_END) | (first == last.T))
        newer = (dates_within & ~dates_within.T) | follows
        return within & (~within.T | newer)

    def _time(self, found: Schedule, epoch: int, season: int, weekday: int, slot: int) -> str:
        """Describe a cell of the schedule."""
        minute = slot * MINUTES_PER_DAY // found.values.shape[-1]
        words = f"{minute // 60:02}:{minute % 60:02}"
        if not (self.weekdays.all() and self.year_days.all()):
            month = np.searchsorted(MONTH_STARTS, found.seasons[season], "right") - 1
            words += f" on a {WEEKDAYS[weekday]} in {MONTHS[month]}"
        if epoch:
            words += f" from {iso_date(found.epochs[epoch - 1])}"
        return words
