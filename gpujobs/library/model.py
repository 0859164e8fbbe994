"""A pattern library: the preparation, the bins, their fitted methods and the numbering, which label
any row.
"""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from gpujobs.clustering.base import Clusterer
from gpujobs.clustering.methods import method_class
from gpujobs.compute.arrays import Array, look_up, namespace, take_rows, to_host
from gpujobs.compute.kernels import group_counts
from gpujobs.compute.shards import Shard, Shards
from gpujobs.library.binning import Binned, Binning, apply_binning
from gpujobs.profiles.normalise import normalise
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import Rows
from gpujobs.storage.models import load_model, save_model
from gpujobs.storage.store import write_rows

ZERO_CLUSTER = -1
# What a method may add to labels.parquet, and its value for the all-zero rows that are set apart.
LABEL_COLUMNS = {"probability": 1.0, "log_density": None, "unusual": False}


@dataclass(frozen=True)
class Library:
    preparation: Preparation
    interval: int
    method: str
    binning: Binning
    estimators: list[Clusterer]  # one a bin
    positions: np.ndarray  # from their labels, bin after bin, to 0..k-1, which shards carry as "cluster"
    numbers: np.ndarray  # from those positions to the numbers that users see
    learned: dict[str, Any] = field(default_factory=dict)  # patterns, sizes and names, by position

    @property
    def k(self) -> int:
        return len(self.numbers)

    @property
    def names(self) -> dict[int, str]:
        return dict(zip(self.numbers.tolist(), self.learned["names"], strict=True)) | {
            ZERO_CLUSTER: "all zero"
        }

    def save(self, run: Path) -> None:
        parts = {"preparation": asdict(self.preparation), "binning": asdict(self.binning)}
        save_model(
            run / "model",
            "library",
            vars(self) | parts | {"estimators": [e.state() for e in self.estimators]},
        )

    @classmethod
    def load(cls, run: str, key: str = "model") -> "Library":
        tree = load_model(run, "library", key)
        tree["estimators"] = [method_class(tree["method"]).from_state(state) for state in tree["estimators"]]
        tree.update(preparation=Preparation(**tree["preparation"]), binning=Binning(**tree["binning"]))
        return cls(**tree)


def _label_bins(X: Array, bins: Array, estimators: list[Clusterer]) -> dict[str, Array]:
    if len(estimators) == 1:
        return estimators[0].label_rows(X)
    home, first, parts = np.maximum(to_host(bins), 0), 0, []
    for number, estimator in enumerate(estimators):
        columns = estimator.label_rows(take_rows(X, np.flatnonzero(home == number)))
        parts.append(columns | {"cluster": columns["cluster"] + first})
        first += len(estimator.cluster_centers_)
    back = np.empty(len(home), np.int64)
    back[np.argsort(home, kind="stable")] = np.arange(len(home))
    return {name: take_rows(namespace(X).concat([part[name] for part in parts]), back) for name in parts[0]}


def _label(shard: Shard, library: Library) -> Shard:
    X = normalise(shard["kwh"], library.preparation.normalise)
    xp, columns = namespace(X), _label_bins(X, shard["bin"], library.estimators)
    for name, value in (LABEL_COLUMNS | {"cluster": ZERO_CLUSTER}).items():
        if name in columns and value is not None:
            columns[name] = xp.where(shard["bin"] < 0, value, columns[name])
    return renumber(shard | columns | {"X": X}, library.positions)


def label(rows: Rows, library: Library) -> Shards:
    """The rows with "X", "cluster" and the method's other columns."""
    return apply_binning(rows, library.binning).shards.map(_label, library).keep()


def _second_label(shard: Shard, library: Library, column: str) -> Shard:
    return {name: shard[name] for name in shard if name not in ("kwh", "X")} | {
        column: _label(shard, library)["cluster"]
    }


def relabel(rows: Rows, library: Library, column: str) -> Shards:
    """Labelled rows without their readings, and with another library's positions as `column`."""
    rows = replace(rows, preparation=replace(rows.preparation, zeros=library.preparation.zeros))
    return apply_binning(rows, library.binning).shards.map(_second_label, library, column).keep()


def renumber(shard: Shard, numbers: np.ndarray) -> Shard:
    return shard | {
        "cluster": look_up(np.insert(numbers, 0, ZERO_CLUSTER).astype(np.int32), shard["cluster"] + 1)
    }


def cluster_sizes(shard: Shard, k: int) -> np.ndarray:
    return group_counts(shard["cluster"], k)


def label_by_size(binned: Binned, method: str, estimators: list[Clusterer]) -> tuple[Library, Shards]:
    """Label every row, and number the clusters from the largest down."""
    centres = np.vstack([estimator.cluster_centers_ for estimator in estimators])
    rows = binned.rows
    own = np.arange(len(centres))
    library = Library(rows.preparation, rows.interval, method, binned.binning, estimators, own, own)
    labelled = binned.shards.map(_label, library).keep()
    sizes = labelled.total(cluster_sizes, len(own))
    used = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    # A component that won no row has no pattern. New rows that it wins go to the nearest that has one.
    positions = cdist(centres, centres[used]).argmin(axis=1)
    positions[used] = np.arange(len(used))
    return replace(library, positions=positions, numbers=np.arange(len(used))), labelled.map(
        renumber, positions
    )


def _write_labels(shard: Shard, numbers: np.ndarray, folder: Path) -> None:
    shard = renumber(shard, numbers)
    write_rows(
        shard, folder, {name: to_host(shard[name]) for name in ("cluster", *LABEL_COLUMNS) if name in shard}
    )


def write_labels(labelled: Shards, library: Library, run: Path) -> None:
    list(labelled.each(_write_labels, library.numbers, run / "labels.parquet"))
