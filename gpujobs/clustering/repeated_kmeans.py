"""Repeated clustering (Kim, Ko, Song and Choi): keep splitting the cluster that fits its members worst."""

from dataclasses import KW_ONLY
from typing import TypedDict

import numpy as np

from gpujobs.clustering.base import Clusterer, TooFewRows, from_options
from gpujobs.clustering.kmeans import KMeans
from gpujobs.compute.arrays import Array, look_up, namespace, to_host
from gpujobs.compute.columns import Features, Labels
from gpujobs.compute.kernels import group_sums, nearest, nearest_labels
from gpujobs.compute.shards import Shards, where
from gpujobs.errors import check_count, check_number
from gpujobs.options import option


class Split(TypedDict):
    centres: np.ndarray
    children: np.ndarray  # their clusters; the first keeps that of the parent


@from_options
class RepeatedKMeans(Clusterer):
    """Split, step by step, the cluster with the largest mean distance to its centre.

    New rows follow the same splits, so their cluster need not be that of the nearest centre.
    """

    _: KW_ONLY
    n_splits: int = option(3, "the parts that a split makes")
    min_size: float = option(0.03, "only larger clusters are split: rows, or below 1 a share of them")

    def check_parameters(self) -> None:
        super().check_parameters()
        check_count("repeated_kmeans.n_splits", self.n_splits, 2)
        check_number("repeated_kmeans.min_size", self.min_size)

    def _fit(self, data: Shards[Features], seed: int) -> None:
        if self.min_size < 1:
            least = self.min_size * data.n_rows
        else:
            least = self.min_size
        centres = {0: np.zeros(self.n_features_in_)}
        errors = {0: np.inf}  # errors of those that may be split
        self.splits_: list[Split] = []
        while errors and (len(centres) < self.n_clusters or not self.splits_):
            parent = max(errors, key=errors.__getitem__)
            del errors[parent]
            members = data.map(_members, list(self.splits_), parent).persist()
            parts = _split(members, min(self.n_splits, self.n_clusters - len(centres) + 1), seed)
            children = np.array([parent, *range(len(centres), len(centres) + len(parts) - 1)], np.int32)
            self.splits_.append({"centres": parts, "children": children})
            sizes, distances = members.sum(_distances, parts)
            for child, centre, size, distance in zip(children.tolist(), parts, sizes, distances, strict=True):
                centres[child] = centre
                if size > least and distance > 0 and len(parts) > 1:
                    errors[child] = distance / size
        self.cluster_centers_ = np.array(list(centres.values()))

    def label_rows(self, X: Array) -> Labels:
        return {"cluster": _descend(X, self.splits_)}

    def reorder(self, order: np.ndarray) -> None:
        super().reorder(order)
        renumbered = np.argsort(order).astype(np.int32)
        self.splits_ = [split | {"children": renumbered[split["children"]]} for split in self.splits_]

    def notes(self) -> list[str]:
        if len(self.cluster_centers_) == self.n_clusters:
            return []
        return [
            f"Splitting stopped at {len(self.cluster_centers_)} of {self.n_clusters} clusters, since none is "
            "left that is large and varied enough. Lower repeated_kmeans.min_size to go on."
        ]


def _split(members: Shards[Features], count: int, seed: int) -> np.ndarray:
    try:
        return KMeans(count, random_state=seed).fit(members).cluster_centers_
    except TooFewRows as error:
        return KMeans(error.distinct, random_state=seed).fit(members).cluster_centers_


def _descend(X: Array, splits: list[Split]) -> Array:
    xp = namespace(X)
    labels = xp.zeros_like(X[:, 0], dtype=xp.int32)
    if splits:
        labels += int(splits[0]["children"][0])
    for split in splits:
        chosen = look_up(split["children"], nearest_labels(X, split["centres"]))
        labels = xp.where(labels == int(split["children"][0]), chosen, labels)
    return labels


def _members(shard: Features, splits: list[Split], cluster: int) -> Features:
    return where(shard, to_host(_descend(shard["X"], splits) == cluster))


def _distances(shard: Features, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found = nearest(shard["X"], centres)
    return found.weights, group_sums(namespace(found.squared).sqrt(found.squared), found.labels, len(centres))
