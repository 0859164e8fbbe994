"""A whole method in one module, as docs/architecture.md describes it."""

from dataclasses import KW_ONLY

import numpy as np

from gpujobs.clustering.base import Clusterer, from_options
from gpujobs.compute.arrays import namespace
from gpujobs.compute.kernels import group_counts, group_sums
from gpujobs.options import option


@from_options
class ByPeak(Clusterer):
    """Cluster rows by the part of the day in which they peak."""

    _: KW_ONLY
    shift: int = option(0, "slots by which the parts start after midnight")

    def _fit(self, data, seed):
        self.cluster_centers_ = np.zeros((self.n_clusters, self.n_features_in_))
        sums, sizes = self.predict(data).sum(_sums, self.n_clusters)
        self.cluster_centers_ = sums / np.maximum(sizes, 1)[:, None]

    def label_rows(self, X):
        xp, slots = namespace(X), X.shape[1]
        return {
            "cluster": xp.astype(
                (xp.argmax(X, axis=1) - self.shift) % slots * self.n_clusters // slots, xp.int32
            )
        }


def _sums(shard, k):
    return group_sums(shard["X"], shard["cluster"], k), group_counts(shard["cluster"], k)
