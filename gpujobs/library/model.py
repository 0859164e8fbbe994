"""A pattern library, which labels any row: the preparation, the bins, their fits and the numbering."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NotRequired, TypeVar, cast

import numpy as np

from gpujobs.clustering.base import Clusterer
from gpujobs.clustering.methods import method_class
from gpujobs.compute.arrays import Array, look_up, namespace, take_rows, to_host
from gpujobs.compute.columns import InClusters, Labels, Memberships, Shard
from gpujobs.compute.kernels import group_counts
from gpujobs.compute.offload import offloaded
from gpujobs.compute.shards import Shards
from gpujobs.evaluation.certainty import certainty
from gpujobs.evaluation.drift import BaselineFit
from gpujobs.evaluation.patterns import Labelled, are_tiny
from gpujobs.library.binning import Binning, meter_bins, with_bin
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import Rows
from gpujobs.storage.columns import OfMeters, Profiles
from gpujobs.storage.models import load_model, save_model
from gpujobs.storage.shuffle.by_meter import MeterFile
from gpujobs.storage.store.reader import DECODING_SECONDS
from gpujobs.storage.store.table import write_rows

ZERO_CLUSTER = -1


class Learned(BaselineFit):
    """What the library's own rows showed. The arrays and names are by position."""

    next_number: int  # the lowest that no pattern has ever had
    last_date: str
    patterns: np.ndarray
    sizes: np.ndarray
    names: list[str]
    named_by_user: NotRequired[list[int]]  # the numbers of those with names from names=


class RowLabels(OfMeters, InClusters, Memberships):
    """What a scan keeps of a row."""

    earlier: NotRequired[np.ndarray]  # the position in an earlier library
    confidence: NotRequired[np.ndarray]  # of a customer's segment
    squared_error: NotRequired[np.ndarray]  # from the centroid that the library has learned


C = TypeVar("C", bound=InClusters)


@dataclass(frozen=True)
class Library:
    preparation: Preparation
    interval: int
    method: str
    binning: Binning
    estimators: list[Clusterer]  # one a bin
    positions: np.ndarray  # from their labels, bin after bin, to 0..k-1, which shards carry as "cluster"
    numbers: np.ndarray  # from those positions to the numbers that users see
    learned: Learned = field(default_factory=lambda: cast(Learned, {}))  # empty until its rows are described

    @property
    def k(self) -> int:
        """Count the patterns."""
        return len(self.numbers)

    @property
    def names(self) -> dict[int, str]:
        """Return each pattern's name by its number, the all-zero rows' too."""
        return dict(zip(self.numbers.tolist(), self.learned["names"], strict=True)) | {
            ZERO_CLUSTER: "all zero"
        }

    @property
    def names_by_user(self) -> dict[int, str]:
        """Return the names that the user gave, by number."""
        return {number: self.names[number] for number in self.learned.get("named_by_user", [])}

    @property
    def unusual(self) -> np.ndarray:
        """Return the positions of the segments that were set apart as unusual customers."""
        return np.flatnonzero(are_tiny(self.learned["sizes"]) & (self.preparation.level == "customer"))

    @property
    def labelling_seconds(self) -> float:
        """Estimate the time in which one core labels a row."""
        return max(method.labelling_seconds(method.n_features_in_) for method in self.estimators)

    @property
    def is_costly(self) -> bool:
        """Return whether labelling a row takes longer than decoding it."""
        return self.labelling_seconds > DECODING_SECONDS * self.estimators[0].n_features_in_

    @property
    def identity(self) -> str:
        """Return a hash of the patterns, which is the same wherever the model's files lie."""
        return hashlib.sha256(
            self.numbers.astype(np.int64).tobytes() + self.learned["centroids"].tobytes()
        ).hexdigest()[:16]

    def save(self, run: Path) -> None:
        """Write the library into the run folder's model/."""
        parts = {"preparation": asdict(self.preparation), "binning": asdict(self.binning)}
        save_model(
            run / "model",
            "library",
            vars(self) | parts | {"estimators": [e.state() for e in self.estimators]},
        )

    @classmethod
    def load(cls, run: str, key: str = "model") -> "Library":
        """Read a run's library. `key` is the setting that an error names."""
        tree = load_model(run, "library", key)
        tree["estimators"] = [method_class(tree["method"]).from_state(state) for state in tree["estimators"]]
        tree.update(preparation=Preparation(**tree["preparation"]), binning=Binning(**tree["binning"]))
        return cls(**tree)


