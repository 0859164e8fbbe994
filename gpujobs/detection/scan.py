"""The one scan of `detect`, and the pass over its sums that writes each meter's findings."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gpujobs.compute.kernels import group_sums
from gpujobs.compute.shards import Shards, add, row_count
from gpujobs.detection import faults
from gpujobs.detection.equipment import KINDS, YES, Quarters, equipment
from gpujobs.detection.midnight import joined_at_midnight, midnight_terms
from gpujobs.detection.signs import day_signs, hourly
from gpujobs.profiles.meter_sample import key_cutoff, whole_meters
from gpujobs.storage.columns import DayProfiles, MeterSums, ShardSummary, meter_keys_of, shard_summary
from gpujobs.storage.files import write_csv
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.shuffle.by_meter import Terms, sum_and_count
from gpujobs.storage.store.table import write_part

SAMPLE_DAYS = 100_000  # of whole meters, for peers and examples
LISTED = 200  # rows of a table in the report
LISTS = {
    "suspect_meters": ["meter_id", "reason", "first", "last", "days"],
    "unregistered": ["meter_id", "equipment", "score", "kw", "evidence"],
}


class SampleDays(NamedTuple):
    meter_key: np.ndarray
    date: np.ndarray
    kw: np.ndarray  # by hour

    def peers(self) -> np.ndarray:
        """Return the shapes of some meters' quarters, or none if the meters are too few to compare."""
        meters, meter = np.unique(self.meter_key, return_inverse=True)
        cell = np.unique(meter * 100_000 + faults.quarter_of(self.date), return_inverse=True)[1]
        days = np.bincount(cell)
        shapes = faults.clock_shapes(group_sums(self.kw, cell, len(days)), days)[1]
        if len(meters) < faults.MIN_PEERS or len(shapes) < faults.MIN_PEERS:
            return shapes[:0]
        return shapes[:: len(shapes) // faults.MAX_PEERS + 1]


def _terms(shard: DayProfiles) -> Terms:
    days = shard["date"]
    kw = hourly(shard["kwh"])
    signs, found = day_signs(shard["kwh"], kw, days)
    return [signs, faults.fault_bits(found, days), midnight_terms(kw, days)], faults.quarter_of(days)


def _in_passing(highest_key: int, shard: DayProfiles) -> tuple[ShardSummary, list[SampleDays]]:
    rows = whole_meters(shard, highest_key)
    if not row_count(rows):
        return shard_summary(shard), []
    return shard_summary(shard), [SampleDays(meter_keys_of(rows), rows["date"], hourly(rows["kwh"]))]


def sums_by_quarter(
    days: Shards[DayProfiles], about_rows: int, scratch: Path
) -> tuple[Shards[MeterSums], ShardSummary, SampleDays]:
    """Add up the signs by meter and quarter. Also count the days, and keep those of a few meters."""
    highest_key = key_cutoff(SAMPLE_DAYS / max(about_rows, 1))
    sums, (summary, samples) = sum_and_count([days], scratch, partial(_in_passing, highest_key), _terms)
    nothing = SampleDays(np.empty(0, np.uint64), np.empty(0, np.int32), np.empty((0, 24), np.float32))
    return sums, summary, SampleDays(*map(np.concatenate, zip(nothing, *samples, strict=True)))


class Judging(NamedTuple):
    is_fine: bool  # the readings are hourly or shorter
    peers: np.ndarray
    span: tuple[int, int]
    sampled: np.ndarray  # the keys of the meters whose days are at hand
    registered: dict[str, ByMeter]  # by kind
    folder: Path
    lists: Path


@dataclass(frozen=True)
class Found:
    """What the report shows of all meters. Adding two joins them."""

    counts: dict[tuple[str, str], int]  # by kind or table, and by verdict or reason
    by_quarter: pd.DataFrame
    examples: pd.DataFrame  # rows of equipment.parquet with a yes, by meter key
    lists: dict[str, pd.DataFrame]  # the first rows of each of LISTS

    def __add__(self, other: "Found") -> "Found":
        return Found(
            add(self.counts, other.counts),
            self.by_quarter.add(other.by_quarter, fill_value=0),
            pd.concat([self.examples, other.examples]),
            {name: pd.concat([rows, other.lists[name]]).head(LISTED) for name, rows in self.lists.items()},
        )


def _counted(name: str, values: pd.Series) -> dict[tuple[str, str], int]:
    return {(name, str(value)): int(count) for value, count in values.value_counts().items()}


def _unregistered(table: pd.DataFrame, kinds: list[str]) -> pd.DataFrame:
    parts = []
    if not kinds:
        parts = [pd.DataFrame(columns=LISTS["unregistered"])]
    for kind in kinds:
        rows = table[(table[kind] == YES) & ~table[f"{kind}_registered"]].assign(equipment=kind)
        columns = ["meter_id", "equipment", f"{kind}_score", "charger_kw" if kind == "car" else "solar_kw"]
        parts.append(rows[[*columns, f"{kind}_evidence"]].set_axis(LISTS["unregistered"], axis=1))
    return pd.concat(parts).sort_values("score", ascending=False)


def write_findings(shard: MeterSums, judging: Judging) -> Found:
    """Judge a shard's meters, write their parts of the tables, and sum them up."""
    ids = shard["meter"].dictionary
    quarters = Quarters(shard["meter"].indices.to_numpy(), shard["date"], joined_at_midnight(shard["sums"]))
    table, by_quarter = equipment(quarters, judging.is_fine)
    table.insert(0, "meter_id", ids.to_pandas())
    counts: dict[tuple[str, str], int] = {}
    for kind in KINDS:
        counts |= _counted(kind, table[kind])
    for kind, registered in judging.registered.items():
        table[f"{kind}_registered"] = registered.find(ids, False)
        counts |= _counted(f"registered {kind}", table[kind][table[f"{kind}_registered"]])
    counts["solar", "sized"] = int(table["solar_kw"].notna().sum())
    part = shard["about"]["part"]
    write_part(judging.folder, part, {str(name): pa.array(column) for name, column in table.items()})

    suspect = faults.suspects(quarters, judging.peers, judging.span)
    counts |= _counted("suspect", suspect.drop_duplicates(["meter", "reason"])["reason"])
    counts["suspect", "any"] = suspect["meter"].nunique()
    dates = {end: suspect[end].to_numpy().astype("M8[D]").astype(str) for end in ("first", "last")}
    suspect = suspect.assign(meter_id=table["meter_id"].to_numpy()[suspect["meter"]], **dates)
    lists = {
        "suspect_meters": suspect[LISTS["suspect_meters"]],
        "unregistered": _unregistered(table, list(judging.registered)),
    }
    for name, rows in lists.items():
        if len(rows):
            write_part(
                judging.lists / name, part, {str(key): pa.array(column) for key, column in rows.items()}
            )

    table.index = pd.unique(meter_keys_of(shard))
    examples = table[table.index.isin(judging.sampled) & (table[list(KINDS)] == YES).any(axis=1)]
    return Found(counts, by_quarter, examples, {name: rows.head(LISTED) for name, rows in lists.items()})


def write_list(name: str, lists: Path, run: Path) -> None:
    """Write one of LISTS as CSV, a part at a time."""
    file = run / f"{name}.csv"
    write_csv(file, pd.DataFrame(columns=LISTS[name]))
    for part in sorted((lists / name).glob("part-*")):
        write_csv(file, pq.read_table(part).to_pandas(), append=True)
