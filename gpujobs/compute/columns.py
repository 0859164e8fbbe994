"""The columns that a shard may have, as types, so that a signature says which it needs and which it adds.

A shard is a dict of columns of equal length. An `Array` is on the device and an `np.ndarray` on the host.
A shard with more columns serves wherever fewer are asked for. Higher layers extend these types.
"""

from collections.abc import Mapping
from typing import NotRequired, TypedDict

import numpy as np

from gpujobs.compute.arrays import Array

Shard = Mapping[str, object]  # with any columns; a value that is itself a dict describes the whole shard
DEVICE_COLUMNS = ("X", "kwh", "weight", "cluster")


class Keyed(TypedDict):
    key: np.ndarray  # uint64: the row's identity, from which its random draws come


class Features(Keyed):
    X: Array  # float32 [row, feature]
    weight: NotRequired[Array]


class InClusters(Keyed):
    cluster: Array  # int32, from 0; -1 for a row that is set apart


class Memberships(TypedDict, total=False):
    """What a mixture or a fuzzy method knows beyond the cluster."""

    probability: Array
    log_density: Array
    unusual: Array


class Labels(Memberships):
    cluster: Array


class Clustered(Features, InClusters, Memberships):
    """Features with their labels."""


def features(shard: Features) -> Features:
    """Leave out all but the keys, the features and any weights."""
    plain = Features(key=shard["key"], X=shard["X"])
    if "weight" not in shard:
        return plain
    return {**plain, "weight": shard["weight"]}


def clustered(shard: Clustered) -> Clustered:
    """Leave out all but the keys, the features and the clusters."""
    return Clustered(key=shard["key"], X=shard["X"], cluster=shard["cluster"])
