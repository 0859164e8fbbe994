"""Runs of headers that step evenly through a day."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpujobs.ingestion.parsing.dates import parse_clock, split_range
from gpujobs.ingestion.parsing.vocabulary import means, plain_text
from gpujobs.units import MINUTES_PER_DAY, SECONDS_PER_DAY

PERIOD_COUNTS = (24, 48, 96, 144, 288, 1440)
_DAY_LENGTHS = (1, 24, MINUTES_PER_DAY, SECONDS_PER_DAY)
_CLOCK = r"\d\d?(?:[:h]\d\d(?::\d\d)?(?: ?[ap]\.?m\b\.?)?| ?[ap]m\b)"
_CLOCKS = re.compile(
    rf"(?i)(?<![\d:])(?:\d{{4}}-\d\d-\d\d[ t]|\d days? )?({_CLOCK})(?:\W*(?:to|bis)?\W*{_CLOCK})?"
)
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")


class Slots(NamedTuple):
    """One series of a table with a row for each day."""

    name: str  # what its headers share, such as kWh
    columns: list[int]
    part: str  # "time" or "period"
    labels: list[str]  # by column


def numbered(columns: list[int]) -> Slots:
    """Take columns as a day's periods, in their order."""
    return Slots("", columns, "period", [str(i) for i in range(1, len(columns) + 1)])


def _label(written: str) -> str:
    """Return the time in a header, or its range, with "1 pm" written out."""
    times = re.findall(f"(?i){_CLOCK}", written)
    return " - ".join(re.sub(r"(?i)^(\d+) ?([ap]m)$", r"\1:00 \2", time) for time in times)


def _by_clock(name: str, found: dict[int, re.Match[str]]) -> Slots | None:
    labels = [_label(match[0]) for match in found.values()]
    seconds = [clock.seconds for label in labels if (clock := parse_clock(split_range(label)[0]))]
    if len(seconds) < len(labels):
        return None

    # 0:00 is the day's end if it stands beside the last slot, and not beside the first.
    first, *later = np.argsort(seconds, kind="stable").tolist()
    if len(later) > 1 and not seconds[first] and abs(first - later[-1]) == 1 != abs(first - later[0]):
        labels[first] = "24:00"
    return Slots(name, list(found), "time", labels)


def _positions(numbers: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the ways in which each header's numbers may give its place in the day."""
    first = numbers[:, 0]
    yield first
    yield first // 100 * 60 + first % 100  # 0130
    yield first // 1 * 60 + np.round(first % 1 * 100)  # 1.30
    yield first // 10_000 * 60 + first % 10_000 / 100  # 013000
    if numbers.shape[1] > 1:
        yield first * 60 + numbers[:, 1]  # 01_30
    if numbers.shape[1] > 1 and first.min() <= 1:
        yield np.unique(numbers[:, :2], axis=0, return_inverse=True)[1].ravel()  # hour 1, quarter 3


def _by_number(name: str, headers: dict[int, str]) -> Slots | None:
    """Recognise hours, minutes, fractions of a day or periods by their even steps, whatever they count."""
    written = [[text.replace(",", ".") for text in _NUMBER.findall(header)] for header in headers.values()]
    numbers = np.array(written, float)
    numbers = numbers[:, np.ptp(numbers, axis=0) > 0]
    count = len(numbers)
    if not numbers.size or not any(count in (n, n + n // 24) for n in (12, *PERIOD_COUNTS)):
        return None
    for positions in _positions(numbers):
        step = np.median(np.abs(np.diff(positions)))
        if positions[-1] == 0 and positions[-2] > step:  # the last slot ends at midnight
            positions = np.append(positions[:-1], positions[-2] + step)
        ordered = np.sort(positions)
        even = step > 0 and np.allclose(np.diff(ordered), step, rtol=0.11)
        if not even or round(ordered[0] / step, 1) not in (0, 1):
            continue
        if step == 1 and count > 12:
            return Slots(name, list(headers), "period", [f"{position:.0f}" for position in positions])
        slots = count // 25 * 24 if count % 25 == 0 and positions[0] else count  # without a 25th hour
        day = ordered[slots - 1] - ordered[0] + step
        if MINUTES_PER_DAY % slots == 0 and np.isclose(day, _DAY_LENGTHS, rtol=0.01).any():
            minutes = np.round(positions[:slots] / day * slots).astype(int) * (MINUTES_PER_DAY // slots)
            return Slots(name, list(headers)[:slots], "time", [f"{m // 60}:{m % 60:02}" for m in minutes])
    return None


def slot_series(headers: dict[int, str]) -> list[Slots]:
    """Find every series of slots among these headers, in any spelling.

    >>> [(slots.name, slots.labels[1]) for slots in slot_series({i: f"kW {i / 2}" for i in range(48)})]
    [('kW', '0:30')]
    """
    groups = defaultdict[tuple[str, bool, int], dict[int, str]](dict)
    seen = Counter[str]()
    several = len(set(headers.values())) + 12 < len(headers)  # else a repeat is the hour of a clock change
    for column, header in headers.items():
        header = plain_text(header)
        timed = _CLOCKS.search(header)
        shared = header.replace(timed[0], "#", 1) if timed else _NUMBER.sub("#", header)
        seen[header] += several
        if "#" in shared and (timed or not means(header, "meter", "customer", "supply_point")):
            groups[shared, bool(timed), seen[header]][column] = header
    found = []
    for (shared, is_timed, _), group in groups.items():
        name = re.sub(r"[\[(]\W*[)\]]", "", shared.replace("#", " ")).strip(" _:.-")
        clocks = {c: match for c, header in group.items() if is_timed and (match := _CLOCKS.search(header))}
        if clocks or len({len(_NUMBER.findall(header)) for header in group.values()}) == 1:
            found.append(_by_clock(name, clocks) if clocks else _by_number(name, group))
    longest = max((len(slots.columns) for slots in found if slots), default=0)
    return [slots for slots in found if slots and len(slots.columns) == longest]
