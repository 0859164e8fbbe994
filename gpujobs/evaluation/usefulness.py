"""The usefulness measures of Toussaint and Moodley (2020, section 4.2), computed on the shards."""

import numpy as np

from gpujobs.compute.arrays import Array, clip, look_up, namespace, on_device_of, row_sums
from gpujobs.compute.columns import Features
from gpujobs.compute.kernels import group_counts, group_sums
from gpujobs.compute.sampling import sample
from gpujobs.compute.shards import Shards
from gpujobs.evaluation.agreement import entropy
from gpujobs.evaluation.patterns import Labelled, PatternSums
from gpujobs.storage.columns import KwhRows

ERRORS = ("mape", "mdape", "mdlq", "mdsyma")
THRESHOLD_DAYS_A_METER = 0.05 * 14
PERCENTILE_ROWS = 100_000
# Medians come from histograms of asinh(value / UNIT), whose bins are 0.7% of the value wide.
BINS = 2048
UNIT = 0.1
REACH = 7.0


def _demands(kwh: Array) -> list[Array]:
    """Total and peak."""
    xp = namespace(kwh)
    return [row_sums(kwh), xp.astype(xp.max(kwh, axis=1), xp.float64)]


def _demand_columns(shard: KwhRows) -> Features:
    return {"key": shard["key"], "X": namespace(shard["kwh"]).stack(_demands(shard["kwh"]), axis=1)}


def _counts(cluster: Array, bins: Array, k: int, n_bins: int) -> np.ndarray:
    return group_counts(cluster * n_bins + namespace(bins).astype(bins, cluster.dtype), k * n_bins).reshape(
        k, n_bins
    )


def _histogram(cluster: Array, values: Array, k: int) -> np.ndarray:
    xp = namespace(values)
    return _counts(
        cluster, clip((xp.asinh(values / UNIT) / REACH + 1) * (BINS / 2), 0.0, BINS - 1.0), k, BINS
    )


def _medians(histograms: np.ndarray) -> np.ndarray:
    cumulative = histograms.cumsum(axis=1)
    middles = []
    n = cumulative[:, -1:]
    rows = np.arange(len(histograms))
    for rank in ((n - 1) // 2, n // 2):
        place = (cumulative > rank).argmax(axis=1)
        within = 1 - (cumulative[rows, place] - rank[:, 0] - 0.5) / np.maximum(histograms[rows, place], 1)
        middles.append(UNIT * np.sinh(((place + within) / (BINS / 2) - 1) * REACH))
    return np.where(n[:, 0] > 0, np.mean(middles, axis=0), np.nan)


def _sums(shard: Labelled, means: np.ndarray, edges: np.ndarray) -> dict[str, np.ndarray]:
    kwh = shard["kwh"]
    cluster = shard["cluster"]
    k = len(means)
    xp = namespace(kwh)
    total, peak = _demands(kwh)
    position = xp.maximum(cluster, 0)
    shared = (kwh > xp.astype(peak, xp.float32)[:, None] / 2) & look_up(
        means > means.max(axis=1, keepdims=True) / 2, position
    )
    sums = {"shared_peaks": group_sums(xp.astype(xp.count_nonzero(shared, axis=1), xp.float64), cluster, k)}
    sums["zeros"] = group_counts(xp.where((total == 0) & (peak == 0), cluster, -1), k)
    for name, actual, typical, cuts in zip(
        ("total", "peak"), (total, peak), _demands(means), edges.T, strict=True
    ):
        expected = look_up(typical, position)
        usable = (actual > 0) & (expected > 0)
        ratio = xp.where(usable, expected, 1.0) / xp.where(usable, actual, 1.0)
        counted = xp.where(usable, cluster, -1)
        error = xp.abs(ratio - 1)
        log_ratio = xp.log(ratio)
        sums[f"{name}_errors"] = group_sums(error, counted, k)
        sums[f"{name}_histograms"] = np.stack(
            [_histogram(counted, v, k) for v in (error, log_ratio, xp.abs(log_ratio))]
        )
        sums[f"{name}_percentiles"] = _counts(
            cluster, xp.searchsorted(on_device_of(kwh, cuts), actual), k, 100
        )
    return sums


def usefulness(
    labelled: Shards[Labelled], patterns: PatternSums, threshold: float, seed: int, share: float = 1.0
) -> dict[str, float]:
    """Return each measure's mean, weighted by size, over the clusters that cover more than `threshold` days.

    The rows may be a sample, with this `share` of all.
    """
    means = patterns.means[:-1]
    sizes = patterns.sizes[:-1]
    days = patterns.days[:-1]
    demands = sample(labelled.map_columns(_demand_columns), PERCENTILE_ROWS, seed)["X"]
    sums = labelled.sum(_sums, means, np.percentile(demands, np.arange(1, 100), axis=0))
    large = days[:, :7].sum(axis=1) > threshold * share
    peaks = (means > means.max(axis=1, keepdims=True) / 2).sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_cluster = {
            "peak_coincidence": np.where(peaks > 0, sums["shared_peaks"] / sizes / peaks, np.nan),
            "weekday_entropy": entropy(days[:, :7]),
            "month_entropy": entropy(days[:, 7:]),
        }
        for name in ("total", "peak"):
            error, log_ratio, size = map(_medians, sums[f"{name}_histograms"])
            mean_error = sums[f"{name}_errors"] / sums[f"{name}_histograms"][0].sum(axis=1)
            values = 100 * mean_error, 100 * error, log_ratio, 100 * np.expm1(size)
            by_cluster |= {f"{name}_{measure}": value for measure, value in zip(ERRORS, values, strict=True)}
            by_cluster[f"{name}_entropy"] = entropy(sums[f"{name}_percentiles"])
    return {name: _weighted_mean(values, sizes * large) for name, values in by_cluster.items()} | {
        "threshold": threshold,
        "threshold_ratio": float(large[sizes > 0].mean()),
        "zero_profile": _zero_profile(sums["zeros"], patterns),
        "rows_without_demand_error": int(patterns.sizes.sum() - sums["total_histograms"][0].sum()),
    }


def _weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    counted = np.isfinite(values) & (weights > 0)
    if counted.any():
        return float(np.average(values[counted], weights=weights[counted]))
    return np.nan


def _zero_profile(zeros: np.ndarray, patterns: PatternSums) -> float:
    """Return whether the all-zero rows have a pattern of their own, or one below 1% of the mean use.

    The answer is 1 or 0, and NaN if there are no such rows.
    """
    if patterns.sizes[-1] or not zeros.any():
        return 1.0 if patterns.sizes[-1] else np.nan
    energy = np.abs(patterns.means).sum(axis=1)
    return float(energy[zeros.argmax()] <= 0.01 * np.average(energy, weights=patterns.sizes))
