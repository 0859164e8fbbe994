"""The meaning of distinct stamps, settled once all of them have been seen."""

from collections import Counter

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.inference import clocks
from gpujobs.ingestion.inference.dates import (
    DAY,
    Clock,
    parse_clock,
    parse_stamp,
)
from gpujobs.ingestion.inference.header import split_range
from gpujobs.ingestion.inference.periods import from_periods
from gpujobs.ingestion.inference.stamps import NO_TIME, Stamps, Times, read_dates, usual_step
from gpujobs.ingestion.settings import ReadSettings


def _read_clocks(stamps: Stamps, texts: list[str], known: np.ndarray) -> list[Clock | None]:
    found = [
        parse_clock(text, True) or ((stamp := parse_stamp(text, False)) and stamp.clock) or None
        for text in texts
    ]
    for text, clock, dated in zip(texts, found, known, strict=True):
        if dated and clock is None:
            raise stamps.refuse(text, "a time of day")
    return found


def _lengths(ends: list[str], seconds: np.ndarray, known: np.ndarray) -> np.ndarray:
    clocks_ = [
        parse_clock(text, True) or ((stamp := parse_stamp(text)) and (stamp.clock or Clock(0, None)))
        for text in ends
    ]
    lengths = (np.array([clock.seconds if clock else -1 for clock in clocks_]) - seconds - 1) % DAY + 1
    lengths = -(-lengths // 60) * 60
    lengths += 60 * (lengths % 300 == 240) * (lengths > 240)  # 00:00 to 00:29
    lengths[~known | np.array([not clock for clock in clocks_])] = 0
    usual = Counter(lengths[known].tolist()).most_common(1)[0][0]
    across_a_change = np.isin(lengths, [usual + 3600, (usual - 3600 - 1) % DAY + 1]) & (seconds < 4 * 3600)
    return np.where(across_a_change, usual, lengths)


def _ends_intervals(stamps: Stamps, wall: np.ndarray, has_24: bool, settings: ReadSettings) -> bool:
    step, first, last = usual_step(wall), wall.min() % DAY, wall.max() % DAY
    if settings.stamp or stamps.hint:
        meaning = settings.stamp or stamps.hint
        why = "as read.stamp says" if settings.stamp else "as the column's name says"
    elif has_24 or (0 < first == step < DAY and last == 0):
        meaning, why = "end", "since days run from just after midnight to 24:00"
    elif 0 < first == step <= 3600 and last != DAY - step and len(wall) > 3:
        raise InputError(
            f"{stamps.place('')}: the first stamp is one interval past midnight, so stamps may mark "
            "the end of "
            "their interval. Set read.stamp=start or read.stamp=end."
        )
    else:
        meaning = "start"
        why = "since the first is midnight" if first == 0 else "by assumption; read.stamp=end says otherwise"
    stamps.notes.append(f"Stamps mark the {meaning} of their interval, {why}.")
    return meaning == "end"


def _exact(stamps: Stamps, settings: ReadSettings) -> Times:
    """Keys of instant, offset (None for wall-clock time) and length."""
    instants, offsets, lengths = (
        np.array([value or 0 for value in column], np.int64) for column in zip(*stamps.codes, strict=True)
    )
    return Times(
        instants,
        offsets,
        lengths,
        True,
        settings.timezone if stamps.in_utc else None,
        False,
        usual_step(instants),
    )


def resolve(stamps: Stamps, settings: ReadSettings) -> Times:
    """Turn a kind of file's distinct stamps into times, and note what was inferred."""
    if "date" not in stamps.parts:
        return _exact(stamps, settings)
    starts, ends = map(list, zip(*map(split_range, stamps.texts("date")), strict=True))
    midnights, found, order = read_dates(stamps, starts, settings.date_order)
    known = midnights != NO_TIME
    stamps.notes += [f"Dates are in the order {order}."] * bool(order)
    if not known.any():
        raise stamps.refuse(starts[0], "a date")
    if "period" in stamps.parts:
        return from_periods(stamps, midnights, settings)
    if "time" in stamps.parts:
        starts, ends = map(list, zip(*map(split_range, stamps.texts("time")), strict=True))
        found = _read_clocks(stamps, starts, known)
    seconds = (np.array([clock.seconds if clock else 0 for clock in found]) + 30) // 60 * 60
    ends = stamps.texts("end") if "end" in stamps.parts else ends
    lengths = _lengths(ends, seconds, known) if any(ends) else np.zeros(len(known), np.int64)
    # Some files list a day as 00:30 .. 23:30, 00:00, with the last under the same date.
    same_date = (
        (midnights[2:] == midnights[:-2]) & (seconds[1:-1] > seconds[:-2]) & (seconds[2:] == 0) & known[2:]
    )
    if (
        not any(ends)
        and same_date.sum() > (seconds[known] == 0).sum() / 2
        and (np.diff(seconds) > 0).mean() > 0.8
    ):
        seconds[seconds == 0] = DAY
    return _on_the_clock(
        stamps,
        np.where(known, midnights, 0) + seconds,
        found,
        known,
        lengths,
        bool((seconds[known] == DAY).any()),
        settings,
    )


def _on_the_clock(
    stamps: Stamps,
    written: np.ndarray,
    found: list[Clock | None],
    known: np.ndarray,
    lengths: np.ndarray,
    has_24: bool,
    settings: ReadSettings,
) -> Times:
    marked = np.array([clock is not None and clock.offset is not None for clock in found])
    zoned, zone = stamps.in_utc or bool(marked.any()), settings.timezone
    if zoned and not stamps.in_utc and (bare := known & ~marked).any():
        raise stamps.refuse(
            stamps.texts("date")[bare.argmax()], "given an offset from UTC, as other stamps are"
        )
    offsets = np.array([(clock and clock.offset) or 0 for clock in found], np.int64)
    instants = written - offsets
    if zoned and not zone and not offsets.any():
        raise InputError(
            f"{stamps.place('')} has times in UTC, and days are local. Set read.timezone, such as "
            "Europe/Madrid or UTC."
        )
    if zoned:
        stamps.notes.append(
            f"Times are converted to {zone}." if zone else "Times are local, by their own offsets from UTC."
        )
    wall = (instants + clocks.offsets_at(instants, zone) if zoned and zone else written)[known]
    explicit = lengths[known].any() and settings.stamp != "end"
    at_end = not explicit and _ends_intervals(stamps, wall, has_24, settings)
    return Times(
        np.where(known, instants, NO_TIME), offsets, lengths, zoned, zone, at_end, usual_step(instants[known])
    )
