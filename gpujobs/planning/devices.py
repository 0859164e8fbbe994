"""Real devices, such as cars or roofs, as series on the dates of a plan."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.ingestion.readings.staged import starts_of
from gpujobs.ingestion.side_tables.sessions import Sessions
from gpujobs.planning.series import MIN_COVER, borrow_days
from gpujobs.units import MINUTES_PER_DAY, SECONDS_PER_DAY

MAX_UNITS = 256
DEVICE_VALUES = 16_000_000
WEEKS = (0, 1, -1, 2, -2, 3, -3)  # by which further copies of a device are moved
TOGETHER = 0.15  # the correlation from which devices follow one weather, and so must not be moved apart
MAX_IDLE_DAYS = 28  # of one driver; a longer stretch without sessions is missing data
MIN_OUTAGE_DAYS = 5  # without any driver's session, which is longer than Easter at a workplace ...
MIN_OUTAGE_SESSIONS = 30  # ... if so many days of charging were to be expected in them
MIN_STRETCH_DAYS = 7  # of a driver's data between two gaps


class DeviceDays(NamedTuple):
    """Whole days of some devices, which are numbered from 0 with no gaps."""

    unit: np.ndarray
    date: np.ndarray
    kwh: np.ndarray  # negative for generation

    def where(self, wanted: np.ndarray) -> "DeviceDays":
        """Return the days under this mask, with their devices numbered again."""
        unit = np.unique(self.unit[wanted], return_inverse=True)[1]
        return DeviceDays(unit, self.date[wanted], self.kwh[wanted])


@dataclass(frozen=True)
class Device:
    name: str
    shares: tuple[float, ...]  # of the customers, in rising order
    first_row: int  # of its series
    units: int  # real ones
    copies: int  # of each unit, which follow one another in the series
    kwh_a_day: float
    out_of_season: int  # dates for which no unit has readings from that time of the year

    def draw(
        self, feeder: np.ndarray, number: np.ndarray, draws: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the series [device, draw] of each feeder's devices. Every unit comes before any copy."""
        orders = rng.random((feeder.max(initial=0) + 1, draws, self.units), np.float32).argsort(axis=2)
        copy, place = np.divmod(number, self.units)
        return self.first_row + (copy % self.copies * self.units)[:, None] + orders[feeder, :, place]


def resampled(kwh: np.ndarray, slots: int) -> np.ndarray:
    """Spread or add up each day's kWh into this many slots."""
    minutes = np.arange(MINUTES_PER_DAY)
    shares = np.zeros((kwh.shape[1], slots), np.float32)
    places = minutes * kwh.shape[1] // MINUTES_PER_DAY, minutes * slots // MINUTES_PER_DAY
    np.add.at(shares, places, kwh.shape[1] / MINUTES_PER_DAY)
    return kwh @ shares


def _move_together(daily: np.ndarray) -> bool:
    """Return whether units' days [unit, date] rise and fall together from one week to the next."""
    changes = daily[:, 7:] - daily[:, :-7]
    if len(daily) < 2 or not changes.size:
        return False
    changes = changes / np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-12)
    return bool((changes @ changes.T)[np.triu_indices(len(daily), 1)].mean() > TOGETHER)


