"""What a report's reader can explore: patterns by season and day type, and some meters' own days."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.arrays import beside, take_rows, to_host
from gpujobs.compute.kernels.sums import group_counts, group_sums
from gpujobs.compute.shards import Shards
from gpujobs.evaluation.patterns import Labelled
from gpujobs.profiles.meter_sample import SHOWN_METERS
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import Rows
from gpujobs.storage.identity import text_keys

MOST_VALUES = 2_000_000  # of the patterns by kind of day


@dataclass(frozen=True)
class CloserLook:
    patterns: np.ndarray  # [position, kind of day, count of days then kWh by slot]
    from_meters: int | None  # that those come from, if a sample
    meters: pd.DataFrame  # by id: its commonest position and that one's share, its rows, then its mean kWh


def _look(
    shard: Labelled, preparation: Preparation, k: int, highest: int
) -> tuple[np.ndarray | int, list[pd.DataFrame]]:
    cluster, by_kind = to_host(shard["cluster"]), cast(np.ndarray | int, 0)
    if preparation.level == "day":
        group, count = (
            cluster * preparation.kinds_of_day + preparation.kind_of(shard["date"]),
            k * preparation.kinds_of_day,
        )
        by_kind = np.column_stack(
            [group_counts(group, count), group_sums(shard["kwh"], beside(shard["kwh"], group), count)]
        )
    shard = shard | {"meter": shard["meter"].dictionary_encode()}
    meter = shard["meter"].indices.to_numpy().astype(np.int64)
    rows = np.flatnonzero((text_keys(shard["meter"].dictionary) <= np.uint64(highest))[meter])
    which, pairs = pd.factorize(meter[rows] << 20 | (cluster[rows] + 1))
    sums = pd.DataFrame(group_sums(to_host(take_rows(shard["kwh"], rows)), which, len(pairs)))
    sums.insert(0, "rows", np.bincount(which, minlength=len(pairs)))
    sums.index = pd.MultiIndex.from_arrays(
        [shard["meter"].dictionary.take(pairs >> 20).to_pandas(), (pairs & (2**20 - 1)) - 1]
    )
    return by_kind, [sums] if len(rows) else []


def _joined(
    left: tuple[np.ndarray | int, list[pd.DataFrame]], right: tuple[np.ndarray | int, list[pd.DataFrame]]
) -> tuple[np.ndarray | int, list[pd.DataFrame]]:
    frames = left[1] + right[1]
    return left[0] + right[0], [pd.concat(frames).groupby(level=[0, 1]).sum()] if len(frames) > 16 else frames


def closer_look(rows: Rows, labelled: Shards[Labelled], k: int) -> CloserLook:
    """Add up the largest patterns by kind of day, and the rows of a sample of meters."""
    kinds, slots = rows.preparation.kinds_of_day, 1440 // rows.interval
    k = min(k, MOST_VALUES // (kinds * slots))
    highest = (
        int(rows.seasonal.keys[-1]) if rows.seasonal else min(2**64 * SHOWN_METERS // rows.meters, 2**64 - 1)
    )
    by_kind, frames = labelled.fold(_joined, _look, rows.preparation, k, highest)
    pairs = pd.concat(frames).groupby(level=[0, 1]).sum()
    totals, top = (
        pairs.groupby(level=0).sum(),
        pairs["rows"].sort_values(kind="stable").reset_index(level=1).groupby(level=0).last(),
    )
    about = pd.DataFrame(
        {"position": top.iloc[:, 0], "share": top["rows"] / totals["rows"], "rows": totals["rows"]}
    )
    meters = about.join(totals.iloc[:, 1 : 1 + slots].div(totals["rows"], axis=0))
    if rows.seasonal is None:
        return CloserLook(np.reshape(by_kind, (k, kinds, -1)), None, meters)
    keys = text_keys(pa.array(meters.index, pa.string()))
    position = (
        pd.Series(meters["position"].to_numpy(), keys).reindex(rows.seasonal.keys, fill_value=-1).to_numpy()
    )
    sums = group_sums(rows.seasonal.sums.reshape(len(position), -1), position, k)
    return CloserLook(sums.reshape(k, kinds, -1), len(meters) if len(meters) < rows.meters else None, meters)
