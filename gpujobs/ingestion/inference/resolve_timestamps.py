"""The meaning of distinct stamps, settled once all of them have been seen."""

from collections import Counter

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.inference.header import split_range
from gpujobs.ingestion.inference.periods import from_periods
from gpujobs.ingestion.inference.timestamps import NO_TIME, Stamps, Times, read_dates, usual_step
from gpujobs.ingestion.parsing import timezones
from gpujobs.ingestion.parsing.dates import Clock, day_number, parse_clock, parse_stamp
from gpujobs.ingestion.parsing.vocabulary import means
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.units import SECONDS_PER_DAY


def _read_clocks(stamps: Stamps, texts: list[str], known: np.ndarray) -> list[Clock | None]:
    found = [
        parse_clock(text, True) or ((stamp := parse_stamp(text, False)) and stamp.clock) or None
        for text in texts
    ]
    for text, clock, dated in zip(texts, found, known, strict=True):
        if dated and clock is None and text.strip() and not means(text, "total"):
            raise stamps.refuse(text, "a time of day")
    return found


def _lengths(
    ends: list[str], midnights: np.ndarray, seconds: np.ndarray, known: np.ndarray, order: str | None
) -> np.ndarray:
    clocks_ = [
        parse_clock(text, True) or ((stamp := parse_stamp(text)) and (stamp.clock or Clock(0, None)))
        for text in ends
    ]
    lengths = (
        np.array([clock.seconds if clock else -1 for clock in clocks_]) - seconds - 1
    ) % SECONDS_PER_DAY + 1
    lengths = -(-lengths // 60) * 60
    lengths += 60 * (lengths % 300 == 240) * (lengths > 240)  # 00:00 to 00:29
    lengths[~known | np.array([not clock for clock in clocks_])] = 0
    usual = Counter(lengths[known].tolist()).most_common(1)[0][0]
    across_a_change = np.isin(lengths, [usual + 3600, (usual - 3600 - 1) % SECONDS_PER_DAY + 1]) & (
        seconds < 4 * 3600
    )
    lengths = np.where(across_a_change, usual, lengths)
    dated = [parse_stamp(text, False) for text in ends]
    days = [stamp and day_number(stamp.fields, order if stamp.open else None) for stamp in dated]
    apart = np.array(
        [
            day * SECONDS_PER_DAY - start if day and ok else 0
            for day, start, ok in zip(days, midnights.tolist(), known, strict=True)
        ]
    )
    return np.where(apart > SECONDS_PER_DAY, apart, lengths)  # a total of several days


def _ends_intervals(stamps: Stamps, wall: np.ndarray, has_24: bool, settings: ReadSettings) -> bool:
    step = usual_step(wall)
    first = wall.min() % SECONDS_PER_DAY
    last = wall.max() % SECONDS_PER_DAY
    whole_days = 0 < step < SECONDS_PER_DAY and len(wall) > 3
    evidence = (
        "end"
        if has_24 or (0 < first == step < SECONDS_PER_DAY and last == 0)
        else "start"
        if whole_days and first == 0 and last == SECONDS_PER_DAY - step
        else None
    )
    earlier = stamps.earlier.get("stamp")
    cut = any(source.cut for source in stamps.sources)
    if settings.stamp or stamps.hint:
        meaning = settings.stamp or stamps.hint
        why = "as read.stamp says" if settings.stamp else "as the column's name says"
    elif earlier:
        meaning = earlier
        why = "as in the store's earlier files"
        if evidence not in (None, meaning, stamps.earlier.get("stamp_evidence")):
            stamps.doubt = (
                f"{stamps.place('')}: its stamps look like the {evidence}s of their intervals, and those of "
                f"the store's "
                f"earlier files were the {meaning}s. Set read.stamp to what this file has."
            )
        evidence = stamps.earlier.get("stamp_evidence")
    elif evidence == "end":
        meaning = "end"
        why = "since days run from just after midnight to 24:00"
    elif whole_days and first == step <= 3600:
        meaning = "end"
        why = "since the first is one interval past midnight; read.stamp=start says otherwise"
        if not cut and not (stamps.several_meters and last == SECONDS_PER_DAY - step):
            stamps.doubt = (
                f"{stamps.place('')}: the first stamp is one interval past midnight and the last is not "
                f"midnight. Either stamps mark the end of "
                "their interval, or the first reading is missing. Set read.stamp=end or read.stamp=start."
            )
    else:
        meaning = "start"
        why = "since the first is midnight" if first == 0 else "by assumption; read.stamp=end says otherwise"
    if meaning == "end" and last == SECONDS_PER_DAY - step and not earlier:
        evidence = "start"  # files that are cut by their stamps' dates will look like that from now on
    stamps.found |= {"stamp": meaning, "stamp_evidence": evidence}
    stamps.notes.append(f"Stamps mark the {meaning} of their interval, {why}.")
    return meaning == "end"


def resolve(stamps: Stamps, settings: ReadSettings) -> Times:
    """Turn a kind of file's distinct stamps into times, and note what was inferred."""
    starts, ends = map(list, zip(*map(split_range, stamps.texts("date")), strict=True))
    midnights, found, order = read_dates(stamps, starts, settings.date_order)
    known = midnights != NO_TIME
    if order:
        stamps.notes.append(f"Dates are in the order {order}.")
    stamps.found["date_order"] = order
    if not known.any():
        raise stamps.refuse(starts[0], "a date")
    if "period" in stamps.parts:
        return from_periods(stamps, midnights, settings)
    if "time" in stamps.parts:
        starts, ends = map(list, zip(*map(split_range, stamps.texts("time")), strict=True))
        found = _read_clocks(stamps, starts, known)
        known &= [clock is not None for clock in found]  # a day's total has a date alone
        if not known.any():
            raise stamps.refuse(starts[0], "a time of day")
    seconds = (np.array([clock.seconds if clock else 0 for clock in found]) + 30) // 60 * 60
    ends = stamps.texts("end") if "end" in stamps.parts else ends
    lengths = (
        _lengths(ends, midnights, seconds, known, order) if any(ends) else np.zeros(len(known), np.int64)
    )
    # Some files list a day as 00:30 .. 23:30, 00:00, with the last under the same date.
    same_date = (
        (midnights[2:] == midnights[:-2]) & (seconds[1:-1] > seconds[:-2]) & (seconds[2:] == 0) & known[2:]
    )
    late = (
        not any(ends)
        and same_date.sum() > (seconds[known] == 0).sum() / 2
        and (np.diff(seconds) > 0).mean() > 0.8
    )
    late = stamps.earlier.get("late_midnight", late) and (settings.stamp or stamps.hint) != "start"
    if (seconds[known] == 0).any():
        stamps.found["late_midnight"] = bool(late)
    if late:
        seconds[seconds == 0] = SECONDS_PER_DAY
    return _on_the_clock(
        stamps,
        np.where(known, midnights, 0) + seconds,
        found,
        known,
        lengths,
        bool((seconds[known] == SECONDS_PER_DAY).any()),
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
    zoned = stamps.in_utc or bool(marked.any())
    zone = settings.timezone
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
    wall = (instants + timezones.offsets_at(instants, zone) if zoned and zone else written)[known]
    explicit = lengths[known].any() and settings.stamp != "end"
    at_end = not explicit and _ends_intervals(stamps, wall, has_24, settings)
    return Times(
        np.where(known, instants, NO_TIME), offsets, lengths, zoned, zone, at_end, usual_step(instants[known])
    )