def lay_out(
    name: str, shares: tuple[float, ...], days: DeviceDays, dates: np.ndarray, slots: int, first_row: int
) -> tuple[Device, np.ndarray]:
    """Return a device, and its kW [series, slot] on these dates. Weekdays and seasons are kept."""
    borrowed = borrow_days(days.unit, days.date, dates)
    most = int(np.clip(DEVICE_VALUES // (len(dates) * slots), 16, MAX_UNITS))
    # Units that lack much of the year repeat their other weeks, so they serve only if the rest are few.
    units = np.flatnonzero(borrowed.in_season >= MIN_COVER)
    if len(units) < len(borrowed.rows) / 2:
        units = np.arange(len(borrowed.rows))
    units = units[:most]
    kw = resampled(days.kwh, slots) * np.float32(slots / 24)
    copies = [kw[borrowed.rows[units]]]
    is_generation = copies[0].sum() < 0
    if not is_generation and not _move_together(copies[0].sum(axis=2)):
        for weeks in WEEKS[1 : most // len(units)]:
            copies.append(kw[borrow_days(days.unit, days.date, dates + 7 * weeks).rows[units]])
    kwh_a_day = 24 * float(copies[0].mean())
    device = Device(
        name, shares, first_row, len(units), len(copies), kwh_a_day, int(borrowed.out_of_season.sum())
    )
    return device, np.concatenate(copies).reshape(-1, len(dates) * slots)


def _run_lengths(*columns: np.ndarray) -> np.ndarray:
    """Return for each row the length of its run of rows that are equal in all these columns."""
    run = np.cumsum(starts_of(*columns))
    return np.bincount(run)[run]


def outage_dates(days: DeviceDays) -> np.ndarray:
    """List the dates of the stretches in which no car charges, and which are too long for chance."""
    cars = np.bincount(days.date - days.date.min(), days.kwh.any(axis=1))
    length = _run_lengths(cars == 0)
    is_long = (length >= MIN_OUTAGE_DAYS) & (length * cars[cars > 0].mean() >= MIN_OUTAGE_SESSIONS)
    return days.date.min() + np.flatnonzero((cars == 0) & is_long)


def is_recorded(days: DeviceDays) -> np.ndarray:
    """Mark the days of `charging_days` that are data, and not a long stretch without sessions."""
    is_idle = days.kwh.sum(axis=1) == 0
    is_missing = is_idle & (_run_lengths(days.unit, is_idle) > MAX_IDLE_DAYS)
    is_missing |= np.isin(days.date, outage_dates(days))
    # A lone session would stand in for all the missing days around it.
    length = _run_lengths(days.unit, is_missing)
    return ~is_missing & (length >= min(MIN_STRETCH_DAYS, length[~is_missing].max()))


def charging_days(sessions: Sessions, kw: float, slots: int) -> tuple[DeviceDays, int]:
    """Turn sessions into days, in which a car charges at this power from its plug-in until it is done.

    A session that is too short for its energy charges faster. Also return how many those are.
    The sessions are sorted by driver and start.
    """
    unit = np.unique(sessions.driver, return_inverse=True)[1]
    seconds = sessions.kwh / kw * 3600
    plugged = sessions.end - sessions.start
    is_faster = (plugged > 0) & (plugged < seconds)
    seconds = np.where(is_faster, plugged, seconds)
    # A car has one charger, so a session waits until the one before it is done.
    charged_before = pd.Series(seconds).groupby(unit).cumsum() - seconds
    delayed = charged_before + (sessions.start - charged_before).groupby(unit).cummax()
    sessions = sessions._replace(start=np.maximum(sessions.start, delayed.to_numpy().round()))
    first = (pd.Series(sessions.start).groupby(unit).min() // SECONDS_PER_DAY).to_numpy(np.int64)
    last = (pd.Series(sessions.start + seconds).groupby(unit).max() // SECONDS_PER_DAY).to_numpy(np.int64)
    counts = last - first + 1
    offsets = np.cumsum(counts) - counts - first  # from a unit's date to its row

    # The drivers' days follow one another on one line of slots, on which the power steps up and down.
    start = (sessions.start / SECONDS_PER_DAY + offsets[unit]) * slots
    length = seconds / SECONDS_PER_DAY * slots
    steps = np.zeros(counts.sum() * slots + 2)
    for place, rate in ((start, sessions.kwh / length), (start + length, -sessions.kwh / length)):
        slot, part = np.divmod(place, 1)
        np.add.at(steps, slot.astype(int), rate * (1 - part))
        np.add.at(steps, slot.astype(int) + 1, rate * part)
    kwh = np.maximum(np.cumsum(steps)[:-2].round(6), 0).reshape(-1, slots).astype(np.float32)
    owner = np.repeat(np.arange(len(counts)), counts)
    return DeviceDays(owner, np.arange(len(owner)) - offsets[owner], kwh), int(is_faster.sum())
