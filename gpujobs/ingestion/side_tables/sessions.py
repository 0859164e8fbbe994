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
MAX_OVERLAPPING = 0.2  # of the sessions


class Sessions(NamedTuple):
    driver: np.ndarray  # as text
    start: np.ndarray  # seconds since 1970 on the wall clock
    end: np.ndarray  # NaN if it is not known
    kwh: np.ndarray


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


def _overlapping_share(sessions: Sessions, kw: float) -> float:
    """Return the share of sessions that start while the same driver's earlier one is still charging."""
    done = np.fmin(sessions.start + sessions.kwh / kw * 3600, sessions.end)
    frame = pd.DataFrame({"driver": sessions.driver, "start": sessions.start, "done": done})
    frame = frame.sort_values("start")
    return float((frame["start"] < frame.groupby("driver")["done"].shift()).mean())


def read_sessions(table: SideTable, kw: float) -> Sessions:
    """Read the sessions that have a start and some energy, and count the others. They charge at `kw`."""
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
    if not usable.all():
        table.warn(
            "sessions_left_out", f"Sessions with no start or no energy are left out: {np.sum(~usable):,}."
        )
    table.note(f"In {table.name}, {driver} says whose each session is.")
    sessions = Sessions(table.text(driver)[usable], start[usable], end[usable], kwh[usable])
    if (share := _overlapping_share(sessions, kw)) > MAX_OVERLAPPING:
        raise InputError(
            f"{table.source}: {share:.0%} of the sessions start while another with the same {driver} is "
            f"still charging at {kw:g} kW, so each {driver} seems to be several cars. Add a column driver "
            "that names one car, remove repeated rows, or check the unit of the energy."
        )
    return sessions
