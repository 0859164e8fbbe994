"""A table of one value a time, such as a price, as days on a wanted clock."""

import math
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.errors import InputError
from gpujobs.ingestion.formats.detect import read_exports
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts
from gpujobs.ingestion.inference.timestamps import NO_TIME
from gpujobs.ingestion.parsing import timezones
from gpujobs.ingestion.readings.interpret import interpret
from gpujobs.ingestion.readings.staged import Interpretation, Records, load_records
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.notices import Notice, notice
from gpujobs.storage.identity import KeyRange
from gpujobs.units import MINUTES_PER_DAY, MINUTES_PER_HOUR

MAX_SLOTS = 60_000_000  # a century by the minute

OF_STAMPS = ("int96_as_utc", "days_in_utc")


class Spans(NamedTuple):
    """Stretches of time in minutes since 1970, each with a value."""

    start: np.ndarray  # in UTC where there is an offset, and else on the wall clock
    length: np.ndarray
    offset: np.ndarray  # from UTC, as written; NaN if none is stated
    value: np.ndarray


class Series(NamedTuple):
    dates: np.ndarray
    values: np.ndarray  # [date, slot], NaN where there is none


def _lengths(times: np.ndarray, at_end: bool) -> np.ndarray:
    """Return how long each stamp's value holds. The step may change, and a lone long step is a gap."""
    distinct, which = np.unique(times, return_inverse=True)
    if len(distinct) < 2:
        return np.full(len(times), MINUTES_PER_DAY)
    steps = np.diff(distinct)[:: -1 if at_end else 1]
    before = np.append(steps[min(1, len(steps) - 1)], steps[:-1])
    after = np.append(steps[1:], steps[max(len(steps) - 2, 0)])
    regular = (steps == before) | (steps == after)
    lengths = np.where(regular, steps, np.minimum(steps, np.minimum(before, after)))
    return np.minimum(
        np.append(lengths, lengths[-1])[:: -1 if at_end else 1], MINUTES_PER_DAY + MINUTES_PER_HOUR
    )[which]


def _spans(meaning: Interpretation, records: Records) -> Spans:
    times = meaning.times
    dated = times.instants[records.stamp] != NO_TIME
    start, offset, length = (column[records.stamp[dated]].astype(np.int64) for column in meaning.minutes)
    if not length.all():
        length = np.where(length > 0, length, _lengths(start, times.at_end))
    if times.zoned:
        offsets = offset.astype(float)
    else:
        offsets = np.full(len(start), np.nan)
    return Spans(start - length * times.at_end, length, offsets, records.values[dated, 0].astype(float))


def _stamp_assumed(at_end: bool, key: str) -> Notice:
    """Word the reader's warning for a table of prices, which has a key of its own."""
    taken, other = ("end", "start") if at_end else ("start", "end")
    text = (
        f"Stamps are taken to mark the {taken} of their interval, which the file does not prove. Confirm it "
        f"with {key}={taken}, or set {key}={other}."
    )
    return replace(notice("stamp_assumed", text), key=key)


def read_spans(files: list[Path], settings: ReadSettings, stamp_key: str) -> tuple[Spans, list[Notice]]:
    """Read a column through the reader of exports, and list what that assumed of the stamps."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        kinds = read_exports(LocalEngine(), files, folder, SavedLayouts(settings)).kinds
        settled = [interpret(kind, folder) for kind in kinds]
        records = load_records(folder, [found.meaning for found in settled], KeyRange())[1]
        parts = [_spans(*kind) for kind in records]
    notices = []
    for found in settled:
        notices += [each for each in found.notices if each.code in OF_STAMPS]
        if any(each.code == "stamp_assumed" for each in found.notices):
            notices.append(_stamp_assumed(found.meaning.times.at_end, stamp_key))
    return Spans(*map(np.concatenate, zip(*parts, strict=True))), notices


def as_days(spans: Spans, zone: str | None, name: str) -> Series:
    """Lay spans out by date and slot, as finely as the shortest needs. Instants go onto the zone's clock.

    An hour that comes twice has its mean. Raise InputError if any other time has two values.
    """
    spans = Spans(*(column[~np.isnan(spans.value)] for column in spans))
    if not len(spans.value):
        raise InputError(f"{name} has no values. Export it again.")
    step = math.gcd(MINUTES_PER_HOUR, int(np.gcd.reduce(np.append(spans.start, spans.length))))
    if zone and not np.isnan(spans.offset).all() and timezones.standard_offset(zone) % 3600:
        step = math.gcd(step, 30)
    counts = spans.length // step
    if counts.sum() > MAX_SLOTS:
        raise InputError(
            f"{name} covers more than {MAX_SLOTS:,} slots of {step} minutes. Give a shorter period."
        )
    row = np.repeat(np.arange(len(counts)), counts)
    time = spans.start[row] + step * (np.arange(len(row)) - (np.cumsum(counts) - counts)[row])
    offset = spans.offset[row]
    if zone and (zoned := ~np.isnan(offset)).any():
        offset[zoned] = timezones.offsets_at(time[zoned] * 60, zone) // 60
    wall = time + np.nan_to_num(offset).astype(np.int64)
    dates, day = np.unique(wall // MINUTES_PER_DAY, return_inverse=True)
    width = MINUTES_PER_DAY // step
    cell = day * width + wall % MINUTES_PER_DAY // step
    values = spans.value[row]
    with np.errstate(invalid="ignore"):
        means = np.bincount(cell, values, len(dates) * width) / np.bincount(
            cell, minlength=len(dates) * width
        )
    zones = (zone,) if zone else timezones.USUAL_ZONES
    twice = timezones.changed_hours(zones, wall.min() * 60, wall.max() * 60, True) // 3600
    if (
        clash := ~np.isclose(values, means[cell], rtol=1e-9) & ~np.isin(wall // MINUTES_PER_HOUR, twice)
    ).any():
        raise InputError(
            f"{name} must have one value for each time, and has several at "
            f"{np.datetime64(int(wall[clash][0]), 'm')}. Keep one region or tariff."
        )
    return Series(dates, means.reshape(-1, width))


def skipped_hours(series: Series, zone: str) -> list[tuple[int, slice]]:
    """List the rows and slots of the hours that the zone's clocks skip."""
    per_hour = series.values.shape[1] // 24
    span = series.dates[[0, -1]] * MINUTES_PER_DAY * 60
    days, hours = np.divmod(timezones.changed_hours((zone,), span[0], span[1], False) // 3600, 24)
    return [
        (int(np.searchsorted(series.dates, day)), slice(hour * per_hour, (hour + 1) * per_hour))
        for day, hour in zip(days, hours, strict=True)
        if day in series.dates
    ]


def fill_skipped_hours(series: Series, zone: str) -> bool:
    """Give the hour that a 23-hour day lacks the value before it, and say whether any day lacked it."""
    filled = False
    for row, slots in skipped_hours(series, zone):
        day = series.values[row]
        size = slots.stop - slots.start
        gaps = np.flatnonzero(np.isnan(day))
        if len(gaps) != size or gaps[-1] not in (slots.stop - 1, slots.start - 1):
            continue
        # A stamp at the end of its interval puts the last value before the change into the skipped hour.
        if gaps[0] == slots.start:
            day[gaps] = day[slots.start - 1]
        else:
            day[gaps] = day[slots]
        filled |= gaps[0] == slots.start
    return filled
