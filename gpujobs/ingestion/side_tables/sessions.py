"""Charging sessions: who plugged in when, and how much they charged."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing import timezones
from gpujobs.ingestion.parsing.vocabulary import plain_words
from gpujobs.ingestion.settings import UNITS
from gpujobs.ingestion.side_tables.table import SideTable
from gpujobs.units import SECONDS_PER_DAY

WHO = re.compile(r"driver|user|vehicle|\b(car|ev)\b|charg(er|e ?point)|meter|customer|home|house|participant")
SECONDS_PER_HOUR = 3600
MAX_OVERLAPPING = 0.2  # of the sessions
MAX_IMPOSSIBLE = 0.2  # of the sessions; more suggest a wrong unit or charger
HOME_CHARGER_KW = 25.0  # just above the fastest, 22 kW on three phases
FASTER = 2  # times the given power, which a larger charger may reach
BATTERY_KWH = 250.0  # above any car's; a lorry may take a whole day at the given power
REPEAT_SECONDS = 300  # between the starts of two records of one session
REPEAT_SHARE = 0.001  # of the energy, before a warning; real tables have a few failed starts
STRAY_GAP_DAYS = 365  # between a few stray dates and the other sessions
STRAY_SPAN_DAYS = 14
STRAY_SHARE = 0.02  # of the sessions


class Sessions(NamedTuple):
    driver: np.ndarray  # as text
    start: np.ndarray  # seconds since 1970 on the wall clock
    end: np.ndarray  # NaN if it is not known
    kwh: np.ndarray

    def where(self, wanted: np.ndarray) -> "Sessions":
        """Return the sessions at these positions, or under this mask."""
        return Sessions(*(column[wanted] for column in self))


def dated_columns(table: SideTable) -> list[str]:
    """List the columns that hold dates."""
    return [name for name in table.columns if table.looks_dated(name)]


def _energy_column(table: SideTable, others: list[str]) -> str:
    numeric = [name for name in others if table.looks_numeric(name)]
    found = [name for name in numeric if table.states(name, "energy")]
    found = found or [name for name in numeric if re.search("energy|charged", plain_words(name))]
    if len(found) != 1:
        raise InputError(
            f"{table.source}: which of {', '.join(found or table.columns)} is a session's energy? Rename it "
            "kwh."
        )
    return found[0]


def _driver_column(table: SideTable, others: list[str]) -> str:
    counts = {name: len(set(table.text(name))) for name in others if WHO.search(plain_words(name))}
    counts = {name: count for name, count in counts.items() if count <= len(table.rows) / 2}
    if not counts:
        raise InputError(
            f"{table.source} does not say whose each session is. Name that column driver, and give several "
            "sessions for each."
        )
    return max(counts, key=lambda name: counts[name])


def _wall_times(table: SideTable, name: str, dated: list[str]) -> np.ndarray:
    seconds = np.full(len(table.rows), np.nan)
    given = table.categories(name) != ""
    wall, offsets = table.times(name, given, dated if all(table.categories(n).all() for n in dated) else ())
    zoned = ~np.isnan(offsets)
    if table.settings.timezone and zoned.any():
        utc = wall[zoned] - offsets[zoned].astype(np.int64)
        wall[zoned] = utc + timezones.offsets_at(utc, table.settings.timezone)
    elif zoned.any() and not offsets[zoned].any():
        table.warn(
            "sessions_in_utc",
            "The sessions' times are in UTC, and are taken as local. Set read.timezone to convert them.",
        )
    seconds[given] = wall
    return seconds


def _is_stray(start: np.ndarray) -> np.ndarray:
    """Mark the starts in short or small groups that lie far from the other sessions, such as in 1970."""
    days = pd.Series(start / SECONDS_PER_DAY).sort_values()
    groups = days.groupby((days.diff() > STRAY_GAP_DAYS).cumsum())
    span = groups.transform("max") - groups.transform("min")
    is_short = (span < STRAY_SPAN_DAYS) & (span < span.max())
    is_small = groups.transform("size") < STRAY_SHARE * len(days)
    return (is_short | is_small).sort_index().to_numpy()


def _is_impossible(sessions: Sessions, kw: float) -> np.ndarray:
    """Mark the sessions with more energy than a charger gives in their time, or than a battery holds."""
    hours = (sessions.end - sessions.start) / SECONDS_PER_HOUR
    is_too_fast = (hours > 0) & (sessions.kwh > max(HOME_CHARGER_KW, FASTER * kw) * hours)
    return is_too_fast | (sessions.kwh > max(BATTERY_KWH, 24 * kw))


def _follows_closely(sessions: Sessions) -> np.ndarray:
    """Mark the sorted sessions that start just after the same driver's previous one."""
    since = pd.Series(sessions.start).groupby(sessions.driver).diff()
    return (since <= REPEAT_SECONDS).to_numpy()


