"""Stamps that are a date and a period number, on days of 23 and 25 hours too."""

import re

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.inference.slots import PERIOD_COUNTS
from gpujobs.ingestion.inference.timestamps import NO_TIME, Stamps, Times
from gpujobs.ingestion.parsing import timezones
from gpujobs.ingestion.parsing.vocabulary import means
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.units import MINUTES_PER_DAY, SECONDS_PER_DAY


def from_periods(stamps: Stamps, midnights: np.ndarray, settings: ReadSettings) -> Times:
    """Turn dates and period numbers into times."""
    texts = [re.sub(r"[.,]0+$", "", text.strip()) for text in stamps.texts("period")]
    known = (midnights != NO_TIME) & [bool(text) and not means(text, "total") for text in texts]
    for text in (text for text, dated in zip(texts, known, strict=True) if dated and not text.isdecimal()):
        raise stamps.refuse(text, "a period number")
    numbers = np.array([int(text[:6]) if dated else 1 for text, dated in zip(texts, known, strict=True)])
    stamps.found["first_period"] = first = min(stamps.earlier.get("first_period", 1), int(numbers.min()))
    if first != stamps.earlier.get("first_period", first):
        raise InputError(
            f"{stamps.place('')} counts periods from 0, and the store's earlier files from 1. Renumber them."
        )
    numbers += 1 - first
    counted = known & (True if stamps.with_values is None else stamps.with_values)
    dates, day = np.unique(midnights[counted], return_inverse=True)
    highest = np.zeros(len(dates), int)
    np.maximum.at(highest, day, numbers[counted])
    top = int(highest.max(initial=0))
    earlier = stamps.earlier.get("periods", 0)
    if settings.interval:
        count = MINUTES_PER_DAY // settings.interval
    elif top <= earlier + earlier // 24:
        count = earlier
    else:
        count = next((n for n in PERIOD_COUNTS if abs(top - n) in (0, n // 24)), 0)
    if not count:
        raise InputError(
            f"{stamps.place('')}: period numbers reach {top}, which fits no usual interval. Set "
            "read.interval, in minutes."
        )
    zone = settings.timezone or stamps.earlier.get("zone") or _zone_of_periods(stamps, dates, highest, count)
    stamps.found |= {"periods": count, "zone": zone}
    length = SECONDS_PER_DAY // count
    starts = np.where(known, midnights, 0)
    ends = starts + SECONDS_PER_DAY
    own = settings.timezone and ("UTC" if stamps.offset == 0 else settings.clock or stamps.zone)
    midnight = f"midnight in {own}" if own else "local midnight"
    stamps.notes.append(f"Period numbers count {length // 60}-minute intervals from {midnight}.")
    if zone:
        clock = timezones.zone_named(own or zone)
        starts, ends = (wall - timezones.offsets_on_the_wall(wall, clock) for wall in (starts, ends))
    instants = starts + (numbers - 1) * length
    if (beyond := counted & (instants >= ends)).any():
        date = stamps.texts("date")[beyond.argmax()]
        raise InputError(
            f"{stamps.place(date)}: {date} has no period {numbers[beyond][0]}. Check read.timezone and "
            "read.interval."
        )
    instants = np.where(known & (instants < ends), instants, NO_TIME)
    return Times(
        instants, np.zeros_like(instants), np.full(len(instants), length), bool(zone), zone, False, length
    )


def _zone_of_periods(stamps: Stamps, dates: np.ndarray, highest: np.ndarray, count: int) -> str | None:
    """Return the time zone that numbered periods imply.

    Half hours are Britain's settlement periods; other lengths on the same dates are taken as central
    European.
    """
    zones = timezones.USUAL_ZONES if count == 48 else timezones.USUAL_ZONES[1:]
    for zone in zones if len(dates) else ():
        for back, periods in ((True, count + count // 24), (False, count - count // 24)):
            changes = (
                timezones.changed_hours((zone,), dates[0], dates[-1], back)
                // SECONDS_PER_DAY
                * SECONDS_PER_DAY
            )
            if np.isin(dates[highest == periods], changes).any():
                stamps.notes.append(
                    f"Days of 23 or 25 hours follow the clock changes of {zone}; read.timezone says "
                    "otherwise."
                )
                return zone
    return None
