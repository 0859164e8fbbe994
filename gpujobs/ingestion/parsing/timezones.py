"""Time zones and their clock changes. Times are seconds since 1970, in UTC or on the wall clock."""

import re
from datetime import timedelta, timezone
from functools import cache

import numpy as np
import pandas as pd

from gpujobs.ingestion.parsing.dates import parse_offset
from gpujobs.ingestion.settings import zone_names
from gpujobs.units import SECONDS_PER_DAY

# Where no zone is given, a repeated or missing hour is recognised if one of these has it.
USUAL_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
OTHER_ZONES = (
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Halifax",
    "America/Anchorage",
    "America/Santiago",
    "Australia/Adelaide",
    "Australia/Darwin",
    "Asia/Kolkata",
    "Asia/Jerusalem",
)


ABBREVIATIONS = {"CES?T|MES?Z": "Europe/Berlin", "EES?T": "Europe/Helsinki", "WES?T": "Europe/Lisbon"}


def zone_in(text: str) -> str | None:
    """Return the zone that a text names, as "Europe/Oslo" and "MTU (CET/CEST)" do."""
    named = (name for name in re.findall(r"[A-Z]\w+/[\w/+-]+", text) if name in zone_names())
    abbreviated = (zone for letters, zone in ABBREVIATIONS.items() if re.search(rf"\b({letters})\b", text))
    return next(named, None) or next(abbreviated, None)


def zone_named(clock: str) -> str | timezone:
    """Return the zone of a key's value, which is a zone's name or an offset such as UTC+10."""
    offset = None if clock in zone_names() else parse_offset(clock)
    if offset is None:
        return clock
    return timezone(timedelta(seconds=offset))


def standard_offset(zone: str) -> int:
    """Return the seconds that a zone's clocks are ahead of UTC in winter."""
    return int(offsets_at(np.array(["2024-01-15", "2024-07-15"], "M8[s]").astype(np.int64), zone).min())


def runs_through_a_change(wall: np.ndarray, zone: str) -> bool:
    """Return whether wall times run on through an hour that the zone skips, as standard time does."""
    skipped = changed_hours((zone,), int(wall.min()), int(wall.max()), False)
    return any(np.isin(hour // 3600 + np.arange(-1, 2), wall // 3600).all() for hour in skipped)


def offsets_at(utc: np.ndarray, zone: str | timezone) -> np.ndarray:
    """Return the seconds that the zone's clocks are ahead of UTC at each instant."""
    local = pd.DatetimeIndex(utc.astype("M8[s]"), tz="UTC").tz_convert(zone).tz_localize(None)
    return local.to_numpy("M8[s]").astype(np.int64) - utc


def offsets_on_the_wall(wall: np.ndarray, zone: str | timezone) -> np.ndarray:
    """Return the seconds that the zone's clocks are ahead of UTC when they show these times."""
    return offsets_at(wall - offsets_at(wall, zone), zone)


def zones_that_fit(utc: np.ndarray, offsets: np.ndarray) -> list[str]:
    """List the zones whose clocks have these offsets at these instants. All tell the same time there."""
    some = np.unique(np.column_stack([utc, offsets]), axis=0)
    some = some[np.unique(some[:, 0] // SECONDS_PER_DAY * 2**20 + some[:, 1], return_index=True)[1]]
    fixed = []
    if -12 * 3600 <= offsets[0] <= 14 * 3600:
        fixed = [f"Etc/GMT{-int(offsets[0]) // 3600:+}"]
    return [
        zone
        for zone in (*fixed, *USUAL_ZONES, *OTHER_ZONES)
        if (offsets_at(some[:, 0], zone) == some[:, 1]).all()
    ]


@cache
def _changes(zone: str, year: int) -> list[tuple[int, int]]:
    first, last = np.array([year, year + 1], "M8[Y]").astype("M8[s]").astype(np.int64)
    hours = np.arange(first, last + 1, 1800)
    offsets = offsets_at(hours, zone)
    return [
        (int(hours[i + 1] + min(offsets[i : i + 2])), int(offsets[i + 1] - offsets[i]))
        for i in np.flatnonzero(np.diff(offsets))
    ]


def changed_hours(zones: tuple[str, ...], first: int, last: int, back: bool) -> np.ndarray:
    """Return the wall-clock starts of the hours that come twice if `back`, or else not at all."""
    years = np.array([first, last], "M8[s]").astype("M8[Y]").astype(int)
    found = [
        change for zone in zones for year in range(years[0], years[1] + 1) for change in _changes(zone, year)
    ]
    return np.unique(np.array([start for start, jump in found if (jump < 0) == back], np.int64))
