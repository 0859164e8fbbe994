"""Meter-days that a profile table holds more than once. Identical ones count once; others are an error."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.engines.checkpoints import token
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.sampling import scramble
from gpujobs.compute.shards import Shards
from gpujobs.errors import InputError
from gpujobs.storage.columns import meter_keys_of
from gpujobs.storage.identity import meter_day_hashes
from gpujobs.storage.shuffle.exchange import BucketRange, buckets_of, by_bucket, exchange
from gpujobs.storage.shuffle.scratch import write_scratch_batch
from gpujobs.storage.store.reader import ShardSource, read_piece
from gpujobs.storage.store.table import ProfileTable, slot_names


def _bucketed(marks: np.ndarray, **columns: object) -> tuple[pa.RecordBatch, None]:
    return pa.record_batch({"bucket": buckets_of(marks), "mark": marks, **columns}), None


def _marks(piece: ShardSource) -> tuple[pa.RecordBatch, dict[int, int]]:
    """Return a hash of each meter-day, and the dates that occur."""
    names = read_piece(piece, [])
    marks, _ = _bucketed(meter_day_hashes(meter_keys_of(names), names["date"]))
    return marks, dict.fromkeys(pd.unique(names["date"]).tolist(), 1)


def _count_repeats(source: tuple[BucketRange, pa.RecordBatch]) -> int:
    marks = np.sort(source[1]["mark"].to_numpy())
    return int((marks[1:] == marks[:-1]).sum())


def _digests(piece: ShardSource, interval: int) -> tuple[pa.RecordBatch, None]:
    shard = read_piece(piece, slot_names(interval))
    bits = np.where(np.isnan(shard["kwh"]), np.float32("nan"), shard["kwh"] + np.float32(0)).view(np.uint32)
    digest = np.zeros(len(bits), np.uint64)
    for column in bits.T:
        digest = scramble(digest ^ column)
    return _bucketed(
        meter_day_hashes(meter_keys_of(shard), shard["date"]),
        meter=shard["meter"].cast(pa.string()),
        date=shard["date"],
        digest=digest,
        meter_key=np.full(len(bits), piece.number, np.uint64),
        row=np.arange(len(bits), dtype=np.int32),
    )


def _settle(
    source: tuple[BucketRange, pa.RecordBatch], folder: Path
) -> tuple[int, list[tuple[str, int, int]]]:
    """Write the places of the later copies. Give the count of conflicts, and some with their shards."""
    rows = source[1].to_pandas().sort_values(["meter_key", "row"], kind="stable")
    rows = rows[rows.duplicated("mark", keep=False)]
    later = rows.duplicated(["meter", "date"])
    same = rows.duplicated(["meter", "date", "digest"])
    if later.any():
        write_scratch_batch(
            folder,
            str(source[0].number),
            pa.RecordBatch.from_pandas(rows.loc[later, ["meter_key", "row"]], preserve_index=False),
        )
    conflicts = rows.loc[later & ~same, ["meter", "date", "meter_key"]]
    return len(conflicts), list(conflicts.head(3).itertuples(index=False, name=None))


def drop_duplicate_days(table: ProfileTable, engine: Engine, scratch: Path) -> ProfileTable:
    """Return the table so that its shards leave out repeated days. Two that differ raise InputError."""
    identity = token("repeats", table.pieces)
    pieces = Shards.over(table.pieces, engine, identity)
    marks, days = exchange([pieces.map(_marks).grouped()], by_bucket, scratch)
    table = replace(table, days=sorted(days))
    if not marks.plan.sources or not marks.sum(_count_repeats):
        return table
    folder = scratch / f"repeats-{identity}"
    digests = exchange([pieces.map(_digests, table.interval).grouped()], by_bucket, scratch)[0]
    count, examples = digests.sum_uncached(_settle, folder)
    if count:
        named = ", ".join(
            f"meter {meter} on {np.datetime64(day, 'D')}" for meter, day, _ in sorted(examples)[:3]
        )
        files = dict.fromkeys(span.file for span in table.pieces[min(examples)[2]].spans)
        if len(files) == 1:
            place = next(iter(files))
        else:
            place = os.path.commonpath(list(files))
        raise InputError(
            f"{place} has meter-days twice with different readings, {count:,} in all, such as {named}. Keep "
            f"one of each, or let gpujobs ingest choose by clean.conflicts."
        )
    return replace(table, pieces=[piece._replace(repeats=folder) for piece in table.pieces])
