"""A table of outdoor temperatures, as daily means in °C for one station or several."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.dates import parse_clock
from gpujobs.ingestion.parsing.quantities import quantity_in
from gpujobs.ingestion.parsing.vocabulary import means, plain_text, plain_words
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.faulty_values import false_zeros, without_stuck_days
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.ingestion.side_tables.table import SideTable
from gpujobs.notices import Notice

TEMPERATURE = re.compile(
    r"(?i)temp|\bt(avg|mean|min|max|2m|air|mk|g|t tu|t 10|obs)?\b|°|deg|celsius|fahrenheit"
)
NOT_AIR = re.compile(
    r"(?i)dew|apparent|feel|wet|soil|indoor|chill|\btemps\b|\btempo\b|flag|qual|days|attrib|wind|dir"
)
EXTREME = re.compile("(?i)min|max|low|high")
# Likeliest first.
STATIONS = (r"^stations?( id)?$", r"station|^stn$", r"(?<!time )\b(site|region|city|location|zone)")
UNITS = ("C", "F", "K", "0.1C", "0.1F")
PLAUSIBLE = (-70.0, 60.0)  # beyond which a value is a code for none, such as -999
MIN_COVER = 0.7  # of a station's usual readings a day


@dataclass(frozen=True)
class Temperatures:
    first: int  # day
    celsius: np.ndarray  # [station, day], NaN where there is none
    stations: list[str]
    notes: list[str]
    notices: tuple[Notice, ...] = ()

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


def station_column(table: SideTable, taken: str | None = None) -> str | None:
    """Find the column that names a weather station."""
    names = [name for name in table.columns if name != taken and not TEMPERATURE.search(_spaced(name))]
    return next((name for words in STATIONS for name in names if re.search(words, plain_words(name))), None)


def _of_the_air(names: Iterable[str]) -> list[str]:
    return [name for name in names if TEMPERATURE.search(_spaced(name)) and not NOT_AIR.search(_spaced(name))]


def _chosen(table: SideTable, found: list[str]) -> tuple[list[str], list[str]]:
    """Split the candidates into one of temperatures and two of a day's extremes. Either may be empty."""
    ends = [name for name in found if EXTREME.search(name)]
    means_ = [name for name in found if name not in ends]
    if len(means_) > 1 or (not means_ and len(ends) not in (1, 2)):
        raise InputError(
            f"{table.source}: which of {', '.join(means_ or ends or table.columns)} is the temperature? Set "
            "temperature_column=NAME, or give stations= if each is a station."
        )
    if not means_ and len(ends) == 1:
        table.warn("extreme_as_mean", f"{ends[0]} is the only temperature, and is taken as the day's mean.")
        return ends, []
    return means_, ends if len(ends) == 2 else []


def _by_quantity(table: SideTable, keys: list[str], given: str | None) -> SideTable:
    """Turn a table with a row for each quantity into one with a column for each temperature."""
    if not pd.DataFrame({name: table.text(name) for name in keys}).duplicated().any():
        return table
    labelled = [
        name
        for name in table.columns
        if name not in (*keys, table.unit_column) and not table.looks_numeric(name)
    ]
    labels = {name: pd.unique(table.text(name)).tolist() for name in labelled}
    wanted = {
        name: [given] if given and given in found else _of_the_air(found[:200])
        for name, found in labels.items()
    }
    label = next((name for name in labelled if wanted[name]), None)
    numeric = [name for name in table.columns if name not in keys and table.looks_numeric(name)]
    numeric = [name for name in numeric if name == given or means(name, "value")] or numeric
    if label is None or len(numeric) != 1:
        return table
    rows = pd.DataFrame(table.columns, dtype=object)[np.isin(table.text(label), wanted[label])]
    units = rows[table.unit_column] if table.unit_column else ""
    rows = rows.assign(**{label: (rows[label] + " " + units).str.strip()}).drop_duplicates(
        [*keys, label, *numeric]
    )
    if rows.duplicated([*keys, label]).any():
        return table
    wide = rows.pivot(index=keys, columns=label, values=numeric[0]).fillna("").reset_index()
    return replace(
        table,
        columns={name: cells.to_numpy(object) for name, cells in wide.items()},
        rows=np.arange(len(wide)),
    )


