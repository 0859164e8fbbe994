"""Which meters have changed their patterns since an earlier run, and how variable each is.

Both periods are seen through the earlier library, so that a change of library is no change of behaviour;
only a pattern that is new is added to it.
A fortnight's mix of patterns stands for the mean of their shapes, so that a move between two similar
patterns counts for little. Where the earlier readings are at hand, `shifts` has the last word.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy

from gpujobs.compute.shards import Shards, where
from gpujobs.customers.shifts import (
    BLOCK_DAYS,
    LAST_BLOCKS,
    MIN_BLOCK_DAYS,
    NEW_SHAPE,
    SAME,
    lasting_shift,
)
from gpujobs.detection.arrivals import REASONS as EQUIPMENT
from gpujobs.evaluation.agreement import entropy
from gpujobs.library.match_patterns import PatternMatch
from gpujobs.library.model import Library, RowLabels
from gpujobs.profiles import calendar
from gpujobs.storage.columns import meter_keys_of
from gpujobs.storage.files import write_csv
from gpujobs.storage.identity import text_keys
from gpujobs.storage.shuffle.by_meter import MeterFile
from gpujobs.storage.shuffle.exchange import BucketRange, buckets_of, exchange
from gpujobs.storage.store.manifest import opened
from gpujobs.storage.store.parts import days_of
from gpujobs.storage.store.table import write_part

Labels = tuple[pa.RecordBatch, None]  # with no tally
Verdicts = tuple[MeterFile | None, MeterFile | None]  # on the shape, and on new equipment
SHOWN = 50
PATTERNS = ["cluster_before", "cluster_now"]
OWN_NOISES = 3.0  # times the meter's earlier variation
MIN_SHIFT = 0.4  # of the spread of the patterns


@dataclass(frozen=True)
class Comparison:
    old_numbers: np.ndarray  # by position, the all-zero rows last
    new_numbers: np.ndarray
    shapes: np.ndarray  # of the earlier patterns, the all-zero one and the new ones, in units of their spread
    daily: bool
    verdicts: MeterFile | None  # from the readings themselves
    arrivals: MeterFile | None = None  # positions in EQUIPMENT

    def block(self, dates: np.ndarray) -> np.ndarray:
        """Return a number for each date's fortnight, or its month if the rows are averages."""
        if self.daily:
            return dates // BLOCK_DAYS
        return calendar.month_number(dates)


def _batch(
    meter: pa.Array, meter_key: np.ndarray, block: np.ndarray, seen: np.ndarray, renewed: np.ndarray
) -> Labels:
    """Return rows for the exchange. `seen` is a row of `shapes`, and `renewed` is -1 for earlier labels."""
    columns = {
        "bucket": buckets_of(meter_key),
        "meter_key": meter_key,
        "block": block.astype(np.int32),
        "seen": seen.astype(np.int16),
        "renewed": renewed.astype(np.int16),
        "meter": meter.cast(pa.string()),
    }
    return pa.record_batch(columns), None


def _earlier_labels(file: Path, comparison: Comparison) -> Labels:
    with opened(file, None) as source:
        names = [name for name in ("meter_id", "date", "cluster") if name in source.schema_arrow.names]
        table = source.read(names, use_threads=False)
    meter = table["meter_id"].combine_chunks().cast(pa.string())
    if "date" in names:
        dates = days_of(table)
    else:
        dates = np.zeros(len(meter), np.int32)
    positions = np.zeros(comparison.old_numbers.max() + 2, np.int16)
    positions[comparison.old_numbers] = np.arange(len(comparison.old_numbers))
    seen = positions[table["cluster"].to_numpy()]
    return _batch(meter, text_keys(meter), comparison.block(dates), seen, np.full(len(meter), -1))


def _new_labels(shard: RowLabels, comparison: Comparison, fresh: np.ndarray, after: int) -> Labels:
    if "date" in shard:
        shard = where(shard, shard["date"] > after)
    dates = shard.get("date", np.zeros(len(shard["key"]), np.int32))
    old_count = len(comparison.old_numbers)
    new_count = len(comparison.new_numbers)
    added = np.full(new_count, -1)
    added[fresh] = old_count + np.arange(len(fresh))
    seen = np.maximum(added[shard["cluster"]], np.arange(old_count)[shard["earlier"]])
    renewed = np.arange(new_count)[shard["cluster"]]
    return _batch(shard["meter"], meter_keys_of(shard), comparison.block(dates), seen, renewed)


