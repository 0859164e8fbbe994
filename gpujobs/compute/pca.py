"""Principal components: cuML's on GPUs, and from sharded covariance sums elsewhere."""

from typing import NamedTuple

import numpy as np

from gpujobs.compute.arrays import namespace, on_device_of, to_host
from gpujobs.compute.columns import Features
from gpujobs.compute.engines import rapids
from gpujobs.compute.shards import Shards


class Axes(NamedTuple):
    mean: np.ndarray
    components: np.ndarray  # a row each, by falling variance, with its largest loading positive
    variances: np.ndarray  # 0 where rounding could account for all of one
    path: str  # what computed them


def _column_sums(shard: Features) -> np.ndarray:
    xp = namespace(shard["X"])
    return to_host(xp.sum(shard["X"], axis=0, dtype=xp.float64))


def _scatter(shard: Features, mean: np.ndarray) -> np.ndarray:
    xp = namespace(shard["X"])
    centred = xp.astype(shard["X"], xp.float64) - on_device_of(shard["X"], mean)
    return to_host(centred.T @ centred)


def _from_covariance(data: Shards[Features]) -> tuple[np.ndarray, ...]:
    mean = data.sum(_column_sums) / data.n_rows
    variances, vectors = np.linalg.eigh(data.sum(_scatter, mean) / max(data.n_rows - 1, 1))
    return mean, vectors.T[::-1], variances[::-1]


def principal_axes(data: Shards[Features], width: int) -> Axes:
    """Return the rows' mean, and all their principal components with their variances."""
    attempt = rapids.pca(data, width)
    mean, components, variances = (np.asarray(a, float) for a in attempt.values or _from_covariance(data))
    # The errors of a float32 sum grow as a random walk does.
    noise = np.finfo(np.float32).eps * max(width, attempt.summed_rows**0.5) if attempt.values else 0.0
    variances = np.where(variances > noise * variances.max(), variances, 0.0)
    signs = np.sign(components[np.arange(width), np.abs(components).argmax(axis=1)])
    return Axes(mean.ravel(), components * signs[:, None], variances, attempt.path)