def _overlaps(sessions: Sessions, kw: float) -> np.ndarray:
    """Mark the sorted sessions that start while the same driver's previous one is still charging."""
    done = np.fmin(sessions.start + sessions.kwh / kw * SECONDS_PER_HOUR, sessions.end)
    return sessions.start < pd.Series(done).groupby(sessions.driver).shift().to_numpy()


def _plausible(table: SideTable, sessions: Sessions, driver: str, kw: float) -> Sessions:
    """Leave out the sessions that are misdated, impossible or repeated, and count them."""
    if (is_stray := _is_stray(sessions.start)).any():
        example = np.datetime64(int(sessions.start[is_stray].min() // SECONDS_PER_DAY), "D")
        table.warn(
            "stray_sessions",
            f"Sessions dated far from the others, such as on {example}, are left out: {is_stray.sum():,}.",
        )
        sessions = sessions.where(~is_stray)

    is_impossible = _is_impossible(sessions, kw)
    what = f"more energy than a charger of {kw:g} kW could give in their time, or than a battery holds"
    if is_impossible.mean() > MAX_IMPOSSIBLE:
        raise InputError(
            f"{table.source}: {is_impossible.mean():.0%} of the sessions have {what}. Check the unit of "
            "their energy, their ends, and the charger's power."
        )
    if is_impossible.any():
        table.warn("impossible_sessions", f"Sessions with {what} are left out: {is_impossible.sum():,}.")
    sessions = sessions.where(~is_impossible)

    count, kwh = len(sessions.kwh), sessions.kwh.sum()
    sessions = sessions.where(np.lexsort((-sessions.kwh, sessions.start, pd.factorize(sessions.driver)[0])))
    has_same_energy = np.diff(sessions.kwh, prepend=0) == 0
    sessions = sessions.where(~(_follows_closely(sessions) & has_same_energy))
    overlaps = _overlaps(sessions, kw)
    if overlaps.mean() > MAX_OVERLAPPING:
        raise InputError(
            f"{table.source}: {overlaps.mean():.0%} of the sessions start while another with the same "
            f"{driver} is still charging at {kw:g} kW, so each {driver} seems to be several cars. Add a "
            "column driver that names one car, or check the unit of the energy."
        )
    sessions = sessions.where(~(_follows_closely(sessions) & overlaps))
    if repeats := count - len(sessions.kwh):
        text = f"Sessions that repeat another are left out: {repeats:,}."
        if sessions.kwh.sum() < (1 - REPEAT_SHARE) * kwh:
            table.warn("repeated_sessions", text)
        else:
            table.note(text)
    return sessions


def read_sessions(table: SideTable, kw: float) -> Sessions:
    """Read the plausible sessions, sorted by driver and start, and count the others. They charge at `kw`."""
    dated = dated_columns(table)
    if not 1 <= len(dated) <= 2:
        raise InputError(
            f"{table.source} needs a column of the sessions' starts, and may have one of their ends. It has "
            f"{len(dated)} columns of dates. Without kw=, it is read as a meter's readings."
        )
    others = [name for name in table.columns if name not in dated]
    energy = _energy_column(table, others)
    driver = _driver_column(table, [name for name in others if name != energy])
    numbers, units = table.amounts(energy, ("energy",))
    if (units[~np.isnan(numbers)] == "").any():
        table.warn("session_unit_assumed", f"{energy} states no unit, and is taken as kWh.")
    kwh = numbers * pd.Series(units).map(lambda unit: UNITS[unit or "kwh"][0]).to_numpy(float)
    times = [_wall_times(table, name, dated) for name in dated]
    if len(times) == 2 and np.nansum(times[1] < times[0]) > np.nansum(times[1] > times[0]):
        times.reverse()
    start, end = (*times, np.full(len(kwh), np.nan))[:2]
    if not np.nansum(start % SECONDS_PER_DAY):
        raise InputError(f"{table.source}: the sessions' starts have no time of day. Put it beside the date.")
    usable = ~np.isnan(start) & (kwh > 0)
    if not usable.any():
        raise InputError(f"{table.source} has no session with a start and some energy. Check {energy}.")
    if not usable.all():
        table.warn(
            "sessions_left_out", f"Sessions with no start or no energy are left out: {np.sum(~usable):,}."
        )
    table.note(f"In {table.name}, {driver} says whose each session is.")
    return _plausible(table, Sessions(table.text(driver), start, end, kwh).where(usable), driver, kw)
