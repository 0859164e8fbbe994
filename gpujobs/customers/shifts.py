"""Lasting changes in meters' own readings, once the season is allowed for.

A fortnight is described by the square roots of its energy shares in twelve bands of the day. What the
median meter did in that fortnight is taken off, and so is not a change; nor is what the meter did a year ago.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.kernels.sums import group_counts, group_sums
from gpujobs.compute.sampling import draws
from gpujobs.compute.shards import Shards, row_count, where
from gpujobs.profiles.normalise import normalise
from gpujobs.profiles.shape import overlap
from gpujobs.storage.columns import DayProfiles, MeterSums
from gpujobs.storage.identity import hash_meter_ids
from gpujobs.storage.shuffle.by_meter import MeterFile, Terms, sum_and_count
from gpujobs.storage.store.table import ProfileTable

BLOCK_DAYS = 14
MIN_BLOCK_DAYS = 5
LAST_BLOCKS = 4
EARLIER_BLOCKS = 6
YEAR_BLOCKS = 26
MIN_SHIFT = 0.22
OWN_NOISES = 2.0
SEASON_METERS = (10, 2000)  # the least from which a season is told, and about the most that are used
UNJUDGED, SAME, LEANING, NEW_SHAPE = range(4)


@dataclass(frozen=True)
class Periods:
    """Fortnights are counted back from the last new day."""

    earlier_end: int
    new_start: int
    last: int

    def block(self, days: np.ndarray) -> np.ndarray:
        """Return a number for each day's fortnight."""
        return (self.last - days) // BLOCK_DAYS

    def is_now(self, days: np.ndarray) -> np.ndarray:
        """Mark the new days that are judged."""
        return (days >= self.new_start) & (days <= self.last) & (self.block(days) < LAST_BLOCKS)

    def is_recent(self, block: np.ndarray) -> np.ndarray:
        """Mark the last fortnights of the earlier period."""
        return block <= (self.last - self.earlier_end) // BLOCK_DAYS + EARLIER_BLOCKS

    def is_earlier(self, days: np.ndarray) -> np.ndarray:
        """Mark the days that the new ones are compared with."""
        return (days <= self.earlier_end) & (self.is_recent(self.block(days)) | _a_year_ago(self.block(days)))


def _a_year_ago(block: np.ndarray) -> np.ndarray:
    return (block >= YEAR_BLOCKS - 1) & (block <= YEAR_BLOCKS + LAST_BLOCKS)


class _Sided(DayProfiles):
    is_new: np.ndarray


def _side(shard: DayProfiles, periods: Periods, is_new: bool) -> _Sided:
    wanted = (periods.is_now if is_new else periods.is_earlier)(shard["date"])
    shard = where(shard, wanted & (np.einsum("ij,ij->i", shard["kwh"], shard["kwh"]) > 0))  # nor is NaN
    return {**shard, "is_new": np.full(len(shard["key"]), is_new)}


def _terms(shard: _Sided, periods: Periods) -> Terms:
    bands = np.column_stack([overlap(shard["kwh"].shape[1], hour, 2) for hour in range(0, 24, 2)])
    blocks = [np.ones(len(shard["key"])), shard["kwh"] @ bands]
    return blocks, 2 * periods.block(shard["date"]) + shard["is_new"]


class _Blocks(NamedTuple):
    meter: np.ndarray
    period: np.ndarray
    shape: np.ndarray


def _blocks(meter: np.ndarray, period: np.ndarray, sums: np.ndarray) -> _Blocks:
    full = sums[:, 0] >= MIN_BLOCK_DAYS
    return _Blocks(meter[full], period[full], normalise(sums[full, 1:], "sqrt"))


def _means(values: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    return (group_sums(values, group, count).T / np.maximum(group_counts(group, count), 1)).T


def _some_meters(shard: MeterSums, share: float) -> MeterSums:
    return where(shard, draws(hash_meter_ids(shard["meter"]), 0) < share)


def _seasons(sums: Shards[MeterSums]) -> pd.DataFrame:
    """Return by period the median of how meters differ from their earlier mean."""
    some = sums.gather(_some_meters, SEASON_METERS[1] * (LAST_BLOCKS + EARLIER_BLOCKS) / sums.n_rows)
    ids, meter = np.unique(hash_meter_ids(some["meter"]), return_inverse=True)
    blocks = _blocks(meter, some["date"], some["sums"])
    usual = _means(blocks.shape, np.where(blocks.period % 2, -1, blocks.meter), len(ids))[blocks.meter]
    known = usual.any(axis=1)
    by_period = pd.DataFrame((blocks.shape - usual)[known]).groupby(blocks.period[known])
    return by_period.median()[by_period.size() >= SEASON_METERS[0]]


def lasting_shift(
    shape: np.ndarray, meter: np.ndarray, before: np.ndarray, now: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return by meter the minimum that any new block lies along its shift.

    Also return the earlier blocks' deviation along it, and the number of blocks on its thinner side.
    """
    earlier = np.where(before, meter, -1)
    later = np.where(now, meter, -1)
    origin = _means(shape, earlier, count)
    direction = _means(shape, later, count) - origin
    direction /= np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1e-12)
    along = np.sum((shape - origin[meter]) * direction[meter], axis=1)
    shift = np.full(count, np.inf)
    np.minimum.at(shift, meter[now], along[now])
    blocks = [group_counts(side, count) for side in (earlier, later)]
    return (
        shift,
        np.sqrt(group_sums(along**2, earlier, count) / np.maximum(blocks[0] - 1, 1)),
        np.minimum(*blocks),
    )


def _verdicts(periods: Periods, seasons: pd.DataFrame, shard: MeterSums) -> np.ndarray:
    count = len(shard["meter"].dictionary)
    meter, period, shape = _blocks(shard["meter"].indices.to_numpy(), shard["date"], shard["sums"])
    shape = shape - seasons.reindex(period, fill_value=0.0).to_numpy()
    now = period % 2 == 1
    judged = np.zeros(count, bool)
    least = np.full(count, np.inf)
    clear = np.ones(count, bool)
    for baseline in (periods.is_recent(period // 2), _a_year_ago(period // 2)):
        shift, noise, blocks = lasting_shift(shape, meter, baseline & ~now, now, count)
        judged |= blocks >= 2
        least = np.where(blocks >= 2, np.minimum(least, shift), least)
        clear &= (blocks < 2) | (shift > OWN_NOISES * noise)
    rules = [
        ~judged,
        clear & (least > MIN_SHIFT),
        least > MIN_SHIFT / 2,
    ]
    return np.select(rules, [UNJUDGED, NEW_SHAPE, LEANING], SAME)


def judge(
    engine: Engine, earlier: ProfileTable, new: ProfileTable, periods: Periods, scratch: Path
) -> MeterFile | None:
    """Return each meter one of this module's verdicts, or None if there are no readings to judge by."""
    sides = [
        table.by_meter().shards(engine).map(_side, periods, is_new)
        for table, is_new in ((earlier, False), (new, True))
    ]
    sums, days = sum_and_count(sides, scratch, row_count, _terms, periods)
    if not days:
        return None
    return MeterFile.of(sums, scratch, partial(_verdicts, periods, _seasons(sums)))
