"""A table of outdoor temperatures, as daily means in °C for one station or several."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.dates import parse_stamp
from gpujobs.ingestion.parsing.vocabulary import means
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.table import SideTable, read_side_table

TEMPERATURE = re.compile(r"temp|\bt(avg|mean|min|max|2m|air|mk)?\b|°|deg|celsius|fahrenheit", re.IGNORECASE)
NOT_AIR = re.compile(r"dew|apparent|feel|wet|soil|indoor|chill|\btemps\b|\btempo\b", re.IGNORECASE)
STATION = re.compile(r"station|site|region|city|location|zone", re.IGNORECASE)
PLAUSIBLE = (-70.0, 60.0)  # beyond which a value is a code for none, such as -999
MIN_COVER = 0.7  # of a station's usual readings a day


@dataclass(frozen=True)
class Temperatures:
    first: int  # day
    celsius: np.ndarray  # [station, day], NaN where there is none
    stations: list[str]
    notes: list[str]

    def on(self, days: np.ndarray, station: np.ndarray | int = 0) -> np.ndarray:
        """Return the mean temperature of each day, or NaN. Station -1 has none."""
        place = days - self.first
        known = (place >= 0) & (place < self.celsius.shape[1]) & (station >= 0)
        return np.where(known, self.celsius[station, np.where(known, place, 0)], np.nan)

    def pooled(self) -> "Temperatures":
        """Return the mean of the stations as one."""
        return replace(self, celsius=pd.DataFrame(self.celsius).mean().to_numpy()[None], stations=[""])

    @property
    def days(self) -> np.ndarray:
        """List every day from the first to the last."""
        return self.first + np.arange(self.celsius.shape[1])


def _spaced(name: str) -> str:
    return name.replace("_", " ")


def station_column(table: SideTable) -> str | None:
    """Find the column that names a weather station."""
    return next(
        (name for name in table.columns if STATION.search(name) and not TEMPERATURE.search(_spaced(name))),
        None,
    )


def _value_columns(table: SideTable, others: list[str], given: str | None) -> list[str]:
    """Return the one column of temperatures, or those of a day's minimum and maximum."""
    if given is not None:
        table.text(given)
        return [str(table.find(given))]
    named = [
        name for name in others if TEMPERATURE.search(_spaced(name)) and not NOT_AIR.search(_spaced(name))
    ]
    found = named or [name for name in others if table.is_numeric(name)]
    ends = [name for name in found if re.search("min|max|low|high", name, re.IGNORECASE)]
    found = [name for name in found if name not in ends] or ends
    if len(found) != 1 and not (found == ends and len(ends) == 2):
        raise InputError(
            f"{table.source}: which of {', '.join(found or table.columns)} is the temperature? Set "
            f"temperature_column=NAME, "
            "or give stations= if each is a station."
        )
    return found


def _without_units_row(table: SideTable) -> tuple[SideTable, dict[str, str]]:
    """Take off a first row that has no digits, and give what it says under each column."""
    first = {name: cells[0] for name, cells in table.columns.items()}
    if len(table.rows) == 1 or re.search(r"\d", "".join(first.values())):
        return table, {}
    columns = {name: cells[1:] for name, cells in table.columns.items()}
    return replace(table, columns=columns, rows=table.rows[1:]), first


def _unit(table: SideTable, headings: list[str], values: np.ndarray, given: str | None) -> tuple[str, str]:
    """Return the unit, and how it is known."""
    said = [*headings, *(table.text(name)[0] for name in ("unit", "units") if table.has(name))]
    words = set(re.findall(r"[a-z]+", " ".join(said).lower().replace("℉", " f").replace("℃", " c")))
    for unit, name in (("F", "fahrenheit"), ("C", "celsius"), ("K", "kelvin")):
        short = unit.lower()
        if given == unit or (
            not given and words & {short, name, f"deg{short}", f"temp{short}", f"tmp{short}"}
        ):
            return unit, "as given" if given else "as the table says"
    usual = values[np.abs(values) < 330]
    middle, high = np.percentile(usual, [50, 95]) if len(usual) else (0, 0)
    if 30 < middle <= 38 and high <= 48:
        raise InputError(
            f"{table.source} may hold a hot summer in °C or a cold winter in °F. Set temperature_unit=C or F."
        )
    return (
        "K" if middle > 200 else "F" if high > 48 or middle > 38 else "C",
        "judged by its values (temperature_unit)",
    )


