"""Fuzzy c-means, started from k-means."""

from dataclasses import KW_ONLY

import numpy as np
from numpy.typing import ArrayLike

from gpujobs.clustering.base import Clusterer, Data, from_options
from gpujobs.clustering.kmeans import KMeans
from gpujobs.clustering.lloyd import spread
from gpujobs.compute.arrays import Array, namespace, on_device_of, row_blocks, row_squares, to_host
from gpujobs.compute.columns import Features, Labels
from gpujobs.compute.kernels import nearest_labels
from gpujobs.compute.sampling import sampled_shards
from gpujobs.compute.shards import Shards
from gpujobs.errors import check_count, check_number
from gpujobs.options import option

SAMPLE_ROWS = 30_000
PASSES_AFTER_SAMPLE = 5


@from_options
class FuzzyCMeans(Clusterer):
    """Cluster by fuzzy c-means, which gives each row a degree of membership in every cluster."""

    _: KW_ONLY
    fuzziness: float = option(
        1.2, "the exponent m; the customary 2 draws the centres of load profiles onto their mean"
    )
    init: str | ArrayLike = option("k-means++", "how the k-means that gives the start begins", is_key=False)
    max_iter: int = option(300, "the maximum number of iterations")
    tol: float = option(1e-4, "the stopping rule, as for k-means")

    def check_parameters(self) -> None:
        super().check_parameters()
        check_number("fuzzy_cmeans.fuzziness", self.fuzziness, 1.01, 10)
        check_count("fuzzy_cmeans.max_iter", self.max_iter)
        check_number("fuzzy_cmeans.tol", self.tol)

    def _fit(self, data: Shards[Features], seed: int) -> None:
        centres = (
            KMeans(self.n_clusters, init=self.init, random_state=seed)
            .fit(data)
            .cluster_centers_.astype(float)
        )
        whole = spread(data, self.n_features_in_)
        stages = [(data, self.max_iter)]
        if data.n_rows > SAMPLE_ROWS:
            few = sampled_shards(data, SAMPLE_ROWS, seed, SAMPLE_ROWS // 4)
            stages = [(few, self.max_iter), (data, PASSES_AFTER_SAMPLE)]
        self.n_iter_ = 0
        for rows, iterations in stages:
            for _ in range(iterations):
                sums, weights = rows.sum(_weighted_sums, centres, self.fuzziness)
                before = centres
                centres = np.divide(sums, weights[:, None], out=centres.copy(), where=weights[:, None] > 0)
                self.n_iter_ += 1
                if np.square(centres - before).sum() <= self.tol * whole.scatter / whole.weight / len(
                    whole.mean.T
                ):
                    break
        self.cluster_centers_ = centres

    def label_rows(self, X: Array) -> Labels:
        xp = namespace(X)
        centres = self.cluster_centers_
        highest = [
            xp.max(memberships(X[block, :], centres, self.fuzziness), axis=1) for block in row_blocks(X)
        ]
        return {
            "cluster": nearest_labels(X, centres),
            "probability": xp.astype(xp.concat(highest), xp.float32),
        }

    def predict_proba(self, X: Data) -> np.ndarray:
        """Return the degrees of membership."""
        return self._each_row(X, _own_memberships)


def memberships(X: Array, centres: np.ndarray, fuzziness: float) -> Array:
    """Return Bezdek's degrees of membership, as [row, centre]. Each row adds up to 1."""
    xp = namespace(X)
    origin = centres.mean(axis=0)
    X = xp.astype(X, xp.float64) - on_device_of(X, origin)
    centres = centres - origin
    squared = (
        row_squares(X)[:, None]
        - X @ on_device_of(X, 2 * centres.T)
        + on_device_of(X, np.sum(centres**2, axis=1))
    )
    squared = xp.maximum(squared, 1e-200)
    closeness = (xp.min(squared, axis=1, keepdims=True) / squared) ** (1 / (fuzziness - 1))
    return closeness / xp.sum(closeness, axis=1, keepdims=True)


def _own_memberships(X: Array, model: FuzzyCMeans) -> Array:
    return memberships(X, model.cluster_centers_, model.fuzziness)


def _weighted_sums(shard: Features, centres: np.ndarray, fuzziness: float) -> tuple[np.ndarray, np.ndarray]:
    xp = namespace(shard["X"])
    sums = totals = 0.0
    for block in row_blocks(shard["X"]):
        X = xp.astype(shard["X"][block, :], xp.float64)
        weights = memberships(X, centres, fuzziness) ** fuzziness
        sums = sums + weights.T @ X
        totals = totals + xp.sum(weights, axis=0)
    return to_host(sums), to_host(totals)
