"""From a bucket of readings to each meter's days: duplicates resolved, registers added, flows netted."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpujobs.ingestion.exports import Meaning
from gpujobs.ingestion.inference import clocks
from gpujobs.ingestion.inference.vocabulary import is_total
from gpujobs.ingestion.series import DAY, HOUR, Catalogue, Readings, Tally, starts_of, timed_readings
from gpujobs.ingestion.settings import UNITS, ReadSettings
from gpujobs.ingestion.spool import RECORD, Series

SIGNS = {
    "import": {"import": 1, "net": 1},
    "export": {"export": 1},
    "net": {"import": 1, "export": -1, "net": 1},
}


class Days(NamedTuple):
    """Sorted by meter and date."""

    meter: np.ndarray
    date: np.ndarray
    kwh: np.ndarray

    def where(self, wanted: np.ndarray) -> "Days":
        """Give the days at these positions, or under this mask."""
        return Days(*(column[wanted] for column in self))

    @property
    def keys(self) -> np.ndarray:
        """Give one number a day that sorts by meter and then by date."""
        return self.meter.astype(np.int64) << 32 | (self.date.astype(np.int64) + 2**31)


def catalogue_of(series: dict[int, Series], flow: str) -> Catalogue:
    """Decide for each series how it counts towards the flow that is wanted, or why it does not."""
    found, signs = list(series.values()), SIGNS[flow]
    ids, meter = np.unique(np.array([s.meter for s in found], object), return_inverse=True)
    flows = {(s.meter, s.flow) for s in found}
    totals = {(s.meter, s.flow) for s in found if is_total(s.register)}

    def unwanted(s: Series) -> str:
        # A net register beside its parts, or a total beside its tariffs, would count the same energy twice.
        twice = (
            (s.meter, "import") in flows
            if s.flow == "net"
            else (s.meter, s.flow) in totals and not is_total(s.register)
        )
        if not s.meter or s.flow in ("reactive", "other"):
            return "no_meter" if not s.meter else "not_active_energy"
        return "other_flow" if s.flow not in signs else "counted_in_another_register" * twice

    registers: dict[tuple, int] = {}
    order = sorted(
        range(len(found)), key=lambda i: (meter[i], -signs.get(found[i].flow, 0), found[i].register)
    )
    register = np.empty(len(found), np.int32)
    register[order] = [registers.setdefault(found[i][:3], len(registers)) for i in order]
    factor, is_power = (np.array(column) for column in zip(*(UNITS[s.unit] for s in found), strict=True))
    by_series = (
        np.array([signs.get(s.flow, 0) for s in found]),
        factor,
        is_power,
        np.array([s.kind for s in found]),
    )
    return Catalogue(
        ids.tolist(),
        np.array(list(series)),
        meter,
        register,
        *by_series,
        np.array([unwanted(s) for s in found]),
    )


def _without_duplicates(
    rows: Readings, catalogue: Catalogue, tally: Tally, zone: str | None, conflicts: str
) -> Readings:
    first = starts_of(catalogue.register[rows.series], rows.time)
    if first.all():
        return rows
    starts, group = np.flatnonzero(first), np.cumsum(first) - 1
    sizes = np.diff(starts, append=len(first))
    low, high = (extreme.reduceat(rows.value, starts) for extreme in (np.minimum, np.maximum))
    differ = high - low > 1e-9 * np.abs(high)
    span = int(rows.time.min()) * 60, int(rows.time.max()) * 60
    hours = clocks.changed_hours((zone,) if zone else clocks.USUAL_ZONES, *span, True) // 60
    repeated = np.minimum.reduceat(rows.offset, starts) != np.maximum.reduceat(rows.offset, starts)
    repeated |= differ & (sizes % 2 == 0) & np.isin(rows.time[starts] // HOUR * HOUR, hours)
    clash = differ & ~repeated
    picked: dict[str, np.ndarray | float] = {
        "last": rows.value[starts + sizes - 1],
        "first": rows.value[starts],
        "mean": np.add.reduceat(rows.value, starts) / sizes,
        "drop": np.nan,
    }
    meters = catalogue.meter[rows.series]
    tally.add("repeated_hour_averaged", meters[~first & repeated[group]])
    tally.add("conflicting_duplicate", meters[(~first | (conflicts == "drop")) & clash[group]])
    tally.add("duplicate", meters[~first & ~(clash | repeated)[group]])
    rows = rows.where(starts)._replace(
        value=np.where(repeated, (low + high) / 2, np.where(clash, picked[conflicts], high))
    )
    return rows.where(~np.isnan(rows.value))


def _add_runs(days: Days, first: np.ndarray) -> Days:
    """Registers that take turns through a day, such as day and night tariffs, leave no gap."""
    if first.all():
        return days
    starts = np.flatnonzero(first)
    present = np.add.reduceat(~np.isnan(days.kwh), starts, dtype=np.int32)
    sums = np.add.reduceat(np.nan_to_num(days.kwh), starts)
    return Days(
        days.meter[starts],
        days.date[starts],
        np.where((present == present.max(axis=1, keepdims=True)) & (present > 0), sums, np.nan),
    )


def _as_days(rows: Readings, interval: int, catalogue: Catalogue) -> Days:
    (date, minute), width = np.divmod(rows.time, DAY), DAY // interval
    first = starts_of(catalogue.register[rows.series], date)
    cells = (np.cumsum(first) - 1) * width + minute // interval
    size = int(first.sum()) * width
    if (rows.length == interval).all():
        kwh = np.full(size, np.nan)
        kwh[cells] = rows.value
    else:  # a slot is whole only if its parts cover it exactly
        kwh = np.where(
            np.bincount(cells, rows.length, size) == interval, np.bincount(cells, rows.value, size), np.nan
        )
    series = rows.series[first]
    days = Days(catalogue.meter[series], date[first], kwh.reshape(-1, width))
    sign = catalogue.sign[series]
    if starts_of(days.meter).sum() == starts_of(catalogue.register[series]).sum() and (sign > 0).all():
        return days
    order = np.lexsort((-sign, days.keys))
    days, sign = days.where(order), sign[order]
    first = starts_of(days.keys, sign)
    days, sign = _add_runs(days, first), sign[first]
    starts = np.flatnonzero(starts_of(days.keys))
    signed = np.where(sign[:, None] < 0, -np.abs(days.kwh), days.kwh)  # export may have a sign already
    net = np.add.reduceat(signed, starts)
    lacks_import = (sign[starts] < 0) & np.isin(days.meter[starts], days.meter[sign > 0])
    net[lacks_import] = np.nan
    return Days(days.meter[starts], days.date[starts], net)


def assemble(
    path: Path,
    catalogue: Catalogue,
    meanings: list[Meaning],
    settings: ReadSettings,
    conflicts: str,
    store_interval: int | None,
) -> tuple[dict[int, Days], Tally]:
    """Give the days of a bucket's meters, grouped by each meter's own interval."""
    records, tally = np.fromfile(path, RECORD), Tally(len(catalogue.ids))
    position = np.zeros(catalogue.codes[-1] + 1, np.int32)
    position[catalogue.codes] = np.arange(len(catalogue.codes))
    series = position[records["series"]]
    counts = np.bincount(series, minlength=len(catalogue.codes))
    wanted = catalogue.unwanted == ""
    parts = []
    tally.add("readings", catalogue.meter, counts)
    for reason in set(catalogue.unwanted.tolist()) - {""}:
        tally.add(reason, catalogue.meter, counts * (catalogue.unwanted == reason))
    for kind in np.unique(catalogue.kind[wanted]):
        own = wanted & (catalogue.kind == kind)
        rows = slice(None) if own.all() else own[series]
        parts.append(
            timed_readings(
                series[rows],
                records[rows],
                meanings[kind],
                catalogue,
                tally,
                settings.interval,
                store_interval,
            )
        )
    if not sum(len(part.time) for part in parts):
        return {}, tally
    found = parts[0] if len(parts) == 1 else Readings(*map(np.concatenate, zip(*parts, strict=True)))
    found = _without_duplicates(
        found.in_order(catalogue.register[found.series]), catalogue, tally, settings.timezone, conflicts
    )
    runs = np.flatnonzero(starts_of(found.series, found.length))
    intervals = np.ones(len(catalogue.ids), np.int32)
    np.lcm.at(intervals, catalogue.meter[found.series[runs]], found.length[runs])
    by_series = intervals[catalogue.meter]
    return {
        i: _as_days(found.where((by_series == i)[found.series]), i, catalogue)
        for i in np.unique(by_series[found.series[runs]]).tolist()
    }, tally