def read_temperatures(
    name: str, read: ReadSettings, column: str | None, unit: str | None, stations: Collection[str] = ()
) -> Temperatures:
    """Read hourly or daily temperatures. Stations are named in a column, or have a column each."""
    table, under = _without_units_row(read_side_table(name, "temperature", read, ("when",)))
    dated = (c for c, cells in table.columns.items() if parse_stamp(cells[0], means(c, "when")))
    if (when := next(dated, None)) is None:
        raise InputError(
            f"{table.source} has no column of dates. Add one, such as 2024-01-31 or 2024-01-31 13:00."
        )
    days = table.days(when)
    named = station_column(table)
    others = [
        c
        for c in table.columns
        if c not in (when, named) and (not means(c, "when", "period") or TEMPERATURE.search(c))
    ]
    if not column and (columns := [c for c in table.columns if c in stations]):
        names = columns
        station = np.repeat(np.arange(len(columns)), len(days))
        values = np.concatenate([table.numbers(c) for c in columns])
        days = np.tile(days, len(columns))
        headings = []  # a station's name says nothing of the unit
    else:
        headings = columns = _value_columns(table, others, column)
        station, found = pd.factorize(
            table.ids(named).to_numpy(zero_copy_only=False) if named else np.full(len(days), "")
        )
        names = list(map(str, found))
        values = np.mean([table.numbers(c) for c in columns], axis=0)
    unit, how = _unit(table, [*headings, *(under.get(c, "") for c in columns)], values, unit)
    celsius = {"C": values, "F": (values - 32) / 1.8, "K": values - 273.15}[unit]
    sound = (celsius > PLAUSIBLE[0]) & (celsius < PLAUSIBLE[1])
    if sound.sum() < max(np.isfinite(values).sum() / 2, 1):
        raise InputError(
            f"{table.source}: most of its values are no outdoor temperature in °{unit}. Set "
            f"temperature_column= or temperature_unit=."
        )
    first = int(days.min())
    span = int(np.ptp(days)) + 1
    cells = (station * span + days - first)[sound]
    counts, sums = (
        np.bincount(cells, w, len(names) * span).reshape(-1, span) for w in (None, celsius[sound])
    )
    whole = counts >= np.maximum(
        MIN_COVER * pd.DataFrame(counts).replace(0, np.nan).median(axis=1).to_numpy()[:, None], 1
    )
    notes = [f"Temperatures are in °{unit}, {how}."]
    if (blank := int((~sound).sum())) + (thin := int(((counts > 0) & ~whole).sum())):
        notes.append(
            f"Blank or impossible temperatures left out: {blank:,}. Days with too few of them for a "
            f"mean: {thin:,}."
        )
    return Temperatures(first, np.where(whole, sums / np.maximum(counts, 1), np.nan), names, notes)


def read_stations(name: str, read: ReadSettings) -> pd.Series:
    """Read each meter's weather station."""
    table = read_side_table(name, "stations", read)
    ids = [
        table.ids(column).to_numpy(zero_copy_only=False)
        for column in ("meter_id", station_column(table) or "station")
    ]
    pairs = (
        pd.DataFrame({"meter": ids[0], "station": ids[1]})
        .query("meter != '' and station != ''")
        .drop_duplicates()
    )
    if (twice := pairs["meter"].duplicated()).any():
        raise InputError(
            f"{table.source} gives meter {pairs['meter'][twice].iloc[0]} two stations. Keep one."
        )
    return pairs.set_index("meter")["station"]
