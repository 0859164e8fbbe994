"""Methods that need all their rows at once: they fit a bounded sample, and others follow its nearest row."""

import numpy as np

from gpujobs.clustering.base import DISTANCE_SECONDS, Clusterer
from gpujobs.compute.arrays import Array, look_up
from gpujobs.compute.columns import Features, Labels
from gpujobs.compute.kernels import group_sums, nearest_labels
from gpujobs.compute.shards import Shards


class ExemplarClusterer(Clusterer):
    of_labels = ("exemplar_labels_",)
    max_rows: int

    def _partition(self, X: np.ndarray, seed: int) -> np.ndarray:
        raise NotImplementedError

    def _fit(self, data: Shards[Features], seed: int) -> None:
        X = self._bounded_rows(data, self.max_rows, seed)["X"]
        labels = np.unique(self._partition(X, seed), return_inverse=True)[1].astype(np.int32)
        self.exemplars_ = X
        self.exemplar_labels_ = labels
        self.cluster_centers_ = group_sums(X, labels, labels.max() + 1) / np.bincount(labels)[:, None]

    def labelling_seconds(self, width: int) -> float:
        return DISTANCE_SECONDS * width * self.max_rows

    def label_rows(self, X: Array) -> Labels:
        return {"cluster": look_up(self.exemplar_labels_, nearest_labels(X, self.exemplars_))}
