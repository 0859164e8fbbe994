"""Each customer's own figures, and their sums by segment, from the cells of the first scan."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, NotRequired, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.shards import Shards, take, where
from gpujobs.errors import InputError
from gpujobs.evaluation.typical_days import RatioSums
from gpujobs.library.model import Library, RowLabels, label_block
from gpujobs.library.result import ClusteringResult
from gpujobs.profiles.day_cells import group_cells, kind_cells
from gpujobs.profiles.rows import CALENDAR_COLUMNS, Rows, average_days
from gpujobs.storage.columns import DayProfiles, MeterSums, OfMeters, meter_keys_of, undated
from gpujobs.storage.lookup import ByMeter, places_among
from gpujobs.storage.shuffle.by_meter import Terms, sum_and_count
from gpujobs.storage.store.table import write_rows
from gpujobs.units import MINUTES_PER_DAY, MINUTES_PER_HOUR

CUSTOMERS = "customers.parquet"
YEAR_DAYS = 365
FIGURES = (
    "confidence",
    "days",
    "annual_kwh",
    "peak_kw",
    "load_factor",
    "kw_at_system_peak",
    "weekend_ratio",
    "window_kw",
)
# The labels, the cells and the readings at the peak each know some of these. Sums by meter join them.
_JOINED = (*FIGURES, "position", "readings_at_system_peak")
NEED_DATES = ["days", "peak_kw", "load_factor", "kw_at_system_peak", "weekend_ratio"]


class SystemPeak(NamedTuple):
    """The interval in which the total load of all meters was highest."""

    day: int
    slot: int


@dataclass(frozen=True)
class SegmentSums:
    """Sums over the customers of each position, with the all-zero customers last."""

    totals: pd.DataFrame  # of the figures in customers.parquet, and then of any attributes
    counts: pd.DataFrame  # the customers behind each total
    typical: RatioSums
    peak: SystemPeak | None

    @property
    def customers(self) -> pd.Series:
        """Count the customers of each position."""
        return self.counts["annual_kwh"]


class _Figures(OfMeters):
    figures: np.ndarray  # [meter, _JOINED]
    typical: NotRequired[RatioSums]


def window_minutes(window: str) -> np.ndarray:
    """Mark the minutes of the day in a window such as 16:00-19:00, which may run past midnight."""
    clock = r"\s*([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)\s*"
    found = re.fullmatch(f"{clock}[-–]{clock}", window)
    if found:
        start = 60 * int(found[1]) + int(found[2])
        end = 60 * int(found[3]) + int(found[4])
    if not found or start == end:
        raise InputError(f"window={window} is not a part of the day. Write it as window=16:00-19:00.")
    return (np.arange(MINUTES_PER_DAY) - start) % MINUTES_PER_DAY <= (end - start - 1) % MINUTES_PER_DAY


def _with_figures(shard: OfMeters, **known: np.ndarray) -> _Figures:
    figures = np.zeros((len(shard["key"]), len(_JOINED)))
    for name, values in known.items():
        figures[:, _JOINED.index(name)] = values
    return {**undated(shard), "key": meter_keys_of(shard), "figures": figures}


def _ratio(values: np.ndarray, divisors: np.ndarray) -> np.ndarray:
    return values / np.where(divisors > 0, divisors, np.nan)


def _weekend_ratio(sums: np.ndarray, weekend: tuple[int, ...]) -> np.ndarray:
    days = sums[:, :7]
    kwh = sums[:, CALENDAR_COLUMNS : CALENDAR_COLUMNS + 7]
    is_weekend = np.isin(np.arange(7), weekend)
    weekend_day = _ratio(kwh @ is_weekend, days @ is_weekend)
    weekday = _ratio(kwh @ ~is_weekend, days @ ~is_weekend)
    return _ratio(weekend_day, weekday)


def _from_cells(shard: MeterSums, library: Library, minutes: np.ndarray) -> _Figures:
    preparation = library.preparation
    slots = MINUTES_PER_DAY // library.interval
    kw_per_kwh = slots / 24
    cells, meter_of_cell, meters = group_cells(shard, preparation)
    peak_kwh = np.full(len(meters["key"]), -np.inf)
    np.maximum.at(peak_kwh, meter_of_cell, cells["peak"].astype(float))
    labelled = label_block(average_days(meters, preparation, slots), library)
    has_label = places_among(meters["key"], labelled["key"])
    meters = take(meters, has_label)

    days = meters["sums"][:, -1 - slots]
    mean_kw = kw_per_kwh * meters["sums"][:, -slots:] / days[:, None]  # [meter, slot]
    peak_kw = kw_per_kwh * peak_kwh[has_label]
    minutes_by_slot = minutes.reshape(slots, -1).sum(axis=1)
    figures = _with_figures(
        meters,
        days=days,
        annual_kwh=YEAR_DAYS * 24 * mean_kw.mean(axis=1),
        peak_kw=peak_kw,
        load_factor=_ratio(mean_kw.mean(axis=1), peak_kw),
        weekend_ratio=_weekend_ratio(meters["sums"], preparation.days_off.weekend),
        window_kw=mean_kw @ minutes_by_slot / minutes.sum(),
    )
    kinds = kind_cells(shard, slots)
    position = ByMeter(labelled["key"], labelled["cluster"] % (library.k + 1)).find(kinds["meter"], -1)
    return figures | {"typical": RatioSums.of(kinds, position, (library.k + 1, preparation.kinds_of_day))}


def _from_labels(shard: RowLabels) -> _Figures:
    return _with_figures(shard, position=shard["cluster"], confidence=shard["confidence"])


def _from_peak(shard: DayProfiles, day: int, interval: int) -> _Figures:
    kwh = shard["kwh"].sum(axis=1, dtype=float)
    is_read = (shard["date"] == day) & ~np.isnan(kwh)
    kw = kwh[is_read] * MINUTES_PER_HOUR / interval
    return _with_figures(
        where(shard, is_read), kw_at_system_peak=kw, readings_at_system_peak=np.ones(len(kw))
    )


def _at_peak(rows: Rows, peak: SystemPeak) -> Shards[_Figures]:
    """Read the peak's interval alone, which costs a fraction of a scan."""
    factor = rows.interval // rows.table.interval
    slots = slice(peak.slot * factor, (peak.slot + 1) * factor)
    table = rows.table.on_dates(partial(np.equal, peak.day))
    return table.shards(rows.shards.engine, slots).map(_from_peak, peak.day, rows.interval)