def _with_dates(table: SideTable) -> tuple[SideTable, list[str]]:
    """Return the table with a column of dates, and the columns of a row's time with that one first."""
    dated = [name for name in table.columns if table.looks_dated(name)]
    if not dated and (parts := table.split_date):
        dates = ["-".join(row) for row in zip(*map(table.text, parts), strict=True)]
        table = replace(table, columns=table.columns | {"the date": np.array(dates, object)})
        dated = ["the date", *parts]
    if not dated:
        raise InputError(
            f"{table.source} has no column of dates. Add one, such as 2024-01-31 or 2024-01-31 13:00."
        )
    timing = [
        name
        for name in table.columns
        if means(name, "when", "period")
        or plain_words(name) in ("hr", "minute")
        or parse_clock(table.text(name)[0])
    ]
    return table, dated + [name for name in timing if name not in dated and not TEMPERATURE.search(name)]


def _without_units_row(table: SideTable) -> tuple[SideTable, dict[str, str]]:
    """Take off a first row that has no digits, and give what it says under each column."""
    first = {name: cells[0] for name, cells in table.columns.items()}
    if len(table.rows) == 1 or re.search(r"\d", "".join(first.values())):
        return table, {}
    columns = {name: cells[1:] for name, cells in table.columns.items()}
    return replace(table, columns=columns, rows=table.rows[1:]), first


def _stated_unit(said: str) -> str | None:
    """Return the unit that a header or a label states."""
    stated = quantity_in(said)
    words = set(re.findall(r"[a-z]+", plain_text(said).lower()))
    tenths = ""
    if (stated and stated.times == 0.1) or re.search(r"(?i)tenth|\b0[.,]1\b|1/10\b|[x×*] ?10\b", said):
        tenths = "0.1"
    for letter, name in (("f", "fahrenheit"), ("c", "celsius"), ("k", "kelvin")):
        if words & {letter, name, f"deg{letter}", f"temp{letter}", f"tmp{letter}"}:
            return tenths + letter.upper()
    return "0.1C" if tenths else None


def _judged_unit(table: SideTable, values: np.ndarray, daily_steps: np.ndarray) -> str:
    """Judge the unit by the values. Whole numbers that are too large or too restless are tenths."""
    usual = values[np.abs(values) < 990]
    if len(usual):
        low, middle, high = np.percentile(usual, [2, 50, 95])
    else:
        low, middle, high = (0, 0, 0)
    restless = len(daily_steps) > 20 and np.percentile(np.abs(daily_steps), 75) > 13
    if (usual == usual.round()).all() and (restless or high > 125 or low < -70) and (restless or low < 220):
        return "0.1C"
    if 30 < middle <= 38 and high <= 48:
        raise InputError(
            f"{table.source} may hold a hot summer in °C or a cold winter in °F. Set temperature_unit=C or F."
        )
    if middle > 200:
        return "K"
    return "F" if high > 48 or middle > 38 else "C"


def _celsius(
    table: SideTable, values: np.ndarray, cells: np.ndarray, said: str, given: str | None
) -> tuple[np.ndarray, str]:
    """Return the values in °C, and a sentence on their unit. `cells` numbers each one's station and day."""
    unit = given or _stated_unit(said)
    how = "as given" if given else "as the table says"
    if unit is None:
        daily = pd.Series(np.where(np.abs(values) < 990, values, np.nan)).groupby(cells).mean()
        unit = _judged_unit(table, values, daily.diff().dropna().to_numpy())
        how = "judged by its values (temperature_unit)"
        if unit != "C":
            table.warn(
                "temperature_unit_assumed",
                f"No unit is stated, and the values are taken as {unit}. Confirm it with "
                f"temperature_unit={unit}.",
            )
    degrees = values / 10 if unit.startswith("0.1") else values
    celsius = {"C": degrees, "F": (degrees - 32) / 1.8, "K": degrees - 273.15}[unit[-1]]
    return celsius, f"Temperatures are in {'tenths of ' * (len(unit) > 1)}°{unit[-1]}, {how}."


def _mean_temperatures(
    table: SideTable, others: list[str], given: str | None
) -> tuple[np.ndarray, list[str]]:
    """Return each row's temperature, or else the middle of its extremes; and the columns used."""
    if given is not None:
        column = next(
            (name for name in others if name.startswith(f"{given} ") and not table.has(given)), given
        )
        return table.numbers(column), [table.column(column)]
    numeric = [name for name in others if table.looks_numeric(name)]
    stated = [name for name in numeric if table.states(name, "temperature") and not NOT_AIR.search(name)]
    mean, ends = _chosen(table, _of_the_air(numeric) or stated or numeric)
    if mean:
        values = table.numbers(mean[0])
    else:
        values = np.full(len(table.rows), np.nan)
    if ends and (blank := np.isnan(values)).any():
        low, high = (np.where(np.abs(end) < 990, end, -9999) for end in map(table.numbers, ends))
        values[blank] = np.where(
            np.isnan(table.numbers(ends[0]) + table.numbers(ends[1])), np.nan, (low + high) / 2
        )[blank]
    return values, mean or ends


