"""Stamps that are a date and a period number, on days of 23 and 25 hours too."""

import re

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.inference import clocks
from gpujobs.ingestion.inference.dates import (
    DAY,
)
from gpujobs.ingestion.inference.header import PERIOD_COUNTS
from gpujobs.ingestion.inference.stamps import NO_TIME, Stamps, Times
from gpujobs.ingestion.settings import ReadSettings


def from_periods(stamps: Stamps, midnights: np.ndarray, settings: ReadSettings) -> Times:
    """Turn dates and period numbers into times."""
    known = midnights != NO_TIME
    texts = [re.sub(r"[.,]0+$", "", text.strip()) for text in stamps.texts("period")]
    for text in (text for text, dated in zip(texts, known, strict=True) if dated and not text.isdecimal()):
        raise stamps.refuse(text, "a period number")
    numbers = np.array([int(text[:6]) if dated else 1 for text, dated in zip(texts, known, strict=True)])
    numbers += numbers.min() == 0
    counted = known & np.isin(np.arange(len(known)), list(stamps.with_values))
    dates, day = np.unique(midnights[counted], return_inverse=True)
    highest = np.zeros(len(dates), int)
    np.maximum.at(highest, day, numbers[counted])
    top = int(highest.max(initial=0))
    count = (
        1440 // settings.interval
        if settings.interval
        else next((n for n in PERIOD_COUNTS if abs(top - n) in (0, n // 24)), 0)
    )
    if not count:
        raise InputError(
            f"{stamps.place('')}: period numbers reach {top}, which fits no usual interval. Set "
            "read.interval, in minutes."
        )
    zone = settings.timezone or _zone_of_periods(stamps, dates, highest, count)
    length = DAY // count
    stamps.notes.append(f"Period numbers count {length // 60}-minute intervals from local midnight.")
    starts = np.where(known, midnights, 0)
    ends = starts + DAY
    if zone:
        starts, ends = (
            wall - clocks.offsets_at(wall - clocks.offsets_at(wall, zone), zone) for wall in (starts, ends)
        )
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
    """Half hours are Britain's settlement periods; other lengths on the same dates are taken as central
    European.
    """
    zones = clocks.USUAL_ZONES if count == 48 else clocks.USUAL_ZONES[1:]
    for zone in zones if len(dates) else ():
        for back, periods in ((True, count + count // 24), (False, count - count // 24)):
            changes = clocks.changed_hours((zone,), dates[0], dates[-1], back) // DAY * DAY
            if np.isin(dates[highest == periods], changes).any():
                stamps.notes.append(
                    f"Days of 23 or 25 hours follow the clock changes of {zone}; read.timezone says "
                    "otherwise."
                )
                return zone
    return None
