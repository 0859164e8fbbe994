"""The plausibility rule, applied to a profile table or a store before a job reads it.

A first pass finds the meters that may have an outlier. It skips the row groups whose statistics show no high
reading. Only if there are such meters does a second pass collect all their days, and judge them.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gpujobs.compute.engines.checkpoints import token
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Shards, take, where
from gpujobs.storage.columns import DayProfiles, meter_keys_of
from gpujobs.storage.lookup import MeterLimits
from gpujobs.storage.shuffle.exchange import BucketRange, buckets_of, by_bucket, exchange
from gpujobs.storage.store import plausibility as rule
from gpujobs.storage.store.manifest import opened
from gpujobs.storage.store.plausibility import Screening
from gpujobs.storage.store.reader import RowRange, ShardSource, groups_of, read_blocks
from gpujobs.storage.store.table import DateFilter, ProfileTable, slot_names
from gpujobs.units import MINUTES_PER_HOUR

Batch = tuple[pa.RecordBatch, None]


class _Candidates(NamedTuple):
    """What makes a meter worth judging."""

    max_kw: float
    days: int  # of the table; a meter has no more

    @property
    def floor_kw(self) -> float:
        """Return the power up to which no reading is an outlier."""
        return min(self.max_kw, rule.DOUBTFUL_KW)


def _stays_within(column: pq.ColumnChunkMetaData, kwh: float) -> bool:
    found = column.statistics
    if found is None or not found.has_min_max or not isinstance(found.min, int | float):
        return False
    return -kwh <= found.min and found.max <= kwh


def _may_exceed(span: RowRange, slots: list[str], kwh: float) -> bool:
    with opened(Path(span.file), span.part) as file:
        columns = np.flatnonzero(np.isin(file.schema.names, slots)).tolist()
        groups = map(file.metadata.row_group, groups_of(file, span)[0])
        return not all(_stays_within(group.column(column), kwh) for group in groups for column in columns)


def _if_high(piece: ShardSource, slots: list[str], kwh: float) -> ShardSource:
    if any(_may_exceed(span, slots, kwh) for span in piece.spans):
        return piece
    return piece._replace(spans=[])


def _on_dates(shard: DayProfiles, wanted: DateFilter | None) -> DayProfiles:
    if wanted is None:
        return shard
    return where(shard, wanted(shard["date"]))


def _high_days(shard: DayProfiles, floor_kw: float, wanted: DateFilter | None) -> Batch:
    """Return the peak of each high day, and the level that it holds around that peak."""
    factor = rule.kw_per_kwh(shard["kwh"])
    if rule.largest(shard["kwh"]) * factor <= floor_kw:
        return pa.record_batch({}), None
    shard = _on_dates(shard, wanted)
    sizes = np.fmax(np.abs(shard["kwh"]), 0)  # a gap counts as 0
    slot = sizes.argmax(axis=1)
    rows = np.flatnonzero(sizes[np.arange(len(slot)), slot] * factor > floor_kw / rule.DOUBTFUL_RATIO)
    around = np.clip(slot[rows, None] + [-1, 0, 1], 0, sizes.shape[1] - 1)
    kw = sizes[rows[:, None], around] * factor
    keys = meter_keys_of(shard)[rows]
    columns = {"bucket": buckets_of(keys), "meter_key": keys, "peak": kw[:, 1]}
    return pa.record_batch(columns | {"level": rule.held_levels(kw)[0]}), None


def _candidates(source: tuple[BucketRange, pa.RecordBatch], limits: _Candidates) -> list[np.ndarray]:
    """List the meters that may have an outlier. Their other days can only raise their limits."""
    days = source[1].to_pandas()
    meter = days["meter_key"].to_numpy()
    level = days["level"].where(days["level"] <= rule.PLANT_KW, 0)
    usual = rule.ranked(level, meter, rule.handful_of(limits.days))
    doubtful = rule.doubtful_kw(usual, median=rule.ranked(level, meter, limits.days // 2))
    return [np.unique(meter[days["peak"] > doubtful.clip(upper=limits.max_kw)])]


def _days_of(shard: DayProfiles, meters: np.ndarray, wanted: DateFilter | None) -> Batch:
    shard = take(shard, np.flatnonzero(pd.Index(meter_keys_of(shard)).isin(meters)))
    shard = _on_dates(shard, wanted)
    keys = meter_keys_of(shard)
    kwh = pa.FixedSizeListArray.from_arrays(shard["kwh"].ravel(), shard["kwh"].shape[1])
    columns = {"meter_key": keys, "meter": shard["meter"], "date": shard["date"], "kwh": kwh}
    return pa.record_batch({"bucket": buckets_of(keys), **columns}), None


def _judged(
    source: tuple[BucketRange, pa.RecordBatch], max_kw: float | None
) -> tuple[Screening, list[np.ndarray], list[np.ndarray]]:
    """Return the counts, and the keys and limits of the meters that have impossible readings."""
    days = source[1].sort_by([("meter_key", "ascending"), ("date", "ascending")])
    coded = days["meter"].dictionary_encode()
    meter = coded.indices.to_numpy()
    kwh = days["kwh"].flatten().to_numpy().reshape(len(days), -1)
    limits = rule.limits_of(meter, kwh, max_kw)
    is_impossible, found = rule.screen(coded.dictionary, meter, days["date"].to_numpy(), kwh, limits)
    rows = np.flatnonzero(is_impossible.any(axis=1))
    keys, first = np.unique(days["meter_key"].to_numpy()[rows], return_index=True)
    return found, [keys], [limits.impossible[rows[first]]]


def _meters_to_judge(
    table: ProfileTable, engine: Engine, scratch: Path, max_kw: float | None, wanted: DateFilter | None
) -> np.ndarray:
    limits = _Candidates(max_kw or np.inf, len(table.days) or table.rows)
    slots = slot_names(table.interval)
    pieces = Shards.over(table.pieces, engine, token("screening", table.pieces))
    high = pieces.map(_if_high, slots, limits.floor_kw * table.interval / MINUTES_PER_HOUR)
    days = high.read_blocks(read_blocks, slots)
    if table.excluded:
        days = days.map(table.excluded)
    peaks = exchange([days.map(_high_days, limits.floor_kw, wanted).grouped()], by_bucket, scratch)[0]
    if not peaks.plan.sources:
        return np.empty(0, np.uint64)
    return np.concatenate(peaks.sum(_candidates, limits))


def screen_table(
    table: ProfileTable, engine: Engine, scratch: Path, max_kw: float | None, wanted: DateFilter | None
) -> tuple[ProfileTable, Screening]:
    """Return the table so that its shards leave out the days with an impossible reading, and the counts."""
    state = table.about.get(rule.SCREENED)
    if state == rule.CLEAN and max_kw is None:
        return table, Screening()
    if state:  # ingest has judged these readings, perhaps by more days or by another limit
        max_kw = max_kw or np.inf
    meters = _meters_to_judge(table, engine, scratch, max_kw, wanted)
    if not len(meters):
        return table, Screening()
    days = table.shards(engine).map(_days_of, meters, wanted)
    found, keys, kwh = exchange([days.grouped()], by_bucket, scratch)[0].sum(_judged, max_kw)
    if found.impossible.readings:
        table = replace(table, limits=MeterLimits(np.concatenate(keys), np.concatenate(kwh)))
    return table, found
