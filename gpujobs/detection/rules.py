"""The rules that tell a car or solar panels from the sums of a meter's signs."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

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
# Signs of a business. They were set on the London, Swiss and Fontana homes, and on scaled-down buildings.
OPEN_HOURS = slice(9, 16)
EVENING = slice(18, 23)
OPEN_RATIO = 1.2  # of the load in those two periods
DAYTIME = slice(5, 16)
DAYTIME_SHARE = 0.8  # of the sessions' starts
MAX_HOME_BASE_KW = 1.5  # in the mean day's lowest hour ...
FLAT = 0.7  # ... if that is this share of the mean, unlike in a heated home
MAX_HOME_CHARGER_KW = 12.0
CLOSED = 0.45  # the quietest day of the week against the middle one
STEADY_BINS = 5  # of CHARGER_EDGES, or 17% to each side
STEADY_SHARE = 0.7  # of the sessions
# Shares of days.
EXPORT_DAYS = 0.02
DIP_DAYS = 0.15
NEW_DIP_DAYS = 0.3
DULL_DAYS = 0.25  # lights have fewer, such as when they are tested by day
LIT_DAYS = 0.5  # of the days with a dip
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


def may_be_a_business(signs: Signs) -> np.ndarray:
    """Mark the meters that do not look like homes, unless their sessions clearly are a charger's."""
    kw = ratio(signs.kwh, signs.days[:, None])
    is_busy_by_day = kw[:, OPEN_HOURS].mean(axis=1) > OPEN_RATIO * np.abs(kw[:, EVENING].mean(axis=1))
    starts_by_day = ratio(signs.sessions[:, DAYTIME].sum(axis=1), signs.sessions.sum(axis=1)) >= DAYTIME_SHARE
    works_by_day = is_busy_by_day & starts_by_day
    closes = signs.by_weekday.min(axis=1) < CLOSED * np.median(signs.by_weekday, axis=1)
    closes &= kw.min(axis=1) >= 0  # net energy is no measure of opening
    has_high_base = kw.min(axis=1) > np.maximum(MAX_HOME_BASE_KW, FLAT * kw.mean(axis=1))
    power = charger_kw(signs)
    is_heavy = has_high_base | (power > MAX_HOME_CHARGER_KW)

    # A charger has one power. Any load that only just passes the threshold seems to, so it must also be fast.
    at_one_power = sliding_window_view(signs.charger, STEADY_BINS, axis=1).sum(axis=2).max(axis=1)
    is_steady = ratio(at_one_power, signs.charger.sum(axis=1)) >= STEADY_SHARE
    is_clear = is_steady & (power >= FAST_KW)
    has_opening_hours = works_by_day & habits(signs)[:, OPEN_HOURS].any(axis=1)
    is_unclear = ((works_by_day | is_heavy) & ~is_clear) | (closes & ~is_steady)
    return is_unclear | has_opening_hours | is_lighting(signs)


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


def is_lighting(signs: Signs) -> np.ndarray:
    """Mark the meters that are on all night and off by day in any weather, as street lights are."""
    return (ratio(signs.dull, signs.days) < DULL_DAYS) & (ratio(signs.lit_nights, signs.dips) > LIT_DAYS)


def sun(signs: Signs, dip_days: float = DIP_DAYS) -> Sun:
    """Look for export at midday, or on a meter of import alone for dips to nothing."""
    exports = ratio(signs.exports, signs.days)
    is_sound = (signs.dark_exports <= signs.exports / 2) & ~exports_in_spikes(signs)
    is_net = (exports >= EXPORT_DAYS) & (signs.exports >= 3) & is_sound
    dips = np.where(is_lighting(signs), 0, ratio(signs.dips, signs.days))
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
    """Return the panels' output on the best days, or NaN if it is beyond the largest size that is counted."""
    below = np.cumsum(signs.solar, axis=1)
    wanted = SIZE_QUANTILE * below[:, -1]
    place = (below >= wanted[:, None]).argmax(axis=1)
    rows = np.arange(len(place))
    within = 1 - ratio(below[rows, place] - wanted, signs.solar[rows, place])
    kw = SOLAR_EDGES[place] * (SOLAR_EDGES[1] / SOLAR_EDGES[0]) ** within
    step = 10 ** (np.floor(np.log10(kw)) - 1)  # the bins support two digits
    return np.where(place < below.shape[1] - 1, step * np.round(kw / step), np.nan)
