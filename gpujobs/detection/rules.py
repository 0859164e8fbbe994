"""The rules that tell a car or solar panels from the sums of a meter's signs."""

from typing import NamedTuple

import numpy as np

from gpujobs.detection.signs import CHARGER_EDGES, SOLAR_EDGES, Signs

MIN_DAYS = 28  # of a period that is judged
MAX_HOME_KW = 5.0  # in the mean
HABIT = 0.35  # an hour that is heavy on this share of days has a heater or a timer
# Sessions a day.
LEAST_RATE = 0.04  # in every period
MEAN_RATE = 0.06
RATE_BESIDE_HABIT = 0.08
NEW_RATE = 0.07
NEW_RATIO = 4  # against the period before
MIN_NEW_SESSIONS = 6  # in all, so that a short period needs a higher rate
TIMER_RATE = 0.2
# Sessions as a share of all heavy bursts, which a heat pump makes many of.
SESSION_SHARE = 0.08
SESSION_SHARE_IN_ONE_SEASON = 0.15
FAST_KW = 5.5
TIMER_SESSION_SHARE = 0.4
NEARLY_DAILY = 0.8  # as a boiler runs
HOUSE_KW = 0.3  # that the home itself adds to a session
# Heavy loads are those of a workplace if they last long, and mostly start in the morning.
MORNING = slice(5, 13)
MORNING_SHARE = 2 / 3
WORKING_HOURS = 6
# Shares of days.
EXPORT_DAYS = 0.02
DIP_DAYS = 0.15
NEW_DIP_DAYS = 0.3
SIZE_QUANTILE = 0.98


def ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Divide counts, which gives 0 for none."""
    return part / np.maximum(whole, 1)


def is_large(signs: Signs) -> np.ndarray:
    """Mark the meters whose own swings would hide a charger."""
    return ratio(signs.kwh.sum(axis=-1), signs.days) > 24 * MAX_HOME_KW


def is_workplace(signs: Signs) -> np.ndarray:
    """Mark the meters whose heavy loads fill the working day, as in a small school or an office."""
    in_the_morning = ratio(signs.sessions[:, MORNING].sum(axis=1), signs.sessions.sum(axis=1))
    hours = ratio(signs.heavy.sum(axis=1), signs.bursts)
    return (in_the_morning >= MORNING_SHARE) & (hours >= WORKING_HOURS)


def habits(signs: Signs) -> np.ndarray:
    """Mark the hours [meter, hour] that are often heavy."""
    return ratio(signs.heavy, signs.days[:, None]) >= HABIT


def session_rates(signs: Signs, habit: np.ndarray) -> np.ndarray:
    """Return the sessions a day that start over an hour away from any habit."""
    is_near = habit | np.roll(habit, 1, axis=1) | np.roll(habit, -1, axis=1)
    return ratio((signs.sessions * ~is_near).sum(axis=1), signs.days)


def is_new_car(now: np.ndarray, before: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Mark the rates of sessions that have risen as a new car makes them. `now` is of so many days."""
    return (now >= NEW_RATE) & (now >= NEW_RATIO * before) & (np.round(now * days) >= MIN_NEW_SESSIONS)


class Sun(NamedTuple):
    is_net: np.ndarray  # it exports by day, and seldom in the dark
    has_panels: np.ndarray
    share: np.ndarray  # of the days with an export, or else with a dip


def exports_in_spikes(signs: Signs) -> np.ndarray:
    """Mark the meters whose exports are mostly single readings. Under real panels few are."""
    return signs.spikes > signs.exports / 2


def sun(signs: Signs, dip_days: float = DIP_DAYS) -> Sun:
    """Look for export at midday, or on a meter of import alone for dips to nothing."""
    exports = ratio(signs.exports, signs.days)
    is_sound = (signs.dark_exports <= signs.exports / 2) & ~exports_in_spikes(signs)
    is_net = (exports >= EXPORT_DAYS) & (signs.exports >= 3) & is_sound
    dips = ratio(signs.dips, signs.days)
    return Sun(is_net, is_net | (dips >= dip_days), np.where(is_net, exports, dips))


def is_new_solar(now: Signs, before: Signs) -> np.ndarray:
    """Mark the meters that clearly have panels now, and showed little of them before."""
    found = sun(now, NEW_DIP_DAYS)
    earlier = sun(before)
    return found.has_panels & ~earlier.has_panels & (found.share >= NEW_RATIO * earlier.share)


def charger_kw(signs: Signs) -> np.ndarray:
    """Return the commonest power of the sessions."""
    counts = np.pad(signs.charger, ((0, 0), (1, 1)))
    middles = np.pad(np.sqrt(CHARGER_EDGES[1:] * CHARGER_EDGES[:-1]), 1)
    about = (counts[:, :-2] + 2 * counts[:, 1:-1] + counts[:, 2:]).argmax(axis=1)[:, None] + np.arange(3)
    near = np.take_along_axis(counts, about, axis=1)
    return ratio((near * middles[about]).sum(axis=1), near.sum(axis=1)) - HOUSE_KW


def solar_kw(signs: Signs) -> np.ndarray:
    """Return the panels' output on the best days."""
    below = np.cumsum(signs.solar, axis=1)
    wanted = SIZE_QUANTILE * below[:, -1]
    place = (below >= wanted[:, None]).argmax(axis=1)
    rows = np.arange(len(place))
    within = 1 - ratio(below[rows, place] - wanted, signs.solar[rows, place])
    return SOLAR_EDGES[place] * (SOLAR_EDGES[1] / SOLAR_EDGES[0]) ** within
