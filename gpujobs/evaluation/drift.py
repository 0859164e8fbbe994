"""How well rows fit a library, against how well its own rows did."""

from typing import Any

import numpy as np

from gpujobs.compute.arrays import row_squares
from gpujobs.compute.sampling import sample
from gpujobs.compute.shards import Shard, Shards
from gpujobs.evaluation.moments import offsets

SAMPLE_ROWS, FAR_SHARE = 50_000, 0.05
STALE_RATIO, STALE_FAR_SHARE = 1.15, 0.10


def _squared_errors(labelled: Shards, centroids: np.ndarray, seed: int) -> np.ndarray:
    rows: Shard = sample(labelled, SAMPLE_ROWS, seed, ["X", "cluster"])
    return row_squares(offsets(rows["X"], rows["cluster"], centroids))[rows["cluster"] >= 0]


def own_fit(labelled: Shards, centroids: np.ndarray, seed: int) -> dict[str, Any]:
    errors = np.append(_squared_errors(labelled, centroids, seed), 0)
    return {
        "centroids": centroids,
        "mean_squared_error": errors.mean(),
        "far_beyond": np.quantile(errors, 1 - FAR_SHARE),
    }


def drift(labelled: Shards, learned: dict[str, Any], sizes: np.ndarray, seed: int) -> dict[str, Any]:
    errors = _squared_errors(labelled, learned["centroids"], seed)
    if not len(errors):
        return {"error_ratio": np.nan, "far_share": np.nan, "share_moved": np.nan, "recluster": False}
    ratio = (errors.mean() + 1e-12) / (learned["mean_squared_error"] + 1e-12)
    far = np.mean(errors > learned["far_beyond"])
    moved = np.abs(sizes / sizes.sum() - learned["sizes"] / learned["sizes"].sum()).sum() / 2
    return {
        "error_ratio": ratio,
        "far_share": far,
        "share_moved": moved,
        "recluster": bool(ratio > STALE_RATIO or far > STALE_FAR_SHARE),
    }