def _sorted_labels(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Sort by bucket, and keep each meter's id only in its first row, since ids are most of the bytes."""
    meter_key = batch["meter_key"].to_numpy()
    order = np.argsort(batch["bucket"].to_numpy().astype(np.uint16), kind="stable")
    is_repeat = pd.Index(meter_key[order]).duplicated()
    ids = batch["meter"].take(pa.array(order, mask=is_repeat))
    return batch.drop_columns("meter").take(order).append_column("meter", ids)


def _lasting_shift(
    meter: np.ndarray,
    block: np.ndarray,
    is_now: np.ndarray,
    mix: "scipy.sparse.coo_array",
    comparison: Comparison,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the minimum that a meter's last blocks lie along its shift, and its earlier variation."""
    days = mix.sum(axis=1)
    shapes = mix @ comparison.shapes / days[:, None]
    usable = days >= (MIN_BLOCK_DAYS if comparison.daily else 1)
    now = usable & is_now
    now &= pd.Series(block).groupby(np.where(now, meter, -1)).rank(ascending=False).to_numpy() <= LAST_BLOCKS
    shift, noise, blocks = lasting_shift(shapes, meter, usable & ~is_now, now, count)
    return np.where(blocks >= 1 + comparison.daily, shift, np.nan), noise


def _meters(batch: pa.RecordBatch, comparison: Comparison) -> pd.DataFrame:
    meter, meter_keys = pd.factorize(batch["meter_key"].to_numpy())
    count = len(meter_keys)
    ids = batch["meter"].drop_null()
    block, seen, renewed = (batch[name].to_numpy() for name in ("block", "seen", "renewed"))
    is_now = renewed >= 0
    columns: dict[str, object] = {"meter_id": ids.to_pandas()}
    for name, rows, cluster, numbers in (
        ("before", ~is_now, seen, comparison.old_numbers),
        ("now", is_now, renewed, comparison.new_numbers),
    ):
        cell = (meter * len(numbers) + cluster)[rows]
        mix = np.bincount(cell, minlength=count * len(numbers)).reshape(count, len(numbers))
        commonest = pd.Series(numbers[mix.argmax(axis=1)], dtype="Int32")
        columns[f"cluster_{name}"] = commonest.where(mix.any(axis=1))
        columns[f"entropy_{name}"] = entropy(mix)
    # A row of the mix is one meter's block of days, in the earlier period or the new one.
    which, cells = pd.factorize((meter << 32) + ((block.astype(np.int64) + 2**30) << 1) + is_now)
    mix = scipy.sparse.coo_array((np.ones(len(which)), (which, seen)), (len(cells), len(comparison.shapes)))
    shift, noise = _lasting_shift(cells >> 32, cells >> 1, cells % 2 == 1, mix, comparison, count)
    if comparison.verdicts:
        verdict = comparison.verdicts.find(ids)
    else:
        verdict = np.zeros(count)
    moved = (shift > OWN_NOISES * noise) & (shift > MIN_SHIFT) & (verdict != SAME)
    if comparison.arrivals:
        arrived = comparison.arrivals.find(ids)
    else:
        arrived = np.zeros(count, int)
    reason = np.select(
        [arrived > 0, moved | (verdict == NEW_SHAPE)], [np.take(EQUIPMENT, arrived), "new shape"], ""
    )
    return pd.DataFrame(columns).assign(shift=shift, own_variation=noise, changed=reason != "", reason=reason)


@dataclass(frozen=True)
class Changes:
    moves: pd.DataFrame  # meters, by their commonest pattern before and now
    largest: pd.DataFrame  # the SHOWN meters that changed the most
    changed: int
    judged: int

    def __add__(self, other: "Changes") -> "Changes":
        moves = (
            pd.concat([self.moves, other.moves]).groupby(PATTERNS, dropna=False)["meters"].sum().reset_index()
        )
        largest = pd.concat([self.largest, other.largest]).nlargest(SHOWN, "shift")
        return Changes(moves, largest, self.changed + other.changed, self.judged + other.judged)


def _write_meters(
    source: tuple[BucketRange, pa.RecordBatch], comparison: Comparison, folder: Path
) -> Changes:
    part, batch = source
    meters = _meters(batch, comparison)
    write_part(folder, part.number, {str(name): pa.array(column) for name, column in meters.items()})
    moves = meters.groupby(PATTERNS, dropna=False).size().reset_index(name="meters")
    changed = meters[meters["changed"]].drop(columns="changed")
    return Changes(
        moves,
        changed.nlargest(SHOWN, "shift"),
        len(changed),
        int((meters["shift"].notna() | meters["changed"]).sum()),
    )


def _list_changed(folder: Path) -> None:
    changed = pd.read_parquet(folder / "meters.parquet", filters=[("changed", "==", True)])
    write_csv(
        folder / "changed_meters.csv", changed.drop(columns="changed").sort_values("shift", ascending=False)
    )


def migrate(
    previous: Library, files: list[Path], succession: PatternMatch, verdicts: Verdicts, folder: Path
) -> Changes:
    """Write meters.parquet and changed_meters.csv, and sum them up."""
    rows = succession.outcome.rows
    library = succession.outcome.library
    learned = previous.learned
    centroids = learned["centroids"]
    shares = learned["sizes"] / learned["sizes"].sum()
    spread = np.sqrt(shares @ np.sum((centroids - shares @ centroids) ** 2, axis=1)) or 1
    alike = previous.preparation.shaping == library.preparation.shaping
    fresh = np.flatnonzero(~np.isin(library.numbers, previous.numbers) & alike)
    shapes = (
        np.vstack([centroids, np.zeros(centroids.shape[1]), library.learned["centroids"][fresh]]) / spread
    )
    comparison = Comparison(
        np.append(previous.numbers, -1),
        np.append(library.numbers, -1),
        shapes,
        rows.preparation.level == "day",
        *verdicts,
    )
    # An input that runs on from the earlier one is judged by its new days alone.
    runs_on = comparison.daily and rows.last_date > learned["last_date"]
    if runs_on:
        after = calendar.day_number(learned["last_date"], "last_date")
    else:
        after = -(2**31)
    engine = rows.shards.engine
    sources = [
        Shards.over(files, engine, "earlier").map(_earlier_labels, comparison),
        succession.outcome.labels.map(_new_labels, comparison, fresh, after),
    ]
    by_meter, _ = exchange([labels.grouped() for labels in sources], _sorted_labels, rows.scratch)
    changes = by_meter.sum_uncached(_write_meters, comparison, folder / "meters.parquet")
    engine.on_cpus(_list_changed, [folder])
    return changes
