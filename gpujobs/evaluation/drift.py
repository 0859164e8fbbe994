"""How well rows fit a library, against how well its own rows did."""

from typing import NotRequired, TypedDict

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
NOISE_MARGIN = 1.5  # a spell also lacks other seasons; chosen on 14 to 90 days of London homes


class BaselineFit(TypedDict):
    centroids: np.ndarray
    mean_squared_error: float
    far_beyond: float  # the squared error that FAR_SHARE of its rows exceed
    noise: NotRequired[float]  # the mean of its rows' noise, or 0 if that was not measured


class NoisyRows(Clustered):
    noise: np.ndarray  # the squared error that comes from averaging few days; NaN if it is unknown


class Drift(TypedDict):
    error_ratio: float
    error_ratio_less_noise: float
    far_share: float
    share_moved: float
    recluster: bool


def _squared_errors(sample: Clustered, centroids: np.ndarray) -> np.ndarray:
    return row_squares(offsets(sample["X"], sample["cluster"], centroids))[sample["cluster"] >= 0]


def _mean_noise(sample: NoisyRows) -> float:
    noise = sample["noise"][(sample["cluster"] >= 0) & ~np.isnan(sample["noise"])]
    return float(noise.sum() / max(len(noise), 1))


def baseline_fit(sample: NoisyRows, centroids: np.ndarray) -> BaselineFit:
    """Measure how closely a sample of a library's own rows lies to their centroids."""
    errors = np.append(_squared_errors(sample, centroids), 0)
    return {
        "centroids": centroids,
        "mean_squared_error": errors.mean(),
        "noise": _mean_noise(sample),
        "far_beyond": np.quantile(errors, 1 - FAR_SHARE),
    }


def drift(sample: NoisyRows, learned: BaselineFit, own_sizes: np.ndarray, sizes: np.ndarray) -> Drift:
    """Compare the fit of a sample of new rows with the library's own, and say whether to recluster.

    The mean of a short spell of days is noisier than the library's rows were, and that part is not counted.
    """
    errors = _squared_errors(sample, learned["centroids"])
    found = Drift(
        error_ratio=np.nan,
        error_ratio_less_noise=np.nan,
        far_share=np.nan,
        share_moved=np.nan,
        recluster=False,
    )
    if not len(errors):
        return found
    own_error = learned["mean_squared_error"] + 1e-12
    found["error_ratio"] = (errors.mean() + 1e-12) / own_error
    found["share_moved"] = np.abs(sizes / sizes.sum() - own_sizes / own_sizes.sum()).sum() / 2
    extra_share = max(1 - learned.get("noise", 0) / (_mean_noise(sample) + 1e-12), 0)
    allowance = NOISE_MARGIN * extra_share * sample["noise"][sample["cluster"] >= 0]
    is_known = ~np.isnan(allowance)
    if not is_known.any():
        return found
    is_far = errors > learned["far_beyond"] * (1 + allowance / own_error)
    far = float(is_far[is_known].mean())
    errors = (errors - allowance)[is_known]
    ratio = (max(errors.mean(), 0) + 1e-12) / own_error
    # Each limit must be passed by more than chance would in a sample of this size.
    margin = CHANCE_DEVIATIONS / np.sqrt(len(errors))
    worse = ratio - margin * errors.std() / own_error > STALE_RATIO
    farther = far - margin * np.sqrt(STALE_FAR_SHARE * (1 - STALE_FAR_SHARE)) > STALE_FAR_SHARE
    recluster = bool(len(errors) >= FEWEST_ROWS and (worse or farther))
    return found | {"error_ratio_less_noise": ratio, "far_share": far, "recluster": recluster}
