"""A pattern library: the preparation, the fitted method and the numbering, which together label any row."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from gpujobs.clustering.base import Clusterer
from gpujobs.clustering.methods import method_class
from gpujobs.compute.arrays import look_up, namespace, to_host
from gpujobs.compute.kernels import group_counts
from gpujobs.compute.shards import Shard, Shards
from gpujobs.profiles.normalise import is_zero, normalise
from gpujobs.profiles.preparation import Preparation
from gpujobs.storage.models import load_model, save_model
from gpujobs.storage.store import write_rows

ZERO_CLUSTER = -1
LABEL_COLUMNS = ("probability", "log_density", "unusual")  # what a method may add to labels.parquet


@dataclass(frozen=True)
class Library:
    preparation: Preparation
    interval: int
    method: str
    estimator: Clusterer
    positions: np.ndarray  # from the method's own labels to 0..k-1, which shards carry as "cluster"
    numbers: np.ndarray  # from those positions to the numbers that users see
    learned: dict[str, Any] = field(default_factory=dict)  # patterns, sizes and names, by position

    @property
    def k(self) -> int:
        return len(self.numbers)

    def save(self, run: Path) -> None:
        tree = vars(self) | {"preparation": asdict(self.preparation), "estimator": self.estimator.state()}
        save_model(run / "model", "library", tree)

    @classmethod
    def load(cls, run: str, key: str = "model") -> "Library":
        tree = load_model(run, "library", key)
        estimator = method_class(tree["method"]).from_state(tree["estimator"])
        tree.update(preparation=Preparation(**tree["preparation"]), estimator=estimator)
        return cls(**tree)


def label(shard: Shard, library: Library) -> Shard:
    """Add "X", "cluster" and the method's other columns."""
    X = normalise(shard["kwh"], library.preparation.normalise)
    xp, columns = namespace(X), library.estimator.label_rows(X)
    if library.preparation.zeros == "separate":
        columns["cluster"] = xp.where(is_zero(shard["kwh"]), ZERO_CLUSTER, columns["cluster"])
    return renumber(shard | columns | {"X": X}, library.positions)


def renumber(shard: Shard, numbers: np.ndarray) -> Shard:
    return shard | {
        "cluster": look_up(np.insert(numbers, 0, ZERO_CLUSTER).astype(np.int32), shard["cluster"] + 1)
    }


def cluster_sizes(shard: Shard, k: int) -> np.ndarray:
    return group_counts(shard["cluster"], k)


def label_by_size(
    shards: Shards, preparation: Preparation, interval: int, method: str, estimator: Clusterer
) -> tuple[Library, Shards]:
    """Label every row, and number the clusters from the largest down."""
    centres = estimator.cluster_centers_
    own = np.arange(len(centres))
    library = Library(preparation, interval, method, estimator, own, own)
    labelled = shards.map(label, library).keep()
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
