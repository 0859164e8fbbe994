"""How well rows fit a library, against how well its own rows did."""

from typing import TypedDict

import numpy as np

from gpujobs.compute.arrays import row_squares
from gpujobs.compute.columns import Clustered
from gpujobs.evaluation.moments import offsets

SAMPLE_ROWS = 50_000
FAR_SHARE = 0.05
STALE_RATIO = 1.15
STALE_FAR_SHARE = 0.10
CHANCE_DEVIATIONS = 2
FEWEST_ROWS = 10


class BaselineFit(TypedDict):
    centroids: np.ndarray
    mean_squared_error: float
    far_beyond: float  # the squared error that FAR_SHARE of its rows exceed


class Drift(TypedDict):
    error_ratio: float
    far_share: float
    share_moved: float
    recluster: bool


def _squared_errors(sample: Clustered, centroids: np.ndarray) -> np.ndarray:
    return row_squares(offsets(sample["X"], sample["cluster"], centroids))[sample["cluster"] >= 0]


def baseline_fit(sample: Clustered, centroids: np.ndarray) -> BaselineFit:
    """Measure how closely a sample of a library's own rows lies to their centroids."""
    errors = np.append(_squared_errors(sample, centroids), 0)
    return {
        "centroids": centroids,
        "mean_squared_error": errors.mean(),
        "far_beyond": np.quantile(errors, 1 - FAR_SHARE),
    }


def drift(sample: Clustered, learned: BaselineFit, own_sizes: np.ndarray, sizes: np.ndarray) -> Drift:
    """Compare the fit of a sample of new rows with the library's own, and say whether to recluster."""
    errors = _squared_errors(sample, learned["centroids"])
    if not len(errors):
        return {"error_ratio": np.nan, "far_share": np.nan, "share_moved": np.nan, "recluster": False}
    ratio = (errors.mean() + 1e-12) / (learned["mean_squared_error"] + 1e-12)
    far = float(np.mean(errors > learned["far_beyond"]))
    moved = np.abs(sizes / sizes.sum() - own_sizes / own_sizes.sum()).sum() / 2
    # Each limit must be passed by more than chance would in a sample of this size.
    margin = CHANCE_DEVIATIONS / np.sqrt(len(errors))
    worse = ratio - margin * errors.std() / (learned["mean_squared_error"] + 1e-12) > STALE_RATIO
    farther = far - margin * np.sqrt(STALE_FAR_SHARE * (1 - STALE_FAR_SHARE)) > STALE_FAR_SHARE
    return {
        "error_ratio": ratio,
        "far_share": far,
        "share_moved": moved,
        "recluster": bool(len(errors) >= FEWEST_ROWS and (worse or farther)),
    }
