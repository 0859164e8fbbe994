"""Names for patterns in plain words, from the shape of the day and from the week. No two are the same."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gpujobs.profiles.shape import overlap
from gpujobs.units import MINUTES_PER_DAY

TIMES_OF_DAY = {0: "night", 5: "morning", 11: "midday", 14: "afternoon", 17: "evening", 22: "late evening"}
FLAT = 1.25  # the highest hour against the lowest
SLIGHT = 1.6
PLATEAU_HOURS = 7
PLATEAU_LIFT = 0.65  # from the day's lowest hour at 0 to its highest at 1
QUIET = 0.75  # a weekend day's use against a weekday's
BUSY = 1.25
MIN_WEEK_DAYS = 20  # of a pattern, before anything is said of its week
UNUSUAL = "unusual: "


def _hourly(day: np.ndarray) -> np.ndarray:
    return day @ np.column_stack([overlap(len(day), hour, 1) for hour in range(24)])


def _time_of_day(hour: float) -> str:
    return [word for start, word in TIMES_OF_DAY.items() if start <= hour % 24][-1]


def _run_about_peak(lift: np.ndarray, level: float) -> tuple[int, int]:
    """Return the first hour and the length of the run above this level that holds the peak."""
    peak = int(lift.argmax())
    is_high = np.roll(lift, -peak) > level
    before = int(is_high[::-1].argmin())
    return (peak - before) % 24, before + int(is_high.argmin())


def _second_peak(lift: np.ndarray, averaged: bool) -> int | None:
    """Return the hour of a high peak that a dip on both sides parts from the highest."""
    height, dip = (0.55, 0.15) if averaged else (0.7, 0.3)  # an average of many days has gentler peaks
    main = int(lift.argmax())
    onward = np.roll(lift, -main)
    for later in np.argsort(-onward, kind="stable"):
        if 6 <= later <= 18 and onward[later] > height:
            troughs = onward[:later].min(), onward[later:].min()
            if max(troughs) < onward[later] - dip:
                return (main + int(later)) % 24
    return None


def _outline(lift: np.ndarray, averaged: bool) -> str:
    main = int(lift.argmax())
    first, hours = _run_about_peak(lift, PLATEAU_LIFT)
    if hours >= PLATEAU_HOURS and lift[10:15].min() > PLATEAU_LIFT:
        if lift[20] > PLATEAU_LIFT:
            return "daytime and evening plateau"
        return "daytime plateau"
    if (other := _second_peak(lift, averaged)) is not None:
        return "{} and {} peaks".format(*map(_time_of_day, sorted((main, other))))
    if hours >= PLATEAU_HOURS:
        return f"{_time_of_day(first + hours / 2)} plateau"
    if averaged and main >= 17 and lift[10:17].min() > 0.5:
        return "busy day and evening peak"
    return f"{_time_of_day(main)} peak"


def _shape(day: np.ndarray, averaged: bool) -> str:
    hourly = _hourly(day)
    if not day.any():
        return "no use"
    if hourly.min() < -0.1 * np.abs(hourly).max():
        if hourly.max() < 0:
            return "exporting all day"
        return f"{_time_of_day(int(hourly.argmin()))} export"
    if hourly.max() <= FLAT * hourly.min() or not np.ptp(hourly):
        return "flat" if len(day) > 1 else "daily total"
    outline = _outline((hourly - hourly.min()) / np.ptp(hourly), averaged)
    if hourly.max() <= SLIGHT * hourly.min():
        return f"slight {outline}"
    return outline


def _weeks(days: np.ndarray, kwh: np.ndarray, averaged: bool) -> list[str]:
    """Say how each pattern's weekends differ, from its days and their energy by weekday."""
    weekdays, weekends = days[:, :5].sum(axis=1), days[:, 5:7].sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        if averaged:
            use = kwh[:, :5].sum(axis=1) / weekdays
            ratio = np.where(use > 0, kwh[:, 5:7].sum(axis=1) / weekends / use, np.nan)
            cases = {", quiet weekends": ratio < QUIET, ", busy weekends": ratio > BUSY}
        else:
            share = weekends / (weekdays + weekends)
            usual = weekends.sum() / days[:, :7].sum()
            cases = {
                ", mostly weekends": (share > 0.5) & (share > 1.75 * usual),
                ", mostly weekdays": share < usual / 3,
            }
    is_known = weekdays + weekends >= MIN_WEEK_DAYS
    return np.select([case & is_known for case in cases.values()], list(cases), "").tolist()


def _details(day: np.ndarray, shape: str) -> Iterator[str]:
    """Yield what may tell a pattern from its namesakes, with the most telling first."""
    hourly = _hourly(day)
    if "plateau" in shape:
        first, hours = _run_about_peak((hourly - hourly.min()) / np.ptp(hourly), 0.5)
        yield f"{first:02}:00 to {(first + hours) % 24:02}:00"
    else:
        minute = day.argmax() * MINUTES_PER_DAY // len(day)
        yield f"highest at {minute // 60:02}:{minute % 60:02}" if "peak" in shape else ""
    mean = np.abs(day).mean() or 1
    yield f"up to {day.max() / mean:.1f}× its mean" if "peak" in shape or "plateau" in shape else ""
    yield f"{np.format_float_positional(day.sum(), 3, fractional=False, trim='-')} kWh a day"


def _namesakes(names: list[str]) -> list[list[int]]:
    positions = defaultdict(list)
    for position, name in enumerate(names):
        positions[name].append(position)
    return [group for group in positions.values() if len(group) > 1]


def pattern_names(means: np.ndarray, days: np.ndarray, kwh: np.ndarray, averaged: bool) -> list[str]:
    """Name patterns from their mean days [pattern, slot], and their days and energy by weekday.

    Namesakes get as many details as it takes to tell them apart.
    """
    shapes = [_shape(day, averaged) for day in means]
    names = [shape + week for shape, week in zip(shapes, _weeks(days, kwh, averaged), strict=True)]
    for details in zip(*map(_details, means, shapes), strict=True):
        for group in _namesakes(names):
            if len({details[position] for position in group}) > 1:
                for position in group:
                    names[position] += f", {details[position]}"
    for group in _namesakes(names):
        for count, position in enumerate(group, 1):
            names[position] += f" ({count})"
    return names
