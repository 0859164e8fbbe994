"""What each cluster looks like: its mean kWh, its spread, when it occurs, and a name in plain words."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, NotRequired

import numpy as np
import pandas as pd

from gpujobs.compute.arrays import look_up, row_sums, to_host
from gpujobs.compute.columns import Clustered, InClusters
from gpujobs.compute.kernels import group_sums
from gpujobs.evaluation.names import pattern_names
from gpujobs.profiles import calendar
from gpujobs.profiles.preparation import Preparation
from gpujobs.storage.columns import KwhRows, Profiles, kwh_rows, meter_keys_of
from gpujobs.units import MINUTES_PER_DAY

BAND_ROWS = 2000  # of each cluster
BAND_PERCENTILES = (10, 90)
MIN_SEGMENT = 10  # customers, unless segments are small as a rule


class ClusteredKwh(InClusters, KwhRows):
    """Readings with their clusters."""


class Labelled(Profiles, Clustered):
    """Profiles with their features and labels."""

    confidence: NotRequired[np.ndarray]  # of a customer's segment
    noise: NotRequired[np.ndarray]  # the squared error of a customer's features that comes from few days


class MeterKwh(ClusteredKwh):
    meter_key: np.ndarray  # the meter's key
    noise: NotRequired[np.ndarray]


def meter_kwh(shard: Labelled) -> MeterKwh:
    """Leave out all but the keys, the kWh, the clusters, the meters' keys and any noise."""
    rows: MeterKwh = {**kwh_rows(shard), "cluster": shard["cluster"], "meter_key": meter_keys_of(shard)}
    if "noise" in shard:
        rows["noise"] = shard["noise"]
    return rows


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
    unusual: np.ndarray  # the positions of the segments that are set apart as unusual customers
    shown_energy: np.ndarray | None = None  # in place of `kwh` in a report; NaN for what it leaves out

    @property
    def shown(self) -> list[int]:
        """List the positions in the order of their numbers, then the all-zero rows if there are any."""
        return [*np.argsort(self.numbers[:-1]).tolist(), *([-1] if self.sizes[-1] else [])]

    @property
    def energy(self) -> np.ndarray:
        """Return the energy of each position, of which a report gives shares."""
        if self.shown_energy is None:
            return self.kwh[:, :7].sum(axis=1)
        return self.shown_energy

    @property
    def energy_shares(self) -> np.ndarray:
        """Return each position's share of all the energy."""
        return self.energy / (np.nansum(self.energy) or 1)

    def spikes(self, interval: int) -> np.ndarray:
        """Mark the patterns whose peak is more than 1.8 times the load up to 90 minutes to either side."""
        days = self.means[:-1, : MINUTES_PER_DAY // interval]
        step = max(90 // interval, 1)
        beside_it = np.maximum(np.roll(days, step, axis=1), np.roll(days, -step, axis=1))
        return (days.max(axis=1) > 1.8 * beside_it[np.arange(len(days)), days.argmax(axis=1)]) & (
            interval <= 60
        )

    def table(self, columns: list[str]) -> pd.DataFrame:
        """Return patterns.csv: each cluster's size, its mean kWh under these columns, and its name."""
        counts = pd.DataFrame({"cluster": self.numbers, "size": self.sizes})
        means = pd.DataFrame(self.means, columns=columns)
        return pd.concat([counts, means, pd.Series(self.names, name="name")], axis=1).iloc[self.shown]


class PatternSums(NamedTuple):
    """By cluster, with the all-zero rows last."""

    sizes: np.ndarray
    kwh: np.ndarray
    by_calendar: np.ndarray  # the days, and then their energy, by weekday and month

    @property
    def means(self) -> np.ndarray:
        """Return each cluster's mean kWh."""
        return self.kwh / np.maximum(self.sizes, 1)[:, None]

    @property
    def days(self) -> np.ndarray:
        """Return the counts of days, by weekday and then by month."""
        return np.split(self.by_calendar, 2, axis=1)[0]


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


def are_tiny(sizes: np.ndarray) -> np.ndarray:
    """Mark the segments that are a few unusual customers, and no kind of customer."""
    return sizes < min(MIN_SEGMENT, sizes.mean() / 4)


def band_rows(k: int) -> int:
    """Return the number of each cluster's rows from which its band is drawn."""
    return min(BAND_ROWS, 200_000 // k)


def describe(
    sums: PatternSums,
    rows: MeterKwh,
    numbers: np.ndarray,
    interval: int,
    preparation: Preparation,
    names: list[str] | None = None,
) -> Patterns:
    """Return each cluster's mean, band, calendar and, unless `names` are given, a name.

    The rows are a sample of each cluster, sorted by cluster.
    """
    k = len(numbers)
    sizes = sums.sizes
    means = sums.means
    bands = np.zeros((k + 1, 2, means.shape[1]))
    two_meters = np.zeros(k + 1)
    for position, (start, stop) in enumerate(pairwise(np.searchsorted(rows["cluster"], np.arange(k + 1)))):
        if stop > start:
            bands[position] = np.percentile(rows["kwh"][start:stop], BAND_PERCENTILES, axis=0)
            counts = np.unique(rows["meter_key"][start:stop], return_counts=True)[1]
            two_meters[position] = np.sort(counts)[-2:].sum() / (stop - start)
    days, kwh = np.split(sums.by_calendar, 2, axis=1)
    averaged = preparation.level == "customer"
    is_tiny = are_tiny(sizes[:k]) & averaged
    if names is None:
        mean_days = means[:k, : MINUTES_PER_DAY // interval]
        names = pattern_names(mean_days, days[:k], kwh[:k], averaged, preparation.days_off.weekend, is_tiny)
    return Patterns(
        np.append(numbers, -1),
        sizes,
        means,
        bands,
        days,
        kwh,
        [*names, "all zero"],
        two_meters,
        unusual=np.flatnonzero(is_tiny),
    )
