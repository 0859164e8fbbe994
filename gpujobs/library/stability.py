"""Whether a partition comes back under another seed, and from other rows."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from gpujobs.clustering.base import Clusterer, host_clusters
from gpujobs.compute.columns import Features
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.sampling import draws
from gpujobs.compute.shards import Shards, where
from gpujobs.errors import InputError
from gpujobs.evaluation.agreement import adjusted_rand
from gpujobs.library.sweep import MAX_BATCH, fit_together

RESAMPLED_SHARE = 0.8


def _resampled(shard: Features, seed: int) -> Features:
    return where(shard, draws(shard["key"], seed) < RESAMPLED_SHARE)


def _agreements(
    runs: Sequence[tuple[str, int]], fitted: Clusterer, rows: Features, engine: Engine | None = None
) -> list[float]:
    data = Shards.shared(rows, engine)
    refits = []
    for kind, seed in runs:
        if kind == "seeds":
            refits.append((fitted.with_parameters(random_state=seed), data))
        else:
            refits.append((fitted.with_parameters(), data.map(_resampled, seed).persist()))
    try:
        fit_together(refits)
    except InputError:
        if len(runs) == 1:
            return [0.0]  # the partition cannot even be made from these rows
        return [_agreements([run], fitted, rows, engine)[0] for run in runs]
    labels = host_clusters(fitted.predict(data))
    return [adjusted_rand(labels, host_clusters(other.predict(data))) for other, _ in refits]


def stability(
    engine: Engine, estimators: Sequence[Clusterer], samples: Sequence[Features], sizes: np.ndarray, runs: int
) -> dict[str, float]:
    """Return the mean adjusted Rand index between each bin's fit and its refits, weighted by size."""
    by_bin = []
    for fitted, rows in zip(estimators, samples, strict=True):
        refits = [
            (kind, (cast(int, fitted.random_state) + i + 1) % 2**32)
            for kind in ("seeds", "resamples")
            for i in range(runs)
        ]
        batches = engine.batches(refits, MAX_BATCH if fitted.fits_in_batches else 1)
        if fitted.fits_in_a_task:
            found = engine.tasks(_agreements, batches, fitted, rows, on_device=True)
        else:
            found = [_agreements(batch, fitted, rows, engine) for batch in batches]
        by_bin.append(np.concatenate(found).reshape(2, runs).mean(axis=1))
    seeds, resamples = np.average(by_bin, axis=0, weights=sizes)
    return {"stability_seeds": seeds, "stability_resamples": resamples}
