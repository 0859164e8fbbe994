"""The meaning of distinct stamps, settled once all of them have been seen."""

import re
from collections import Counter
from datetime import timedelta, timezone

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.inference.periods import from_periods
from gpujobs.ingestion.inference.timestamps import NO_TIME, Stamps, Times, read_dates, usual_step
from gpujobs.ingestion.parsing import timezones
from gpujobs.ingestion.parsing.dates import (
    TimeOfDay,
    day_number,
    parse_clock,
    parse_offset,
    parse_stamp,
    split_range,
)
from gpujobs.ingestion.parsing.declared import declared_stamp
from gpujobs.ingestion.parsing.vocabulary import means
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.units import SECONDS_PER_DAY


def _read_clocks(stamps: Stamps, texts: list[str], known: np.ndarray) -> list[TimeOfDay | None]:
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
        parse_clock(text, True) or ((stamp := parse_stamp(text)) and (stamp.clock or TimeOfDay(0, None)))
        for text in ends
    ]
    lengths = (
        np.array([clock.seconds if clock else -1 for clock in clocks_]) - seconds - 1
    ) % SECONDS_PER_DAY + 1
    lengths = -(-lengths // 60) * 60
    lengths += 60 * (lengths % 300 == 240) * (lengths > 240)  # 00:00 to 00:29
    lengths[~known | np.array([not clock for clock in clocks_])] = 0

    # On the wall clock, an interval across a clock change is an hour longer or shorter than a usual one.
    counts = Counter(lengths[known].tolist())
    usual = [length for length, count in counts.most_common(3) if length and 20 * count > known.sum()]
    odd = ~np.isin(lengths, usual) & (seconds < 4 * 3600)
    for length in reversed(usual):
        lengths[odd & np.isin(lengths, [length + 3600, (length - 3600 - 1) % SECONDS_PER_DAY + 1])] = length
    dated = [parse_stamp(text, False) for text in ends]
    days = [stamp and day_number(stamp.fields, order if stamp.open else None) for stamp in dated]
    apart = np.array(
        [
            day * SECONDS_PER_DAY - start if day and ok else 0
            for day, start, ok in zip(days, midnights.tolist(), known, strict=True)
        ]
    )
    return np.where(apart > SECONDS_PER_DAY, apart, lengths)  # a total of several days


def _whole_days(times: np.ndarray) -> str | None:
    """Say whether stamps run as the starts or as the ends of whole days on their clock."""
    step = usual_step(times)
    span = times.min() % SECONDS_PER_DAY, times.max() % SECONDS_PER_DAY
    if not 0 < step < SECONDS_PER_DAY:
        return None
    if span == (step, 0):
        return "end"
    if span == (0, SECONDS_PER_DAY - step) and len(times) > 3:
        return "start"
    return None


def _first_sight(stamps: Stamps, own: np.ndarray, local: np.ndarray, evidence: str | None) -> tuple[str, str]:
    """Judge which end of its interval a stamp marks, when neither a key, a name nor the store says."""
    step = usual_step(local)
    firsts = {int(times.min() % SECONDS_PER_DAY) for times in (own, local)}
    last = local.max() % SECONDS_PER_DAY
    if evidence:
        meaning = evidence
        why = "since days run from " + ("midnight" if evidence == "start" else "just after midnight to 24:00")
        sure = _whole_days(local) in (None, evidence)  # else whole days in UTC are whole local days too
    elif stamps.hint == "rise":
        meaning = "end"
        why = "since each value is a counter's rise up to its stamp"
        sure = False
    elif 0 not in firsts and step in firsts and step <= 3600 and len(local) > 3:
        meaning = "end"
        why = "since the first is one interval past midnight"
        sure = False
        cut = any(source.cut for source in stamps.sources)
        if not cut and not (stamps.several_meters and last == SECONDS_PER_DAY - step):
            stamps.doubt = (
                f"{stamps.place('')}: the first stamp is one interval past midnight and the last is not "
                "midnight. Either stamps mark the end of their interval, or the first reading is missing. "
                "Set read.stamp=end or read.stamp=start."
            )
    else:
        meaning = "start"
        sure = step >= SECONDS_PER_DAY - 3600 or not step or (firsts == {0} and last != 0)
        why = "since the first is midnight" if sure else "by assumption"
    if not sure:
        other = "end" if meaning == "start" else "start"
        stamps.assumed = (
            f"Stamps are taken to mark the {meaning} of their interval, which the file does not prove. "
            f"Confirm it with read.stamp={meaning}, or set read.stamp={other}."
        )
    return meaning, why


def _ends_intervals(
    stamps: Stamps, own: np.ndarray, local: np.ndarray, has_24: bool, given: str | None
) -> bool:
    """Say whether stamps mark ends. The clock on which they are written counts before the local one."""
    evidence = "end" if has_24 else _whole_days(own) or _whole_days(local)
    earlier = stamps.earlier.get("stamp")
    if given or stamps.hint in ("start", "end"):
        meaning = given or str(stamps.hint)
        why = "as the column's name says"
        if given:
            why = "as read.stamp says"
    elif earlier:
        meaning = earlier
        why = "as in the store's earlier files"
        expected = (meaning, stamps.earlier.get("stamp_evidence"))
        if evidence and evidence not in expected and _whole_days(local) != meaning:
            stamps.doubt = (
                f"{stamps.place('')}: its stamps look like the {evidence}s of their intervals, and those of "
                f"the store's earlier files were the {meaning}s. Set read.stamp to what this file has."
            )
        evidence = stamps.earlier.get("stamp_evidence")
    else:
        meaning, why = _first_sight(stamps, own, local, evidence)
    if meaning == "end" and (local.max() + usual_step(local)) % SECONDS_PER_DAY == 0 and not earlier:
        evidence = "start"  # files that are cut by their stamps' dates will look like that from now on
    stamps.found |= {"stamp": meaning, "stamp_evidence": evidence}
    stamps.end_note = f"Stamps mark the {meaning} of their interval, {why}."
    return meaning == "end"


def _joined(stamps: Stamps, form: str, *parts: str) -> list[str]:
    """Put a date or a time together from its columns. A row that lacks a part, as a total does, has none."""
    cells = zip(*(stamps.texts(part) for part in parts), strict=True)
    rows = [[re.sub(r"[.,]0+$", "", cell.strip()) for cell in row] for row in cells]
    joined = [form.format(*row) if all(map(str.isdecimal, row)) else "" for row in rows]
    if not any(joined):
        raise stamps.refuse(" ".join(rows[0]), "a whole number in each column")
    return joined


def resolve(stamps: Stamps, settings: ReadSettings) -> Times:
    """Turn a kind of file's distinct stamps into times, and note what was inferred."""
    dates = [declared_stamp(text, settings) for text in stamps.texts("date")]
    if "year" in stamps.parts:
        dates = _joined(stamps, "{}-{}-{}", "year", "month", "date")
    elif "month" in stamps.parts:
        dates = _joined(stamps, f"{settings.year}-{{}}-{{}}", "month", "date")
    starts, ends = map(list, zip(*map(split_range, dates), strict=True))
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
        if "minute" in stamps.parts:
            times = _joined(stamps, "{}:{:0>2}", "time", "minute")
        else:
            times = stamps.texts("time")
        starts, ends = map(list, zip(*map(split_range, times), strict=True))
        found = _read_clocks(stamps, starts, known)
        known &= [clock is not None for clock in found]  # a day's total has a date alone
        if not known.any():
            raise stamps.refuse(starts[0], "a time of day")
    exact = np.array([clock.seconds if clock else 0 for clock in found])
    seconds = (exact + 30) // 60 * 60
    rest = exact - seconds
    if "end" in stamps.parts:
        ends = [declared_stamp(text, settings) for text in stamps.texts("end")]
    if any(ends):
        lengths = _lengths(ends, midnights, seconds, known, order)
    else:
        lengths = np.zeros(len(known), np.int64)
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
    written = np.where(known, midnights, 0) + seconds
    has_24 = bool((seconds[known] == SECONDS_PER_DAY).any())
    return _on_the_clock(stamps, written, found, known, lengths, has_24, settings)._replace(seconds=rest)


def _clock_of_bare_stamps(stamps: Stamps, wall: np.ndarray, settings: ReadSettings) -> str | timezone | None:
    """Return the clock on which stamps without an offset are written, if they must be converted from it."""
    if settings.clock:
        return timezones.zone_named(settings.clock)
    if not stamps.zone or not settings.timezone:
        return None
    if timezones.runs_through_a_change(wall, stamps.zone):  # "CET" may mean winter time all year
        return timezone(timedelta(seconds=timezones.standard_offset(stamps.zone)))
    return stamps.zone


def _on_the_clock(
    stamps: Stamps,
    written: np.ndarray,
    found: list[TimeOfDay | None],
    known: np.ndarray,
    lengths: np.ndarray,
    has_24: bool,
    settings: ReadSettings,
) -> Times:
    stated = [clock and clock.offset for clock in found]
    if "zone" in stamps.parts:
        stated = [
            parse_offset(text) if own is None else own
            for own, text in zip(stated, stamps.texts("zone"), strict=True)
        ]
    given = np.array([stamps.offset if own is None else own for own in stated], float)
    if (own_clock := _clock_of_bare_stamps(stamps, written[known], settings)) is not None:
        given = np.where(np.isnan(given), timezones.offsets_on_the_wall(written, own_clock), given)
    bare = known & np.isnan(given)
    zoned = not bare[known].all()
    offsets = np.nan_to_num(given).astype(np.int64)
    in_utc = zoned and not offsets.any()
    zone = settings.timezone or stamps.zone or (stamps.store_zone if in_utc else None)
    if zoned and bare.any():
        if not zone:
            raise InputError(
                f"{stamps.place(text := stamps.texts('date')[bare.argmax()])}: {text.strip()[:40]!r} has no "
                "offset from UTC, and other stamps have. If it is local time, set read.timezone."
            )
        offsets[bare] = timezones.offsets_on_the_wall(written[bare], zone)
    if in_utc and not zone:
        raise InputError(
            f"{stamps.place('')} has times in UTC, and days are local. Set read.timezone, such as "
            "Europe/Madrid or UTC."
        )
    if zoned:
        stamps.notes.append(
            f"Times are converted to {zone}." if zone else "Times are local, by their own offsets from UTC."
        )
    instants = written - offsets
    if zoned and zone:
        local = instants + timezones.offsets_at(instants, zone)
    else:
        local = written
    explicit = lengths[known].any() and settings.stamp != "end"
    at_end = not explicit and _ends_intervals(stamps, written[known], local[known], has_24, settings.stamp)
    return Times(
        np.where(known, instants, NO_TIME), offsets, lengths, zoned, zone, at_end, usual_step(instants[known])
    )
