"""What each cluster looks like: its mean kWh, its spread, when it occurs, and a name in plain words."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.compute.arrays import look_up, row_sums, to_host
from gpujobs.compute.columns import Clustered, InClusters
from gpujobs.compute.kernels import group_sums
from gpujobs.profiles import calendar
from gpujobs.storage.columns import KwhRows, Profiles, kwh_rows, meter_keys_of
from gpujobs.storage.store.table import slot_names
from gpujobs.units import MINUTES_PER_DAY

BAND_ROWS = 2000  # of each cluster
BAND_PERCENTILES = (10, 90)
TIMES_OF_DAY = {0: "night", 5: "morning", 11: "midday", 14: "afternoon", 17: "evening", 22: "late evening"}


class ClusteredKwh(InClusters, KwhRows):
    """Readings with their clusters."""


class Labelled(Profiles, Clustered):
    """Profiles with their features and labels."""


class MeterKwh(ClusteredKwh):
    meter_key: np.ndarray  # the meter's key


def meter_kwh(shard: Labelled) -> MeterKwh:
    """Leave out all but the keys, the kWh, the clusters and the meters' keys."""
    return {**kwh_rows(shard), "cluster": shard["cluster"], "meter_key": meter_keys_of(shard)}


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
        return [*np.argsort(self.numbers[:-1]).tolist(), *([-1] if self.sizes[-1] else [])]

    @property
    def energy_shares(self) -> np.ndarray:
        """Return each position's share of all the energy."""
        energy = self.kwh[:, :7].sum(axis=1)
        return energy / (energy.sum() or 1)

    def spikes(self, interval: int) -> np.ndarray:
        """Mark the patterns whose peak is more than 1.8 times the load up to 90 minutes to either side."""
        days = self.means[:-1, : MINUTES_PER_DAY // interval]
        step = max(90 // interval, 1)
        beside_it = np.maximum(np.roll(days, step, axis=1), np.roll(days, -step, axis=1))
        return (days.max(axis=1) > 1.8 * beside_it[np.arange(len(days)), days.argmax(axis=1)]) & (
            interval <= 60
        )

    def table(self, columns: list[str]) -> pd.DataFrame:
        """Return patterns.csv: each cluster's size and mean kWh, under these column names."""
        counts = pd.DataFrame({"cluster": self.numbers, "size": self.sizes})
        return pd.concat([counts, pd.DataFrame(self.means, columns=columns)], axis=1).iloc[self.shown]


class PatternSums(NamedTuple):
    """By cluster, with the all-zero rows last."""

    sizes: np.ndarray
    kwh: np.ndarray
    by_calendar: np.ndarray  # the days, and then their energy, by weekday and month


def _by_calendar(shard: Labelled, group: np.ndarray, count: int) -> np.ndarray:
    if "calendar" in shard:
        return group_sums(shard["calendar"], group, count)
    cell = group * 84 + calendar.weekday_and_month(shard["date"])
    columns = []
    for weights in (None, to_host(row_sums(shard["kwh"]))):
        sums = np.bincount(cell, weights, count * 84).reshape(count, 7, 12)
        columns += [sums.sum(axis=2), sums.sum(axis=1)]
    return np.hstack(columns)


def pattern_sums(shard: Labelled, k: int) -> PatternSums:
    """Add up one shard's rows by cluster."""
    group = look_up(np.roll(np.arange(k + 1, dtype=np.int32), 1), shard["cluster"] + 1)
    on_host = to_host(group)
    sizes = np.bincount(on_host, minlength=k + 1)
    return PatternSums(sizes, group_sums(shard["kwh"], group, k + 1), _by_calendar(shard, on_host, k + 1))


def _shape(day: np.ndarray, averaged: bool) -> str:
    if day.min() < -0.1 * np.abs(day).max():
        return "exporting"
    if day.max() <= (1.45 if averaged else 1.3) * day.mean():
        return "flat"
    hours = (np.arange(len(day)) + 0.5) * 24 / len(day)
    lift = (day - day.min()) / np.ptp(day)
    if len(day) >= 12 and lift[(hours > 9) & (hours < 16)].min() > 0.7:
        return "daytime plateau"
    night = (hours > 23) | (hours < 6)
    working = (hours > 9) & (hours < 17)
    if averaged and len(day) >= 12 and night[day.argmax()] and day[night].mean() > 1.8 * day[working].mean():
        return "night heating"
    part = np.searchsorted(list(TIMES_OF_DAY), hours, side="right") - 1
    words = list(TIMES_OF_DAY.values())
    main = int(day.argmax())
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
    """Name each pattern by its shape, then its use against the typical row.

    Namesakes also get the time of their peak.
    """
    slots = slot_names(interval)
    totals = np.abs(means).sum(axis=1)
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


def band_rows(k: int) -> int:
    """Return the number of each cluster's rows from which its band is drawn."""
    return min(BAND_ROWS, 200_000 // k)


def describe(
    sums: PatternSums, rows: MeterKwh, numbers: np.ndarray, interval: int, names: list[str] | None = None
) -> Patterns:
    """Return each cluster's mean, band, calendar and, unless `names` are given, a name.

    The rows are a sample of each cluster, sorted by cluster.
    """
    k = len(numbers)
    sizes = sums.sizes
    means = sums.kwh / np.maximum(sizes, 1)[:, None]
    bands = np.zeros((k + 1, 2, means.shape[1]))
    two_meters = np.zeros(k + 1)
    for position, (start, stop) in enumerate(pairwise(np.searchsorted(rows["cluster"], np.arange(k + 1)))):
        if stop > start:
            bands[position] = np.percentile(rows["kwh"][start:stop], BAND_PERCENTILES, axis=0)
            counts = np.unique(rows["meter_key"][start:stop], return_counts=True)[1]
            two_meters[position] = np.sort(counts)[-2:].sum() / (stop - start)
    days, kwh = np.split(sums.by_calendar, 2, axis=1)
    names = names or pattern_names(means[:k], sizes[:k], interval, days[:, :7].sum() > sizes.sum())
    return Patterns(np.append(numbers, -1), sizes, means, bands, days, kwh, [*names, "all zero"], two_meters)
