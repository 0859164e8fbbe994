"""From the keys under `add` to the days of real devices."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.compute.engines.checkpoints import once
from gpujobs.errors import InputError, check_choice, check_number
from gpujobs.ingestion.pipeline import Ingestion, ingest
from gpujobs.ingestion.settings import CleanSettings, ReadSettings
from gpujobs.ingestion.side_tables.opening import read_side_table, side_table_chunks
from gpujobs.ingestion.side_tables.sessions import dated_columns, read_sessions
from gpujobs.notices import notice
from gpujobs.planning.devices import MAX_UNITS, DeviceDays, charging_days, is_recorded, outage_dates
from gpujobs.profiles.calendar import iso_date
from gpujobs.profiles.meter_sample import whole_meters
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import selected_days
from gpujobs.profiles.shape import overlap
from gpujobs.profiles.tally import Tally
from gpujobs.report.page import Personal, counted
from gpujobs.storage.columns import meter_keys_of
from gpujobs.storage.store.table import ProfileTable, open_listed
from gpujobs.units import SECONDS_PER_DAY
from gpujobs.workflow.context import JobContext
from gpujobs.workflow.inputs import find_readings, screened, table_at

KEYS = ("profiles", "share", "flow", "kw", "unit")
USUAL_SHARES = (0.25, 0.5, 1.0)
MIN_DAYS = 14  # of a device
MAX_FASTER = 0.1  # of the sessions, before a warning
SESSION_WORDS = ("when", "start", "end", "value")


@dataclass(frozen=True)
class Growth:
    """The keys under one name of `add`."""

    name: str
    profiles: str
    shares: tuple[float, ...]
    flow: str
    kw: float | None
    unit: str | None


def _number(key: str, value: object, low: float, high: float) -> float:
    try:
        number = float(str(value))
    except ValueError:
        raise InputError(f"{key}={value} must be a number.") from None
    check_number(key, number, low, high)
    return number


def growth_of(name: str, keys: dict[str, object]) -> Growth:
    """Check the keys of one kind of device."""
    if not re.fullmatch(r"[\w-]+", name):
        raise InputError(f"add.{name} needs a name of letters and digits, as in add.cars.profiles=.")
    for key in keys:
        check_choice(f"add.{name}", key, KEYS)
    if not keys.get("profiles"):
        raise InputError(
            f"add.{name}.profiles= is missing. Give readings of the device, or charging sessions."
        )
    given = keys.get("share", list(USUAL_SHARES))
    shares = {
        _number(f"add.{name}.share", share, 0, 1) for share in (given if isinstance(given, list) else [given])
    }
    if not shares:
        raise InputError(f"add.{name}.share is empty. Give shares of the customers, such as [0.3,1].")
    flow = str(keys.get("flow") or "import")
    check_choice(f"add.{name}.flow", flow, ("import", "export"))
    kw = None
    if keys.get("kw") is not None:
        kw = _number(f"add.{name}.kw", keys["kw"], 0.1, 10_000)
    unit = None if keys.get("unit") is None else str(keys["unit"])
    return Growth(name, str(keys["profiles"]), tuple(sorted(shares)), flow, kw, unit)


class DeviceReadings(NamedTuple):
    days: DeviceDays
    notes: list[str]  # on how they were read


def _from_sessions(
    job: JobContext, growth: Growth, kw: float, read: ReadSettings, slots: int
) -> DeviceReadings:
    table = read_side_table(growth.profiles, f"add.{growth.name}.profiles", read, SESSION_WORDS)
    sessions = read_sessions(table, kw)
    starts = pd.Series(sessions.start).groupby(sessions.driver)
    spans = (starts.max() - starts.min()) / SECONDS_PER_DAY
    kept = np.isin(sessions.driver, spans.nlargest(MAX_UNITS).index)
    days, faster = charging_days(sessions.where(kept), kw, slots)
    job.notices.extend(table.notices)
    notes = [*map(Personal, table.notes), f"For {growth.name}, charging starts at plug-in, at {kw:g} kW."]
    if faster > MAX_FASTER * kept.sum():
        job.notices.append(
            notice(
                "fast_sessions",
                f"For {growth.name}, {faster:,} of {counted(int(kept.sum()), 'sessions')} were too short to "
                f"charge at {kw:g} kW, and so charge faster.",
            )
        )
    if len(outage := outage_dates(days)):
        job.notices.append(
            notice(
                "sessions_missing",
                f"For {growth.name}, no driver has a session on {counted(len(outage), 'dates')} between "
                f"{iso_date(outage[0])} and {iso_date(outage[-1])}. They count as missing data, and other "
                "dates stand in for them.",
            )
        )
    recorded = is_recorded(days)
    if not recorded.all():
        missing = counted(int(np.sum(~recorded)), "days")
        notes.append(f"For {growth.name}, {missing} in drivers' long gaps between sessions count as missing.")
    return DeviceReadings(days.where(recorded), notes)


def _refuse_sessions(growth: Growth, read: ReadSettings) -> None:
    """Refuse a table with starts and ends that are seldom the same time apart."""
    lengths = np.zeros(1)
    with suppress(InputError):
        table = next(side_table_chunks(growth.profiles, "profiles", read, SESSION_WORDS))
        if len(dated := dated_columns(table)) == 2:
            rows = (table.categories(dated[0]) != "") & (table.categories(dated[1]) != "")
            lengths = table.times(dated[1], rows)[0] - table.times(dated[0], rows)[0]
    if np.unique(lengths, return_counts=True)[1].max(initial=0) < len(lengths) / 2:
        raise InputError(
            f"add.{growth.name}.profiles looks like charging sessions. Give the charger's power, as in "
            f"add.{growth.name}.kw=7.2."
        )


def _ingested(job: JobContext, growth: Growth, read: ReadSettings) -> ProfileTable:
    folder = job.scratch / f"add-{growth.name}-{read.flow}"
    plan = Ingestion(read, CleanSettings(), None, folder / "store", folder / "work")
    plan.target.mkdir(parents=True, exist_ok=True)
    quality, manifest, _ = once(
        folder / "done", partial(ingest, job.engine, find_readings(growth.profiles), plan)
    )
    job.notices.extend(
        replace(found, text=f"For {growth.name}: {found.text}") for found in quality["notices"]
    )
    return open_listed(manifest, None)


def _open(job: JobContext, growth: Growth, read: ReadSettings) -> ProfileTable:
    if table := table_at(growth.profiles):
        return screened(job, table, growth.profiles, None)
    _refuse_sessions(growth, read)
    read = ReadSettings(timezone=read.timezone, unit=growth.unit, flow=growth.flow)
    if growth.flow == "export":
        with suppress(InputError):  # generation is often a table's only flow, and not called export
            return _ingested(job, growth, read)
    return _ingested(job, growth, replace(read, flow="import"))


def _from_readings(job: JobContext, growth: Growth, read: ReadSettings) -> DeviceReadings:
    days = selected_days(job.engine, _open(job, growth, read), Preparation())
    tally = days.sum(Tally.of)
    if not tally.rows:
        raise InputError(
            f"add.{growth.name}.profiles has no complete day. Fill its gaps with gpujobs ingest."
        )
    notes = []
    if incomplete := tally.dropped.get("incomplete"):
        notes.append(f"For {growth.name}, {counted(incomplete, 'incomplete days')} gave way to nearby ones.")
    rows = days.gather(whole_meters, tally.lowest_meters[:MAX_UNITS][-1])
    if rows["kwh"].shape[1] < 24:
        job.notices.append(
            notice(
                "coarse_readings",
                f"For {growth.name}, the readings are longer than an hour, so peaks are too low.",
            )
        )
    unit = np.unique(meter_keys_of(rows), return_inverse=True)[1]
    return DeviceReadings(DeviceDays(unit, rows["date"], rows["kwh"]), notes)


def device_days(job: JobContext, growth: Growth, read: ReadSettings, slots: int) -> DeviceReadings:
    """Read one kind of device. Generation comes out negative, whichever sign it was given with."""
    if growth.kw:
        days, notes = _from_sessions(job, growth, growth.kw, read, slots)
    else:
        days, notes = _from_readings(job, growth, read)
    sizes = np.bincount(days.unit)
    usable = (sizes >= min(MIN_DAYS, sizes.max())) & (np.bincount(days.unit, days.kwh.any(axis=1)) > 0)
    if not usable.any():
        raise InputError(f"add.{growth.name}.profiles has only zeros. Give readings of a device that runs.")
    if not usable.all():
        notes.append(
            f"For {growth.name}, devices with no use or with under {MIN_DAYS} days are left out: "
            f"{np.sum(~usable):,}."
        )
    days = days.where(usable[days.unit])
    kwh = days.kwh
    mean = kwh.mean(axis=0)
    if growth.flow == "export":
        kwh = kwh * -np.sign(mean.sum())
    elif len(mean) >= 12 and np.abs(mean) @ overlap(len(mean), 22, 6) < 0.002 * mean @ overlap(
        len(mean), 9, 6
    ):
        job.notices.append(
            notice(
                "generation_as_use",
                f"The readings for {growth.name} follow the sun, and are added as use. If they are "
                f"generation, set add.{growth.name}.flow=export.",
            )
        )
    return DeviceReadings(days._replace(kwh=kwh), notes)
