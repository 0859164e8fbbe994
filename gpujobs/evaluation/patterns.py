"""What each cluster looks like: its mean kWh, its spread, when it occurs, and a name in plain words."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from gpujobs.compute.arrays import row_sums, to_host
from gpujobs.compute.columns import Clustered, InClusters
from gpujobs.compute.kernels import group_counts, group_sums
from gpujobs.compute.sampling import sample_by_cluster
from gpujobs.compute.shards import Shards
from gpujobs.profiles import calendar
from gpujobs.profiles.rows import CALENDAR_COLUMNS
from gpujobs.storage.columns import KwhRows, Profiles, kwh_rows
from gpujobs.storage.store import slot_names

BAND_ROWS = 2000  # of each cluster
BAND_PERCENTILES = (10, 90)
TIMES_OF_DAY = {0: "night", 5: "morning", 11: "midday", 14: "afternoon", 17: "evening", 22: "late evening"}


class ClusteredKwh(InClusters, KwhRows):
    """Readings with their clusters."""


class Labelled(Profiles, Clustered):
    """Profiles with their features and labels."""


def clustered_kwh(shard: ClusteredKwh) -> ClusteredKwh:
    """Leave out all but the keys, the kWh and the clusters."""
    return {**kwh_rows(shard), "cluster": shard["cluster"]}


class _Owned(ClusteredKwh):
    owner: np.ndarray  # the meter's key


def _owned(shard: Labelled) -> _Owned:
    owner = shard["key"] - shard["date"].astype(np.uint64) if "date" in shard else shard["key"]
    return {**clustered_kwh(shard), "owner": owner}


@dataclass(frozen=True)
class Patterns:
    """By position. The last of each array is the all-zero rows, so that position -1 finds them."""

    numbers: np.ndarray
    sizes: np.ndarray
    means: np.ndarray
    bands: np.ndarray  # [position, low or high, slot]
    days: np.ndarray  # [position, weekday then month] counts of days
    kwh: np.ndarray  # the energy of those days
    names: list[str]
    two_meters: np.ndarray  # the share of the rows that come from its two commonest meters

    @property
    def shown(self) -> list[int]:
        """List the positions in the order of their numbers, then the all-zero rows if there are any."""
        return [*np.argsort(self.numbers[:-1]).tolist(), *[-1] * bool(self.sizes[-1])]

    @property
    def energy_shares(self) -> np.ndarray:
        """Give each position's share of all the energy."""
        energy = self.kwh[:, :7].sum(axis=1)
        return energy / (energy.sum() or 1)

    def spikes(self, interval: int) -> np.ndarray:
        """Mark the patterns whose peak is more than 1.8 times the load up to 90 minutes to either side."""
        days, step = self.means[:-1, : 1440 // interval], max(90 // interval, 1)
        beside_it = np.maximum(np.roll(days, step, axis=1), np.roll(days, -step, axis=1))
        return (days.max(axis=1) > 1.8 * beside_it[np.arange(len(days)), days.argmax(axis=1)]) & (
            interval <= 60
        )

    def table(self, columns: list[str]) -> pd.DataFrame:
        """Give patterns.csv: each cluster's size and mean kWh, under these column names."""
        counts = pd.DataFrame({"cluster": self.numbers, "size": self.sizes})
        return pd.concat([counts, pd.DataFrame(self.means, columns=columns)], axis=1).iloc[self.shown]


def _pattern_sums(shard: Labelled, k: int) -> tuple[np.ndarray, ...]:
    group = shard["cluster"] % (k + 1)
    on_host = to_host(group)
    if "calendar" in shard:
        by_calendar = group_sums(shard["calendar"], on_host, k + 1)
    else:
        cells = np.concatenate([calendar.weekday(shard["date"]), 7 + calendar.month(shard["date"])])
        cells += np.tile(on_host * CALENDAR_COLUMNS, 2)
        energy = np.tile(to_host(row_sums(shard["kwh"])), 2)
        counts = (np.bincount(cells, weights, (k + 1) * CALENDAR_COLUMNS) for weights in (None, energy))
        by_calendar = np.hstack([count.reshape(k + 1, -1) for count in counts])
    return group_counts(group, k + 1), group_sums(shard["kwh"], group, k + 1), by_calendar


def _shape(day: np.ndarray, averaged: bool) -> str:
    if day.min() < -0.1 * np.abs(day).max():
        return "exporting"
    if day.max() <= (1.45 if averaged else 1.3) * day.mean():
        return "flat"
    hours = (np.arange(len(day)) + 0.5) * 24 / len(day)
    lift = (day - day.min()) / np.ptp(day)
    if len(day) >= 12 and lift[(hours > 9) & (hours < 16)].min() > 0.7:
        return "daytime plateau"
    night, working = (hours > 23) | (hours < 6), (hours > 9) & (hours < 17)
    if averaged and len(day) >= 12 and night[day.argmax()] and day[night].mean() > 1.8 * day[working].mean():
        return "night heating"
    part = np.searchsorted(list(TIMES_OF_DAY), hours, side="right") - 1
    words, main = list(TIMES_OF_DAY.values()), int(day.argmax())
    height, dip = (0.55, 0.15) if averaged else (0.7, 0.3)  # an average of many days has gentler peaks
    for other in np.argsort(-day, kind="stable"):
        first, last = sorted((main, int(other)))
        far = 6 <= hours[last] - hours[first] <= 18
        if lift[other] > height and far and lift[first:last].min() < lift[other] - dip:
            return f"{words[part[first]]} and {words[part[last]]} peaks"
    if averaged and len(day) >= 12 and hours[main] > 17 and lift[working].min() > 0.5:
        return "daytime and evening"
    return f"{words[part[main]]} peak"


def pattern_names(means: np.ndarray, sizes: np.ndarray, interval: int, averaged: bool = False) -> list[str]:
    """Name each pattern by its shape, then its use against the typical row. Namesakes also get the time of
    their peak.
    """
    slots, totals = slot_names(interval), np.abs(means).sum(axis=1)
    order = np.argsort(totals)
    typical = totals[order[np.searchsorted(np.cumsum(sizes[order]), sizes.sum() / 2)]] or 1
    levels = np.array(["very low", "low", "medium", "high", "very high"])
    use = levels[np.searchsorted([0.4, 0.8, 1.25, 2.5], totals / typical)]
    days = means[:, : len(slots)]
    names = [
        f"{_shape(day, averaged)}, {level} use" if day.any() else "no use"
        for day, level in zip(days, use, strict=True)
    ]
    repeats = Counter(names)
    return [
        f"{name} (highest at {slots[day.argmax()]})" if repeats[name] > 1 and day.any() else name
        for name, day in zip(names, days, strict=True)
    ]


def describe(
    labelled: Shards[Labelled], numbers: np.ndarray, interval: int, seed: int, names: list[str] | None = None
) -> Patterns:
    """Give each cluster's mean, band, calendar and, unless `names` are given, a name."""
    k = len(numbers)
    sizes, sums, by_calendar = labelled.total(_pattern_sums, k)
    means = sums / np.maximum(sizes, 1)[:, None]
    bands = np.zeros((k + 1, 2, sums.shape[1]))
    wanted = np.minimum(sizes[:k], min(BAND_ROWS, 200_000 // k))
    rows = sample_by_cluster(labelled.same_rows(_owned), wanted, sizes[:k], seed)
    two_meters = np.zeros(k + 1)
    for position, (start, stop) in enumerate(pairwise(np.searchsorted(rows["cluster"], np.arange(k + 1)))):
        if stop > start:
            bands[position] = np.percentile(rows["kwh"][start:stop], BAND_PERCENTILES, axis=0)
            counts = np.unique(rows["owner"][start:stop], return_counts=True)[1]
            two_meters[position] = np.sort(counts)[-2:].sum() / (stop - start)
    days, kwh = np.split(by_calendar, 2, axis=1)
    names = names or pattern_names(means[:k], sizes[:k], interval, days[:, :7].sum() > sizes.sum())
    return Patterns(np.append(numbers, -1), sizes, means, bands, days, kwh, [*names, "all zero"], two_meters)