def _in_order(parts: Sequence[Shard], order: np.ndarray) -> Labels:
    xp = namespace(parts[0]["cluster"])
    return cast(
        Labels, {name: take_rows(xp.concat([part[name] for part in parts]), order) for name in parts[0]}
    )


def _label_bins(X: Array, bins: Array, estimators: list[Clusterer]) -> Labels:
    if len(estimators) == 1:
        return estimators[0].label_rows(X)
    home = np.maximum(to_host(bins), 0)
    first = 0
    parts = []
    for number, estimator in enumerate(estimators):
        columns = estimator.label_rows(take_rows(X, np.flatnonzero(home == number)))
        parts.append(columns | {"cluster": columns["cluster"] + first})
        first += len(estimator.cluster_centers_)
    back = np.empty(len(home), np.int64)
    back[np.argsort(home, kind="stable")] = np.arange(len(home))
    return _in_order(parts, back)


def label_block(shard: Profiles, library: Library, meters: MeterFile | None = None) -> Labelled:
    """Label one block of rows. Days that are binned by their meters' use need `meters`."""
    bins = with_bin(shard, library.binning, library.preparation.zeros, meters)["bin"]
    X = library.preparation.shaping(shard["kwh"])
    labels = offloaded(_label_bins, [X], bins, library.estimators)
    xp = namespace(bins)
    is_apart = bins < 0
    labels["cluster"] = xp.where(is_apart, ZERO_CLUSTER, labels["cluster"])
    if "probability" in labels:
        labels["probability"] = xp.where(is_apart, 1.0, labels["probability"])
    if "unusual" in labels:
        labels["unusual"] = labels["unusual"] & ~is_apart
    return renumber(Labelled({**shard, **labels, "X": X}), library.positions)


def label(rows: Rows, library: Library) -> Shards[Labelled]:
    """Return the rows with the library's positions, which each pass computes afresh.

    Any GPUs are used if labelling a row takes longer than decoding it.
    """
    if library.is_costly:
        shards = rows.shards.near_device()
    else:
        shards = rows.shards
    return shards.map_columns(label_block, library, meter_bins(rows, library.binning))


def renumber(shard: C, numbers: np.ndarray) -> C:
    """Replace each cluster c by `numbers[c]`. The all-zero rows stay -1."""
    table = np.insert(numbers, 0, ZERO_CLUSTER).astype(np.int32)
    return cast(C, {**shard, "cluster": look_up(table, shard["cluster"] + 1)})


def cluster_sizes(shard: InClusters, k: int) -> np.ndarray:
    """Count a shard's rows in each cluster."""
    return group_counts(shard["cluster"], k)


def with_earlier(shard: Labelled, earlier: Library, meters: MeterFile | None) -> Labelled:
    """Add the rows' positions in an earlier library."""
    return cast(Labelled, {**shard, "earlier": label_block(shard, earlier, meters)["cluster"]})


def label_columns(shard: RowLabels, numbers: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of labels.parquet, with the numbers that users see."""
    columns = renumber(shard, numbers)
    written = {*Labels.__annotations__, "confidence"}
    return {name: to_host(column) for name, column in columns.items() if name in written}


def _write_labels(shard: RowLabels, numbers: np.ndarray, folder: Path) -> dict[str, np.ndarray]:
    write_rows(shard, folder, label_columns(shard, numbers))
    return certainty(shard)


def write_labels(labels: Shards[RowLabels], library: Library, run: Path) -> dict[str, np.ndarray]:
    """Write labels.parquet, and return the sum of `certainty` from the same pass."""
    return labels.sum_uncached(_write_labels, library.numbers, run / "labels.parquet")