def _check_one_each(table: SideTable, keys: list[str], values: np.ndarray) -> None:
    """Refuse a table whose times have several values that another column tells apart, as quantities do."""
    rows = pd.DataFrame({name: table.text(name) for name in keys})[~np.isnan(values)]
    if rows.duplicated().mean() < 0.2:
        return
    for name in (name for name in table.columns if name not in keys):
        cells = table.text(name)[~np.isnan(values)]
        if (
            len(set(cells)) < 30
            and not table.looks_numeric(name)
            and rows.assign(**{name: cells}).duplicated().mean() < 0.01
        ):
            raise InputError(
                f"{table.source} has several values for each time, which {name} tells apart "
                f"({', '.join(sorted(set(cells))[:6])}). If those are quantities, name the temperature's "
                "with temperature_column=. If they are stations, rename the column station."
            )


def read_temperatures(
    name: str, read: ReadSettings, column: str | None, unit: str | None, stations: Collection[str] = ()
) -> Temperatures:
    """Read hourly or daily temperatures. Stations are named in a column, or have a column each."""
    table, under = _without_units_row(read_side_table(name, "temperature", read, ("when",)))
    table, timing = _with_dates(table)
    named = station_column(table)
    keys = [*timing, *filter(None, [named])]
    table = _by_quantity(table, keys, column)
    days = table.days(timing[0])
    if not column and (columns := [c for c in table.columns if c in stations]):
        names = columns
        station = np.repeat(np.arange(len(columns)), len(days))
        values = np.concatenate([table.numbers(c) for c in columns])
        days = np.tile(days, len(columns))
        said = []  # a station's name says nothing of the unit
    else:
        values, columns = _mean_temperatures(table, [c for c in table.columns if c not in keys], column)
        _check_one_each(table, keys, values)
        if named:
            ids = table.ids(named).to_numpy(zero_copy_only=False)
        else:
            ids = np.full(len(days), "")
        station, found = pd.factorize(ids)
        names = list(map(str, found))
        said = [table.title(c) for c in columns]
    said += [under.get(c, "") for c in columns] + [table.text(c)[0] for c in [table.unit_column] if c]
    said += [
        text
        for text in table.units_above(columns[0])
        if re.search(r"(?i)°|celsius|fahrenheit|kelvin|\bdeg", text)
    ]
    first = int(days.min())
    span = int(np.ptp(days)) + 1
    cells = station * span + days - first
    celsius, note = _celsius(table, values, cells, " ".join(said), unit)
    is_valid = (celsius > PLAUSIBLE[0]) & (celsius < PLAUSIBLE[1])
    if is_valid.sum() < max(np.isfinite(values).sum() / 2, 1):
        raise InputError(
            f"{table.source}: most of its values are no outdoor temperature. {note} Set "
            f"temperature_column= or temperature_unit=."
        )
    is_false = false_zeros(np.where(is_valid, celsius, np.nan), is_valid & (values == 0), cells, span)
    if is_false.any():
        table.warn(
            "values_left_out",
            f"Zeros far from the temperatures around them are taken as blank: {is_false.sum():,}.",
        )
    is_valid &= ~is_false
    cells = cells[is_valid]
    counts, sums = (
        np.bincount(cells, w, len(names) * span).reshape(-1, span) for w in (None, celsius[is_valid])
    )
    whole = counts >= np.maximum(
        MIN_COVER * pd.DataFrame(counts).replace(0, np.nan).median(axis=1).to_numpy()[:, None], 1
    )
    notes = [note]
    if (blank := int((~is_valid).sum())) + (thin := int(((counts > 0) & ~whole).sum())):
        notes.append(
            f"Blank or impossible temperatures left out: {blank:,}. Days with too few of them for a "
            f"mean: {thin:,}."
        )
    daily = without_stuck_days(table, np.where(whole, sums / np.maximum(counts, 1), np.nan), first)
    return Temperatures(first, daily, names, notes, tuple(table.notices))


def read_stations(name: str, read: ReadSettings) -> pd.Series:
    """Read each meter's weather station."""
    table = read_side_table(name, "stations", read)
    columns = "meter_id", station_column(table, table.find("meter_id")) or "station"
    ids = [table.ids(column).to_numpy(zero_copy_only=False) for column in columns]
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
