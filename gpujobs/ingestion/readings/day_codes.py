"""Timestamps that are a day's number followed by a slot's number, as in the Irish CER trial."""

from collections import defaultdict
from datetime import date, timedelta

import numpy as np

from gpujobs.ingestion.inference.file_group import FileGroup
from gpujobs.ingestion.parsing import timezones
from gpujobs.units import MINUTES_PER_DAY, MINUTES_PER_HOUR, SECONDS_PER_DAY


def _minutes_in(day: date, zone: str | None) -> int:
    midnights = (day - date(1970, 1, 1)).days * SECONDS_PER_DAY + np.array([0, SECONDS_PER_DAY])
    before, after = timezones.offsets_on_the_wall(midnights, zone or "UTC") // 60
    return int(MINUTES_PER_DAY + before - after)


def _periods(slots: set[int], day: date, interval: int, zone: str | None) -> dict[int, int]:
    """Map the slots of one day to periods counted from midnight. Slots that the day lacks are omitted."""
    count = _minutes_in(day, zone) // interval
    usual = MINUTES_PER_DAY // interval
    if not zone or count >= usual or usual not in slots:
        return {slot: slot for slot in slots if 0 < slot <= count}

    # A short day whose slots still run to the usual last one is numbered by the wall clock.
    existing = [slot for slot in sorted(slots) if 0 < slot <= usual]
    if len(existing) != count:
        midnight = (day - date(1970, 1, 1)).days * SECONDS_PER_DAY
        changes = timezones.changed_hours((zone,), midnight, midnight, False)
        skipped_hour = (changes[changes >= midnight][0] - midnight) // 3600
        hours = np.arange(usual) * interval // MINUTES_PER_HOUR
        existing = (np.flatnonzero(hours != skipped_hour) + 1).tolist()
    return {slot: period for period, slot in enumerate(existing, 1)}


def split_day_codes(codes: list[str], kind: FileGroup) -> list[list[str]]:
    """Return the date and the period number of each code.

    With 30-minute slots, 19503 is slot 3 of day 195. A code that is not a number is returned as the date,
    so that the usual checks apply to it.
    """
    settings = kind.settings
    assert settings.day_one and settings.interval
    day_zero = date.fromisoformat(settings.day_one) - timedelta(1)
    base = 10 ** len(str(MINUTES_PER_DAY // settings.interval))
    numbers = {code: divmod(int(code), base) for code in codes if code.strip().isdecimal()}
    numbers = {code: (day, slot) for code, (day, slot) in numbers.items() if day < 100_000}
    slots = defaultdict[int, set[int]](set)
    for day, slot in numbers.values():
        slots[day].add(slot)
    dates = {day: day_zero + timedelta(day) for day in slots}
    periods = {day: _periods(slots[day], dates[day], settings.interval, settings.timezone) for day in slots}
    if impossible := [code for code, (day, slot) in numbers.items() if slot not in periods[day]]:
        kind.warn(
            "impossible_slots",
            f"Readings with {len(impossible):,} different codes, such as {impossible[0]}, are left out, "
            "since their days have no such slots. Check read.interval and read.timezone.",
        )
    split = {
        code: [dates[day].isoformat(), str(periods[day].get(slot, ""))]
        for code, (day, slot) in numbers.items()
    }
    return [split.get(code, [code, ""]) for code in codes]
