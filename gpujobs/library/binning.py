"""Pre-binning (Toussaint and Moodley): rows are split by their use, and each bin is clustered alone."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from gpujobs.clustering.base import distinct_rows
from gpujobs.clustering.kmeans import KMeans
from gpujobs.compute.arrays import Array, look_up, namespace, on_device_of, row_sums, to_host
from gpujobs.compute.columns import Features
from gpujobs.compute.distances import distances
from gpujobs.compute.kernels import group_counts, nearest_labels
from gpujobs.compute.sampling import sample_by_cluster
from gpujobs.compute.shards import Shards, numbered, take, where
from gpujobs.evaluation.patterns import ClusteredKwh
from gpujobs.profiles.normalise import Shaping, is_zero, normalise
from gpujobs.profiles.rows import CALENDAR_COLUMNS, Rows
from gpujobs.storage.columns import DayProfiles, KwhRows, MeterSums, Profiles, kwh_rows
from gpujobs.storage.shuffle.by_meter import MeterFile, Terms, sum_by_meter

PREBINS = ("none", "amc", "integral")
MONTH_DAYS = 365.25 / 12
MIN_BIN_ROWS = 10


class BinnedProfiles(Profiles):
    bin: Array  # -1 for all-zero rows that are set apart


@dataclass(frozen=True)
class Binning:
    kind: str = "none"
    bounds: np.ndarray = field(default_factory=lambda: np.empty(0))  # amc's edges, or integral's centres
    merged: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int32))  # from those to the bins kept

    @property
    def count(self) -> int:
        """Count the bins that are left after merging."""
        return int(self.merged.max()) + 1

    def name(self, number: int) -> str:
        """Describe a bin in words."""
        merged_bins = np.flatnonzero(self.merged == number)
        if self.kind == "integral":
            return f"peak near {self.bounds[merged_bins, -1].mean():.3g} kWh a slot"
        low, high = (
            f"{edge:,g}"
            for edge in np.array([0, *self.bounds, np.inf])[[merged_bins[0], merged_bins[-1] + 1]]
        )
        if high == "inf":
            return f"{low} kWh a month and above"
        return f"{low} to {high} kWh a month"


@dataclass(frozen=True)
class Binned:
    """The rows to fit, whose shards have a "bin"; all-zero rows that are set apart are in bin -1."""

    rows: Rows
    binning: Binning
    shards: Shards[BinnedProfiles]

    @cached_property
    def sizes(self) -> np.ndarray:
        """Count the rows of each bin."""
        return self.shards.sum(_sizes, self.binning.count)

    def features(self, number: int, shaping: Shaping) -> Shards[Features]:
        """Return one bin's normalised rows, and keep them."""
        return self.shards.map(_features, number, shaping).on_device().persist()

    def samples(self, size: int, seed: int) -> list[KwhRows]:
        """Draw up to `size` rows from each bin."""
        sizes = self.sizes
        rows = sample_by_cluster(self.shards.map(_bin_as_cluster), np.minimum(sizes, size), sizes, seed)
        return [take(kwh_rows(rows), np.flatnonzero(rows["cluster"] == b)) for b in range(len(sizes))]


def shaped(rows: KwhRows, shaping: Shaping) -> Features:
    """Return the features of these rows."""
    return Features(key=rows["key"], X=shaping(rows["kwh"]))


def _sizes(shard: BinnedProfiles, count: int) -> np.ndarray:
    return group_counts(shard["bin"], count)


def _bin_as_cluster(shard: BinnedProfiles) -> ClusteredKwh:
    return {**kwh_rows(shard), "cluster": shard["bin"]}


def _features(shard: BinnedProfiles, number: int, shaping: Shaping) -> Features:
    return shaped(where(kwh_rows(shard), to_host(shard["bin"]) == number), shaping)


def integral_features(kwh: Array) -> Array:
    """Return the cumulative sum of each unit-normed day, with its unscaled peak appended."""
    xp = namespace(kwh)
    return xp.concat(
        [xp.cumulative_sum(normalise(kwh, "unit"), axis=1), xp.max(kwh, axis=1, keepdims=True)], axis=1
    )


