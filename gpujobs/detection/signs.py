"""The signs of equipment and of faults in single days. All rules need only their sums over a meter's days."""

from typing import NamedTuple

import numpy as np

from gpujobs.profiles.calendar import weekday
from gpujobs.profiles.shape import overlap

BASE_RANK = 5  # an hour's excess is its import above the day's sixth lowest
HEAVY_KW = 2.0
CHARGING_KW = 3.3
EXPORT_KW = 0.05
DIP = 0.1  # of the night's lowest hour
DIP_KW = 0.05
NIGHT_KW = 0.03  # under which a dip may be a fridge at rest, or the rounding of the meter
SPIKE_KW = 2.0
DULL = 0.25  # of the night's lowest hour
LIT = 0.8  # of the day's highest hour, which lights hold ...
LIT_HOURS = 4  # ... for so long before they are dimmed
MIDDAY = slice(10, 15)
NIGHT = [19, 20, 21, 22, 23, 0, 1, 2, 3, 4]
DARK = [23, 0, 1, 2]
MIN_STUCK_SLOTS = 4
CHARGER_EDGES = np.geomspace(CHARGING_KW, 26, 33)
SOLAR_EDGES = 0.4 * 1000 ** (np.arange(70) / 50)  # the last bin is open, from 4.8 MW


class Signs(NamedTuple):
    """Views of one array, whose last axis has the columns. Each counts days, unless it says otherwise."""

    days: np.ndarray  # on which the meter is neither stuck nor dead
    bursts: np.ndarray  # runs of heavy hours
    exports: np.ndarray  # at midday
    dips: np.ndarray  # to almost nothing at midday
    idle_nights: np.ndarray  # against which no dip can show
    dull: np.ndarray  # with some import at midday, as under clouds
    lit_nights: np.ndarray  # with a dip, and a level top as from lamps
    dark_exports: np.ndarray
    spikes: np.ndarray  # of export in one slot alone
    by_weekday: np.ndarray  # kWh
    kwh: np.ndarray  # by hour
    heavy: np.ndarray  # by hour
    sessions: np.ndarray  # of two hours or more at a charger's power, by the hour of their start
    charger: np.ndarray  # by CHARGER_EDGES of the day's highest excess, if it has a session
    solar: np.ndarray  # by SOLAR_EDGES of the fall from night to midday, if it exports

    @classmethod
    def of(cls, sums: np.ndarray) -> "Signs":
        """Name the columns of an array of terms or of their sums."""
        return cls(
            *np.moveaxis(sums[..., :COUNTS], -1, 0), *np.split(sums[..., COUNTS:WIDTH], SPLITS, axis=-1)
        )


COUNTS = 9
*SPLITS, _LISTED = np.cumsum([7, 24, 24, 24, len(CHARGER_EDGES) - 1, len(SOLAR_EDGES) - 1]).tolist()
WIDTH = COUNTS + _LISTED
FAULTS = ("stuck", "dead", "negative", "spike")


def hourly(kwh: np.ndarray) -> np.ndarray:
    """Return days as the mean kW of each hour."""
    slots = kwh.shape[1]
    if slots == 24:
        return kwh
    return kwh @ np.column_stack([overlap(slots, hour, 1) for hour in range(24)]).astype(np.float32)


def bins_of(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return each value's bin. The first and the last bin are open."""
    return np.searchsorted(edges[1:-1], values)


def _starts(is_on: np.ndarray) -> np.ndarray:
    """Mark where each row's runs begin."""
    found = is_on.copy()
    found[:, 1:] &= ~is_on[:, :-1]
    return found


def _has_spike(kwh: np.ndarray) -> np.ndarray:
    """Mark the days with a strong export in one slot, and none in the slots beside it."""
    found = np.zeros(len(kwh), bool)
    is_strong = kwh < -SPIKE_KW * 24 / kwh.shape[1]
    if kwh.shape[1] < 24 or not is_strong.any():
        return found
    day, slot = np.nonzero(is_strong)
    is_import = np.pad(kwh >= 0, ((0, 0), (1, 1)), constant_values=True)
    found[day[is_import[day, slot] & is_import[day, slot + 2]]] = True
    return found


def excess_of(kw: np.ndarray) -> np.ndarray:
    """Return each hour's import above the day's base. Export counts as no use."""
    imports = np.maximum(kw, 0)
    return imports - np.sort(imports, axis=1)[:, BASE_RANK, None]


def sessions_in(kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the excess [day, hour], and where sessions of two hours within the day start."""
    excess = excess_of(kw)
    is_high = excess >= CHARGING_KW
    is_high[:, :-1] &= is_high[:, 1:]
    is_high[:, -1] = False
    return excess, _starts(is_high)


def day_signs(kwh: np.ndarray, kw: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms [day, WIDTH] of complete days, and which of FAULTS each shows. `kw` is hourly."""
    by_hour = np.ascontiguousarray(kw.T)
    highest = by_hour.max(axis=0)
    if kwh.shape[1] >= 24:
        is_level = highest == by_hour.min(axis=0)
    else:
        is_level = np.ones(len(kw), bool)
    is_level[is_level] = np.ptp(kwh[is_level], axis=1) == 0
    is_dead = is_level & (kwh[:, 0] == 0)
    is_stuck = is_level & ~is_dead & (kwh.shape[1] >= MIN_STUCK_SLOTS)
    is_negative = (by_hour[DARK].min(axis=0) < -EXPORT_KW) & (kwh.shape[1] >= 24)
    has_spike = _has_spike(kwh)

    terms = np.zeros((len(kw), WIDTH), np.float32)
    signs = Signs.of(terms)
    signs.days[:] = ~(is_dead | is_stuck)
    signs.kwh[:] = kw
    signs.kwh[is_stuck] = 0
    signs.by_weekday[np.arange(len(kw)), weekday(days)] = by_hour.sum(axis=0)
    signs.dark_exports[:] = is_negative
    signs.spikes[:] = has_spike

    night = by_hour[NIGHT].min(axis=0)
    midday = by_hour[MIDDAY].min(axis=0)
    signs.idle_nights[:] = (night < NIGHT_KW) & (signs.days > 0)
    signs.dips[:] = (night >= NIGHT_KW) & (midday < np.minimum(DIP * night, DIP_KW)) & ~has_spike
    signs.dull[:] = (by_hour[MIDDAY].max(axis=0) > DULL * by_hour[DARK].min(axis=0)) & ~is_level
    rows = np.flatnonzero(signs.dips)
    signs.lit_nights[rows] = (kw[rows] >= LIT * highest[rows, None]).sum(axis=1) >= LIT_HOURS
    rows = np.flatnonzero(midday < -EXPORT_KW)
    signs.exports[rows] = 1
    signs.solar[rows, bins_of(np.maximum(night[rows], 0) - midday[rows], SOLAR_EDGES)] = 1

    rows = np.flatnonzero(highest >= HEAVY_KW)
    excess, sessions = sessions_in(kw[rows])
    is_heavy = excess >= HEAVY_KW
    signs.heavy[rows] = is_heavy
    signs.bursts[rows] = _starts(is_heavy).sum(axis=1)
    charged, hours = np.nonzero(sessions)
    signs.sessions[rows[charged], hours] = 1
    signs.charger[rows[charged], bins_of(excess[charged].max(axis=1), CHARGER_EDGES)] = 1
    return terms, np.column_stack([is_stuck, is_dead, is_negative, has_spike])
