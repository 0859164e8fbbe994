"""Whether a partition comes back under another seed, and from other rows."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from gpujobs.clustering.base import Clusterer
from gpujobs.compute.columns import Features
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.sampling import draws
from gpujobs.compute.shards import Shards, where
from gpujobs.errors import InputError
from gpujobs.evaluation.agreement import adjusted_rand
from gpujobs.profiles.normalise import Shaping
from gpujobs.storage.columns import KwhRows

RESAMPLED_SHARE = 0.8


def _agreement(
    run: tuple[str, int], fitted: Clusterer, rows: Features, engine: Engine | None = None
) -> float:
    kind, seed = run
    other = fitted.with_parameters(random_state=seed) if kind == "seeds" else fitted.with_parameters()
    seen = rows if kind == "seeds" else where(rows, draws(rows["key"], seed) < RESAMPLED_SHARE)
    try:
        other.fit(Shards.of(seen, engine))
    except InputError:
        return 0.0  # the partition cannot even be made from these rows
    return adjusted_rand(*(model.predict(np.asarray(rows["X"])) for model in (fitted, other)))


def stability(
    engine: Engine,
    estimators: Sequence[Clusterer],
    samples: Sequence[KwhRows],
    sizes: np.ndarray,
    shaping: Shaping,
    runs: int,
) -> dict[str, float]:
    """Return the mean adjusted Rand index between each bin's fit and its refits, weighted by size."""
    by_bin = []
    for fitted, sample in zip(estimators, samples, strict=True):
        rows = Features(key=sample["key"], X=shaping(sample["kwh"]))
        refits = [
            (kind, (cast(int, fitted.random_state) + i + 1) % 2**32)
            for kind in ("seeds", "resamples")
            for i in range(runs)
        ]
        if fitted.fits_in_a_task:
            found = engine.tasks(_agreement, refits, fitted, rows, on_device=True)
        else:
            found = [_agreement(refit, fitted, rows, engine) for refit in refits]
        by_bin.append(np.reshape(found, (2, runs)).mean(axis=1))
    seeds, resamples = np.average(by_bin, axis=0, weights=sizes)
    return {"stability_seeds": seeds, "stability_resamples": resamples}