def _integral_rows(shard: Features) -> Features:
    return shard | {"X": integral_features(shard["X"])}


def _energy_terms(shard: DayProfiles) -> Terms:
    return [np.ones(len(shard["key"])), row_sums(shard["kwh"])], np.zeros_like(shard["date"])


def _meter_bins(edges: np.ndarray, shard: MeterSums) -> np.ndarray:
    return np.searchsorted(edges, MONTH_DAYS * shard["sums"][:, 1] / shard["sums"][:, 0], "right")


def with_bin(shard: Profiles, binning: Binning, zeros: str, meters: MeterFile | None) -> BinnedProfiles:
    """Add each row's bin. `meters` is what `meter_bins` returned."""
    kwh = shard["kwh"]
    xp = namespace(shard["kwh"])
    if binning.kind == "integral":
        first_bins = nearest_labels(integral_features(kwh), binning.bounds)
    elif meters is not None:
        first_bins = on_device_of(kwh, meters.find(shard["meter"]))
    elif binning.kind == "amc":
        days, energy = (
            shard["calendar"][:, first : first + 7].sum(axis=1) for first in (0, CALENDAR_COLUMNS)
        )
        first_bins = on_device_of(kwh, np.searchsorted(binning.bounds, MONTH_DAYS * energy / days, "right"))
    else:
        first_bins = xp.zeros_like(kwh[:, 0], dtype=xp.int32)
    bins = look_up(binning.merged, first_bins)
    return {**shard, "bin": xp.where(is_zero(kwh), -1, bins) if zeros == "separate" else bins}


def meter_bins(rows: Rows, binning: Binning) -> MeterFile | None:
    """Return each meter's amc bin, if days are binned by that. It takes one scan of the whole input."""
    if binning.kind != "amc" or rows.preparation.level != "day":
        return None
    edges = binning.bounds.tobytes()
    if edges not in rows.meter_files:
        energies = sum_by_meter([rows.days_by_meter], rows.scratch, _energy_terms)
        rows.meter_files[edges] = MeterFile.of(energies, rows.scratch, partial(_meter_bins, binning.bounds))
    return rows.meter_files[edges]


def apply_binning(rows: Rows, binning: Binning) -> Binned:
    """Put each row into its bin."""
    shards = rows.shards.map_columns(with_bin, binning, rows.preparation.zeros, meter_bins(rows, binning))
    return Binned(rows, binning, shards)


def _distinct(rows: KwhRows, shaping: Shaping, enough: int) -> int:
    X = shaping(rows["kwh"])
    if not len(X):
        return 0
    return len(distinct_rows(Shards.of(numbered(X)), enough))


def fit_binning(rows: Rows, kind: str, edges: list[float], n_bins: int, min_k: int, seed: int) -> Binned:
    """Make the bins of this kind. One too small for the least k joins the nearest that is not."""
    whole = apply_binning(rows, Binning())
    if kind == "none" or not whole.sizes[0]:
        return whole
    bounds = np.array(edges, float)
    places = np.arange(len(edges) + 1.0)[:, None]
    if kind == "integral":
        data = (
            whole.shards.map(_features, 0, Shaping("none")).map_columns(_integral_rows).on_device().persist()
        )
        centres = KMeans(len(distinct_rows(data, n_bins)), random_state=seed).fit(data).cluster_centers_
        bounds = places = centres[np.argsort(centres[:, -1])]
    binned = apply_binning(rows, Binning(kind, bounds, np.arange(len(places), dtype=np.int32)))
    enough = max(MIN_BIN_ROWS, 2 * min_k)
    found = np.array(
        [_distinct(part, rows.preparation.shaping, enough) for part in binned.samples(50 * enough, seed)]
    )
    if found.max() >= enough:
        kept = np.flatnonzero(found >= enough)
    else:
        kept = np.array([found.argmax()])
    if len(kept) == len(places):
        return binned
    merged = distances(places, places[kept]).argmin(axis=1).astype(np.int32)
    return apply_binning(rows, replace(binned.binning, merged=merged))
