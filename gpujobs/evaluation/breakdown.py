"""What a report's reader can explore: patterns by season and day type, and some meters' own days."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.arrays import on_device_of, take_rows, to_host
from gpujobs.compute.kernels.sums import group_counts, group_sums
from gpujobs.evaluation.patterns import Labelled
from gpujobs.profiles.meter_sample import SHOWN_METERS, MeterSample
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import Rows
from gpujobs.storage.columns import meter_keys_of
from gpujobs.storage.identity import lowest_keys
from gpujobs.units import MINUTES_PER_DAY

MAX_VALUES = 2_000_000  # of the patterns by kind of day


@dataclass(frozen=True)
class Breakdown:
    patterns: np.ndarray  # [position, kind of day, count of days then kWh by slot]
    from_meters: int | None  # that those come from, if a sample
    meters: pd.DataFrame  # by id: its commonest position and that one's share, its rows, then its mean kWh


class BreakdownSums(NamedTuple):
    by_kind: np.ndarray | None  # of days alone
    meters: MeterSample | None  # [meter, rows by cluster from -1, then kWh by slot]


def highest_shown_key(pilot: Rows) -> int:
    """Return a meter key that none of the meters to show is above."""
    keys = pilot.tally.lowest_meters
    if pilot.seasonal:
        return int(max(pilot.seasonal.keys[-1], keys[0]))
    if len(keys) >= SHOWN_METERS:
        return int(keys[SHOWN_METERS - 1])
    return 2**64 - 1


def _drawn_patterns(preparation: Preparation, k: int, slots: int) -> int:
    return min(k, MAX_VALUES // (preparation.kinds_of_day * slots))


def _by_kind(shard: Labelled, preparation: Preparation, k: int) -> np.ndarray:
    kinds = preparation.kinds_of_day
    count = _drawn_patterns(preparation, k, shard["kwh"].shape[1]) * kinds
    group = to_host(shard["cluster"]) * kinds + preparation.kind_of(shard["date"])
    kwh = group_sums(shard["kwh"], on_device_of(shard["kwh"], group), count)
    return np.column_stack([group_counts(group, count), kwh])


def _by_meter(shard: Labelled, k: int, highest_key: int) -> MeterSample | None:
    meter_keys = meter_keys_of(shard)
    keys = lowest_keys(meter_keys[meter_keys <= np.uint64(highest_key)], SHOWN_METERS)
    if not len(keys):
        return None
    rows = np.flatnonzero(meter_keys <= keys[-1])
    meter = np.searchsorted(keys, meter_keys[rows])
    cell = meter * (k + 1) + to_host(shard["cluster"])[rows] + 1
    counts = np.bincount(cell, minlength=len(keys) * (k + 1)).reshape(len(keys), k + 1)
    kwh = group_sums(to_host(take_rows(shard["kwh"], rows)), meter, len(keys))
    row_of_meter = np.empty(len(keys), np.int64)
    row_of_meter[meter] = rows
    ids = shard["meter"].take(row_of_meter).cast(pa.string()).to_numpy(zero_copy_only=False)
    return MeterSample(keys, np.hstack([counts, kwh]), SHOWN_METERS, ids)


def breakdown_sums(shard: Labelled, preparation: Preparation, k: int, highest_key: int) -> BreakdownSums:
    """Add up one shard's patterns by kind of day, and the rows of the meters that may be shown."""
    by_kind = None
    if preparation.level == "day":
        by_kind = _by_kind(shard, preparation, k)
    return BreakdownSums(by_kind, _by_meter(shard, k, highest_key))


def breakdown(rows: Rows, sums: BreakdownSums, k: int, order: np.ndarray) -> Breakdown:
    """Finish the sums of `k` clusters, of which those in `order` become the positions."""
    sample = cast(MeterSample, sums.meters)
    kinds = rows.preparation.kinds_of_day
    slots = MINUTES_PER_DAY // rows.interval
    counts = sample.sums[:, np.append(0, order + 1)]
    totals = counts.sum(axis=1)
    position = counts.shape[1] - 2 - counts[:, ::-1].argmax(axis=1)
    about = {"position": position, "share": counts.max(axis=1) / totals, "rows": totals.astype(np.int64)}
    mean_days = sample.sums[:, k + 1 : k + 1 + slots] / totals[:, None]
    meters = pd.DataFrame(about, sample.ids).join(pd.DataFrame(mean_days, sample.ids)).sort_index()
    shown = _drawn_patterns(rows.preparation, len(order), slots)
    if rows.seasonal is None:
        if sums.by_kind is None:  # the caller has the exact sums of these customers
            return Breakdown(np.zeros((shown, kinds, 1 + slots)), None, meters)
        by_kind = np.reshape(sums.by_kind, (-1, kinds, 1 + slots))
        by_kind = np.concatenate([by_kind, np.zeros((1, kinds, 1 + slots))])  # for a cluster without sums
        return Breakdown(by_kind[np.minimum(order[:shown], len(by_kind) - 1)], None, meters)
    group = pd.Series(position, sample.keys).reindex(rows.seasonal.keys, fill_value=-1).to_numpy()
    by_kind = group_sums(rows.seasonal.sums.reshape(len(group), -1), group, shown)
    from_meters = len(meters) if len(meters) < rows.meters else None
    return Breakdown(by_kind.reshape(shown, kinds, -1), from_meters, meters)
