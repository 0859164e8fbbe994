"""Time zones and their clock changes. Times are seconds since 1970, in UTC or on the wall clock."""

from functools import cache

import numpy as np
import pandas as pd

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


def offsets_at(utc: np.ndarray, zone: str) -> np.ndarray:
    """Return the seconds that the zone's clocks are ahead of UTC at each instant."""
    local = pd.DatetimeIndex(utc.astype("M8[s]"), tz="UTC").tz_convert(zone).tz_localize(None)
    return local.to_numpy("M8[s]").astype(np.int64) - utc


def offsets_on_the_wall(wall: np.ndarray, zone: str) -> np.ndarray:
    """Return the seconds that the zone's clocks are ahead of UTC when they show these times."""
    return offsets_at(wall - offsets_at(wall, zone), zone)


def zones_that_fit(utc: np.ndarray, offsets: np.ndarray) -> list[str]:
    """List the zones whose clocks have these offsets at these instants. All tell the same time there."""
    some = np.unique(np.column_stack([utc, offsets]), axis=0)
    some = some[np.unique(some[:, 0] // SECONDS_PER_DAY * 2**20 + some[:, 1], return_index=True)[1]]
    fixed = [f"Etc/GMT{-int(offsets[0]) // 3600:+}"] if -12 * 3600 <= offsets[0] <= 14 * 3600 else []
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