def _terms(shard: _Figures) -> Terms:
    return [shard["figures"]], np.zeros(len(shard["key"]), np.int32)


def _typical(shard: _Figures) -> RatioSums | None:
    return shard.get("typical")


def _system_peak(load: Mapping[int, np.ndarray]) -> SystemPeak:
    day = max(sorted(load), key=lambda day: load[day].max())
    return SystemPeak(day, int(load[day].argmax()))


def _write(
    shard: MeterSums, library: Library, figures: list[str], listed: ByMeter, folder: Path
) -> tuple[pd.DataFrame, pd.DataFrame, list[pd.Series]]:
    shard = where(shard, shard["sums"][:, _JOINED.index("days")] > 0)
    table = pd.DataFrame(shard["sums"], columns=_JOINED).astype({"days": np.int32})
    position = table["position"].to_numpy(np.int32) % (library.k + 1)
    table.loc[table["readings_at_system_peak"] == 0, "kw_at_system_peak"] = np.nan
    table = table[figures]
    numbers = np.append(library.numbers, -1).astype(np.int32)
    names = pa.array(list(library.names.values()))
    columns = {name: pa.array(column, from_pandas=True) for name, column in table.items()}
    write_rows(
        undated(shard), folder, {"cluster": numbers[position], "name": names.take(position), **columns}
    )

    by_segment = table.groupby(pd.Categorical(position, range(library.k + 1)), observed=False)
    rows = listed.find(shard["meter"], -1)
    return by_segment.sum(), by_segment.count(), [pd.Series(position, rows)[rows >= 0]]


def write_customers(
    outcome: ClusteringResult, window: str | None, listed: pd.Index, run: Path
) -> tuple[SegmentSums, pd.Series]:
    """Write customers.parquet, and add it up by segment.

    Also return the position of each of the `listed` ids that has one, by its place among them.
    """
    rows = outcome.rows
    assert rows.cells
    minutes = window_minutes(window or "00:00-24:00")
    sources = [rows.cells.sums.map(_from_cells, outcome.library, minutes), outcome.labels.map(_from_labels)]
    figures = [name for name in FIGURES if window or name != "window_kw"]
    peak = None
    if rows.table.is_undated:
        figures = [name for name in figures if name not in NEED_DATES]
    else:
        peak = _system_peak(rows.cells.load)
        sources.append(_at_peak(rows, peak))
    joined, typical = sum_and_count(sources, rows.scratch, _typical, _terms)
    places = ByMeter.of(listed, np.arange(len(listed)))
    totals, counts, positions = joined.sum_uncached(_write, outcome.library, figures, places, run / CUSTOMERS)
    by_position = [table.reset_index(drop=True) for table in (totals, counts)]
    return SegmentSums(by_position[0], by_position[1], cast(RatioSums, typical), peak), pd.concat(positions)
