"""From the records of a range of meters to their days, with what the store's ledger holds of them."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.compute.shards import add
from gpujobs.ingestion.daily.days import Days, at_interval, days_of_meters, joined, with_gaps
from gpujobs.ingestion.daily.ledger import Entries, LedgerRows, entries_of, read_ledger, stored_lengths_on
from gpujobs.ingestion.inference.timestamps import NO_TIME
from gpujobs.ingestion.readings.cumulative import difference_registers
from gpujobs.ingestion.readings.duplicates import Conflicts, overlapping, without_repeats, without_totals
from gpujobs.ingestion.readings.intervals import (
    STORED,
    Readings,
    local_offsets,
    on_the_grid,
    paired,
    timed_readings,
    without,
)
from gpujobs.ingestion.readings.registers import (
    FLOWS,
    SIGNS,
    USE,
    ZONED_COUNTER,
    Registers,
    by_channel,
    counted_twice,
    registers_of,
    unwanted,
)
from gpujobs.ingestion.readings.staged import Interpretation, MeterCounters, Records, grouped, starts_of
from gpujobs.ingestion.settings import UNITS
from gpujobs.storage.identity import meter_day_hashes
from gpujobs.storage.store.manifest import Manifest
from gpujobs.units import MINUTES_PER_DAY, MINUTES_PER_HOUR


class BuildOptions(NamedTuple):
    flow: str
    conflicts: str
    interval: int  # of the days to make
    store: Manifest | None = None  # that they will be added to


class Assembled(NamedTuple):
    days: Days
    intervals: dict[int, int]  # how many meters have each of their own
    clashes: Conflicts
    entries: Entries | None


def _whole_days(meaning: Interpretation) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the order of the slots of a table with one row per day, and each stamp's day.

    The day is NO_TIME where the slots do not make one.
    """
    times = meaning.times
    width = meaning.width
    if (
        width == 1
        or MINUTES_PER_DAY % width
        or (meaning.settings.interval or MINUTES_PER_DAY // width) != MINUTES_PER_DAY // width
    ):
        return None
    instants, offsets, lengths = meaning.minutes
    step = MINUTES_PER_DAY // width
    instants = instants - step * times.at_end
    wall = (
        instants + (local_offsets(instants, times.zone) if times.zoned and times.zone else offsets)
    ).reshape(-1, width)
    order = np.argsort(wall[0], kind="stable")
    date = wall[:, order[0]] // MINUTES_PER_DAY
    is_valid = (times.instants != NO_TIME) & ((lengths == 0) | (lengths == step))
    regular = (wall[:, order] == date[:, None] * MINUTES_PER_DAY + np.arange(0, MINUTES_PER_DAY, step)).all(
        axis=1
    ) & is_valid.reshape(-1, width).all(axis=1)
    return order, np.where(regular, date, NO_TIME)


def _direct(
    meaning: Interpretation, records: Records, plain: np.ndarray, interval: int, tally: MeterCounters
) -> tuple[Days, Records] | None:
    """Take the rows of `plain` meters that are days already as they stand, and give the rest."""
    if (whole := _whole_days(meaning)) is None or meaning.dropped_statuses:
        return None
    order, dates = whole
    meter = records.meter[records.series]
    date = dates[records.stamp]
    plain = plain.copy()
    plain[meter[date == NO_TIME]] = False
    keys = paired(meter, np.where(date == NO_TIME, 0, date))
    if not (np.diff(keys) > 0).all():
        keys.sort()
        plain[keys[1:][np.diff(keys) == 0] >> 32] = False
    plain_records = records.where(plain[meter])
    if (np.diff(order) > 0).all():
        kwh = plain_records.values
    else:
        kwh = plain_records.values[:, order]
    factor, is_power = by_channel(meaning, plain_records, lambda _, channel: UNITS[channel.unit], float).T
    if (
        (scale := factor * np.where(is_power, MINUTES_PER_DAY / MINUTES_PER_HOUR / meaning.width, 1)) != 1
    ).any():
        kwh = kwh * scale[plain_records.series, None]
    days = Days(meter[plain[meter]], date[plain[meter]].astype(np.int32), kwh)
    if np.isnan(kwh.sum()):
        tally.add("blank", days.meter, blanks := np.isnan(kwh).sum(axis=1))
        days = days.where(blanks < meaning.width)
    return at_interval(days, interval), records.where(~plain[meter])


def _recalled(
    kinds: Sequence[tuple[Interpretation, Records]], store: Manifest | None, ids: pa.Array
) -> LedgerRows | None:
    if not store or not store.tables.get("ledger"):
        return None
    meters = []
    dates = []
    for meaning, records in kinds:
        meter = records.meter[records.series]
        date = (meaning.minutes[0] // MINUTES_PER_DAY)[records.stamp * meaning.width]
        first = starts_of(meter, date)
        meters.append(meter[first])
        dates.append(date[first])
    return read_ledger(store, ids, np.concatenate(meters), np.concatenate(dates))


def _wanted(
    kinds: Sequence[tuple[Interpretation, Records]], flow: str, tally: MeterCounters
) -> tuple[list[tuple[Interpretation, Records]], Registers, np.ndarray]:
    """Return the records that count, every series' register, and which of the series count."""
    series = Registers(*map(np.concatenate, zip(*(registers_of(*kind) for kind in kinds), strict=True)))
    sizes = np.concatenate(
        [
            np.diff(np.searchsorted(r.series, np.arange(len(r.meter) + 1, dtype=np.int32))) * m.width
            for m, r in kinds
        ]
    )
    tally.add("readings", series.meter, sizes)
    reasons = unwanted(series, tally.ids, flow)
    wanted = ~np.any(list(reasons.values()), axis=0)
    twice = wanted.copy()
    twice[wanted] = counted_twice(series.where(wanted), sizes[wanted])
    for reason, found in (reasons | {"counted_in_another_register": twice}).items():
        tally.add(reason, series.meter[found], sizes[found])
    wanted &= ~twice
    by_kind = np.split(wanted, np.cumsum([len(records.meter) for _, records in kinds])[:-1])
    return (
        [
            (m, r if is_wanted.all() else r.where(is_wanted[r.series]))
            for (m, r), is_wanted in zip(kinds, by_kind, strict=True)
        ],
        series,
        wanted,
    )


def _with_stored(
    fresh: Readings, series: Registers, recalled: LedgerRows | None
) -> tuple[Readings, Registers, np.ndarray]:
    """Give numbers to the readings by register, with the stored ones that none replaces.

    Mark the registers to use.
    """
    if recalled:
        both = Registers(*map(np.concatenate, zip(series, recalled.registers, strict=True)))
    else:
        both = series
    number, first = grouped(both.meter, both.flow, both.key, both.style)
    registers = both.where(first)
    count = len(series.meter)
    if (number[:count] != np.arange(count)).any():
        rows = fresh._replace(series=number[fresh.series])
    else:
        rows = fresh
    used = np.ones(len(first), bool)
    if not recalled:
        return rows.in_order(), registers, used
    stored = recalled.readings(number[count:])
    stored = stored.where(~overlapping(stored, rows))
    # A register of another layout may be this one under another name.
    delivered = np.isin(np.arange(len(first)), rows.series)
    layouts = meter_day_hashes(registers.layout, registers.meter)
    used = delivered | np.isin(layouts, layouts[delivered])
    used[used] = ~counted_twice(registers.where(used))
    return Readings(*map(np.concatenate, zip(stored, rows, strict=True))).in_order(), registers, used


def _as_use(
    rows: Readings, registers: Registers, zone: str | None, conflicts: str, tally: MeterCounters
) -> tuple[Readings, Readings, Conflicts]:
    """Return each interval's use; the readings that it comes from; and the statuses that clashed."""
    use = []
    sources = []
    clashes = Conflicts()
    meter = registers.meter
    for style in (styles := np.unique(registers.style).tolist()):
        if len(styles) == 1:
            styled = rows
        else:
            styled = rows.where(registers.style[rows.series] == style)
        if not len(styled.time):
            continue
        if style == USE:
            styled = on_the_grid(without_totals(styled, meter, tally), meter, tally)
        single, found = without_repeats(styled, style != USE, zone, conflicts, meter, tally)
        clashes = add(clashes, found)
        sources.append(single)
        if style != USE and len(single.time):
            single = on_the_grid(
                difference_registers(single, style == ZONED_COUNTER, zone, meter, tally), meter, tally
            ).in_order()
            single = without_repeats(single, False, zone, conflicts, meter, tally)[0]
        use.append(single)
    return _together(use or [rows]), _together(sources or [rows]), clashes


def _together(parts: Sequence[Readings]) -> Readings:
    if len(parts) == 1:
        return parts[0]
    return Readings(*map(np.concatenate, zip(*parts, strict=True))).in_order()


def _unmended(gaps: Readings, fresh: Readings, series: Registers) -> Readings:
    """Keep the gaps in registers of use that no other record fills."""
    gaps = gaps.where(series.style[gaps.series] == USE)
    if not len(gaps.time):
        return gaps
    register = grouped(series.meter, series.flow, series.key)[0]
    filled = overlapping(
        gaps._replace(series=register[gaps.series]), fresh._replace(series=register[fresh.series])
    )
    return gaps.where(~filled)


def _sorted_out(
    kinds: Sequence[tuple[Interpretation, Records]],
    meanings: Sequence[Interpretation],
    rules: BuildOptions,
    recalled: LedgerRows | None,
    stored_lengths: np.ndarray,
    plain: np.ndarray,
    tally: MeterCounters,
) -> tuple[list[Days], np.ndarray, Readings, Readings]:
    """Pass plain meters' whole days straight through, and turn all other records into timed readings.

    Return the days, each meter's interval in them (or 1), the readings and the gaps.
    """
    nobody = np.empty(0, np.int32)
    days = [Days(nobody, nobody, np.empty((0, MINUTES_PER_DAY // rules.interval), np.float32))]
    intervals = np.ones(len(plain), np.int32)
    status_starts = np.cumsum([0] + [len(meaning.statuses) or 1 for meaning in meanings]).tolist()
    first_status = {meaning.name: start for meaning, start in zip(meanings, status_starts, strict=False)}
    stored_interval = rules.store.about["interval"] if rules.store else None
    lengths_on = partial(stored_lengths_on, rules.store, recalled) if rules.store else None
    timed = []
    gaps = []
    offset = 0
    for meaning, records in kinds:
        if direct := _direct(meaning, records, plain, rules.interval, tally):
            whole, records = direct
            days.append(whole)
            intervals[whole.meter] = MINUTES_PER_DAY // meaning.width
        known = np.where(stored_lengths, stored_lengths, meaning.interval)[records.meter]
        readings, missing = timed_readings(
            records, meaning, first_status[meaning.name], known, stored_interval, tally, lengths_on
        )
        timed.append(readings._replace(series=readings.series + offset) if offset else readings)
        gaps.append(missing._replace(series=missing.series + offset))
        offset += len(records.meter)
    fresh = timed[0]
    if len(timed) > 1:
        fresh = Readings(*map(np.concatenate, zip(*timed, strict=True)))
    return days, intervals, fresh, _together(gaps)


def assemble(
    kinds: Sequence[tuple[Interpretation, Records]],
    meanings: Sequence[Interpretation],
    rules: BuildOptions,
    tally: MeterCounters,
) -> Assembled:
    """Return the days of the meters in `tally`, from their records of each kind."""
    kinds, series, wanted = _wanted(kinds, rules.flow, tally)
    recalled = _recalled(kinds, rules.store, tally.ids)
    count = len(tally.ids)
    stored_lengths = np.zeros(count, np.int32)  # [meter], and 0 for those that are not in the ledger
    if recalled:
        stored_lengths[recalled.registers.meter] = pc.list_element(recalled.lists["length"], 0).to_numpy()
    signs = np.array(SIGNS[rules.flow])

    # A plain meter has one unnamed register of use, and nothing in the ledger.
    is_netted = (rules.flow == "net") & (series.flow != FLOWS.index("net"))
    involved = series.named | (series.style != USE) | is_netted  # [series]
    plain = (np.bincount(series.meter[wanted], minlength=count) == 1) & (stored_lengths == 0)
    plain[series.meter[wanted & involved]] = False
    days, intervals, fresh, gaps = _sorted_out(kinds, meanings, rules, recalled, stored_lengths, plain, tally)
    clashes = Conflicts()
    entries = None
    present = intervals > 1
    if len(fresh.time):
        # Join the readings with the stored ones, and turn each register into use per interval.
        rows, registers, used = _with_stored(fresh, series, recalled)
        aside = []  # stored readings that another register replaces, and that the ledger keeps
        if not used.all():
            aside.append(rows.where(~used[rows.series] & (rows.status == STORED)))
            rows = without(rows, ~used[rows.series], "counted_in_another_register", registers.meter, tally)
        zone = next((meaning.settings.timezone for meaning, _ in kinds if meaning.settings.timezone), None)
        use, sources, clashes = _as_use(rows, registers, zone, rules.conflicts, tally)

        # A meter's own interval is that of its new readings.
        new = use.where(use.status != STORED)
        runs = np.flatnonzero(starts_of(new.series, new.length))
        meter = registers.meter[new.series[runs]]
        length = new.length[runs]
        np.lcm.at(intervals, meter, length)
        present[meter] = True
        days += days_of_meters(use, rules.interval, registers.meter, signs[registers.flow], tally)

        # The ledger keeps the readings of the meters whose profiles do not show them one for one.
        needed = np.bincount(registers.meter[use.series[starts_of(use.series)]], minlength=count) > 1
        needed[np.concatenate([series.meter[wanted & involved], meter[length != rules.interval]])] = True
        needed |= stored_lengths > 0
        if needed.any():
            entries = entries_of(_together([sources, *aside]), registers, needed, recalled)
    present[days[-1].meter] = True
    native_intervals, meters = np.unique(intervals[present], return_counts=True)
    return Assembled(
        with_gaps(joined(days), _unmended(gaps, fresh, series), series.meter),
        dict(zip(native_intervals.tolist(), meters.tolist(), strict=True)),
        clashes,
        entries,
    )
