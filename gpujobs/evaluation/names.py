"""Names for patterns in plain words, from the shape of the day and from the week. No two are the same."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gpujobs.profiles.calendar import DaysOff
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
MAX_SEGMENT_NAME = 34  # characters, which fit a legend on a slide
# By first hour and length: the words for a segment that uses more, or less, than others in those hours.
PARTS_OF_DAY = {
    (0, 5): ("busy nights", "quiet nights"),
    (5, 5): ("busy mornings", "quiet mornings"),
    (10, 4): ("busy middays", "quiet middays"),
    (14, 3): ("busy afternoons", "quiet afternoons"),
    (17, 4): ("busy evenings", "quiet evenings"),
    (21, 3): ("busy late", "quiet late"),
}
NOTABLE = 1.1  # the least ratio to the other segments that a name may mention
SIZE_WEIGHT = 0.25  # a difference in size counts for less than one in shape, by which segments are made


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


def _weeks(days: np.ndarray, kwh: np.ndarray, averaged: bool, weekend: Sequence[int]) -> list[str]:
    """Say how each pattern's weekends differ, from its days and their energy by weekday."""
    rest_days = list(weekend)
    other_days = [day for day in range(7) if day not in weekend]
    weekdays, weekends = days[:, other_days].sum(axis=1), days[:, rest_days].sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        if averaged:
            use = kwh[:, other_days].sum(axis=1) / weekdays
            ratio = np.where(use > 0, kwh[:, rest_days].sum(axis=1) / weekends / use, np.nan)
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


def _traits(means: np.ndarray) -> np.ndarray:
    """Return the logarithms [segment, trait] of the use in each part of the day, the peak and the size."""
    hourly = np.abs(np.array([_hourly(day) for day in means]))
    size = hourly.mean(axis=1, keepdims=True) + 1e-12
    shape = hourly / size
    parts = [shape[:, first : first + hours].mean(axis=1) for first, hours in PARTS_OF_DAY]
    # The constant keeps a part of the day with almost no use from deciding a name.
    return np.column_stack(
        [np.log(np.array([*parts, shape.max(axis=1)]).T + 0.25), SIZE_WEIGHT * np.log(size)]
    )


def _contrasts(traits: np.ndarray, position: int, *peers: Sequence[int]) -> Iterator[tuple[float, str]]:
    """Yield how strongly, and how, a segment differs from each of these sets of peers."""
    words = [*PARTS_OF_DAY.values(), ("sharp", "gentle"), ("large users", "small users")]
    gaps = [
        traits[position] - np.median(traits[[other for other in others if other != position]], axis=0)
        for others in peers
    ]
    for sign, side in ((1, 0), (-1, 1)):
        strengths = np.min(sign * np.array(gaps), axis=0)
        for strength, pair in zip(strengths, words, strict=True):
            if strength > np.log(NOTABLE):
                yield strength, pair[side]


def _shortened(shape: str, detail: str, length: int = MAX_SEGMENT_NAME) -> str:
    """Join a shape and a detail. A name that would be too long gets a briefer word for the shape."""
    forms = [shape]
    for long, brief in (
        ("^slight ", ""),
        ("late evening", "late"),
        ("busy day and ", ""),
        ("daytime and evening", "long"),
        ("(.*) and (.*) peaks", r"\1 + \2"),
        (".* [+] .*", "two peaks"),
        (".* (peak|plateau|export)$", r"\1"),
    ):
        forms.append(re.sub(long, brief, forms[-1]))
    return next((form + detail for form in forms if len(form + detail) <= length), forms[-1] + detail)


def _segment_names(means: np.ndarray, shapes: list[str], weeks: list[str], swings: np.ndarray) -> list[str]:
    """Name each segment by its shape, and by the one trait that best tells it from its namesakes."""
    if len(weeks) > 1 and len(set(weeks)) == 1:
        weeks = [""] * len(weeks)
    names = list(map(_shortened, shapes, weeks))
    for group in _namesakes(names):
        traits = _traits(means)
        renamed = group
        if weeks[group[0]]:  # the one whose weekends differ most keeps that trait
            renamed = sorted(group, key=lambda position: swings[position])[:-1]
        shared_name = names[group[0]]
        # A trait that also sets a segment apart from all others is best. Failing that, one of shape will do.
        rounds: list[tuple[list[Sequence[int]], int]] = [([group, range(len(names))], 0), ([group], 1)]
        for peers, namesakes_left in rounds:
            contrasts = [(*found, p) for p in renamed for found in _contrasts(traits, p, *peers)]
            for _, words, position in sorted(contrasts, reverse=True):
                name = _shortened(shapes[position], f", {words}")
                is_open = names[position] == shared_name and names.count(shared_name) > namesakes_left
                if is_open and name not in names:
                    names[position] = name
            traits[:, -1] = 0  # "large users" would mislead if it held only among namesakes
    return names


def _day_names(means: np.ndarray, shapes: list[str], weeks: list[str]) -> list[str]:
    """Name each pattern by its shape and its week. Namesakes get as many details as tell them apart."""
    names = [shape + week for shape, week in zip(shapes, weeks, strict=True)]
    for details in zip(*map(_details, means, shapes), strict=True):
        for group in _namesakes(names):
            if len({details[position] for position in group}) > 1:
                for position in group:
                    names[position] += f", {details[position]}"
    return names


def pattern_names(
    means: np.ndarray,
    days: np.ndarray,
    kwh: np.ndarray,
    averaged: bool,
    weekend: Sequence[int] = DaysOff().weekend,
    is_unusual: np.ndarray | None = None,
) -> list[str]:
    """Name patterns from their mean days [pattern, slot], and their days and energy by weekday.

    They are segments of customers if `averaged`. Unusual ones take no part in the others' names.
    """
    shapes = [_shape(day, averaged) for day in means]
    weeks = _weeks(days, kwh, averaged, weekend)
    if averaged:
        names = [UNUSUAL + _shortened(shape, "", MAX_SEGMENT_NAME - len(UNUSUAL)) for shape in shapes]
        usual = [p for p in range(len(means)) if is_unusual is None or not is_unusual[p]]
        daily = kwh[:, :7] / np.maximum(days[:, :7], 1)
        swings = np.abs(daily[:, list(weekend)].mean(axis=1) / (daily.mean(axis=1) + 1e-12) - 1)
        own = _segment_names(
            means[usual], [shapes[p] for p in usual], [weeks[p] for p in usual], swings[usual]
        )
        for position, name in zip(usual, own, strict=True):
            names[position] = name
    else:
        names = _day_names(means, shapes, weeks)
    for group in _namesakes(names):
        for count, position in enumerate(group, 1):
            names[position] += f" ({count})"
    return names
