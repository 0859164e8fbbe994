"""How well segments hold for meters and weeks that they were not made from."""

from itertools import product
from typing import TypedDict

import numpy as np
import scipy

from gpujobs.clustering.base import Clusterer
from gpujobs.clustering.kmeans import KMeans
from gpujobs.compute.columns import Features
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.kernels.sums import group_counts, group_sums
from gpujobs.compute.sampling import draws
from gpujobs.compute.shards import Shards
from gpujobs.errors import InputError
from gpujobs.evaluation.agreement import adjusted_rand
from gpujobs.profiles.meter_sample import MeterSample, mean_days
from gpujobs.profiles.normalise import Shaping, normalise

FOLDS = 5
REPEATS_BELOW = 1000  # meters, since few give noisy folds
REPEATS = 4
HALVING_SWAPS = 30
ROUNDING = 1e-5  # an error of one shape that float32 alone can make


class HeldOut(TypedDict):
    meters: int
    agreement: float  # the adjusted Rand index of the segments from odd and from even weeks
    kept_share: float  # of customers with the same segment in both
    halves_share: float  # of customers that fits on two halves of the meters give the same segment
    gain: float  # the cut in the absolute error of even weeks' shapes, against one average shape
    reason: str  # why there are no figures, if there are none


def _fold(
    fold: tuple[int, int], method: Clusterer, keys: np.ndarray, kwh: np.ndarray, shaping: Shaping
) -> np.ndarray:
    seed, number = fold
    hidden = np.argsort(np.argsort(draws(keys, seed))) % FOLDS == number
    kwh = kwh[::-1] if (seed + number) % 2 else kwh  # which weeks are odd is an accident of the calendar
    odd, even = map(shaping, kwh)
    shapes = [normalise(half, "l1") for half in kwh]
    try:
        fitted = method.with_parameters().fit(Shards.of(Features(key=keys[~hidden], X=odd[~hidden])))
    except InputError:
        return np.full(4, np.nan)
    fitted_labels, first, second = (
        fitted.label_rows(X)["cluster"] for X in (odd[~hidden], odd[hidden], even[hidden])
    )
    k = len(fitted.cluster_centers_)
    average = shapes[0][~hidden].mean(axis=0)
    sizes = group_counts(fitted_labels, k)[:, None]
    typical = np.where(
        sizes, group_sums(shapes[0][~hidden], fitted_labels, k) / np.maximum(sizes, 1), average
    )
    errors = [np.abs(shapes[1][hidden] - guess).sum() for guess in (typical[first], average)]
    return np.array([adjusted_rand(first, second), np.mean(first == second), *errors])


def _halving(seed: int, method: Clusterer, keys: np.ndarray, X: np.ndarray) -> float:
    """Return the share of the meters on which the segments of two random halves of them agree."""
    is_first = np.argsort(np.argsort(draws(keys, seed))) % 2 == 0
    labels = []
    for half in (is_first, ~is_first):
        try:
            fitted = method.with_parameters().fit(Shards.of(Features(key=keys[half], X=X[half])))
        except InputError:
            return np.nan
        labels.append(fitted.label_rows(X)["cluster"])
    shared = np.zeros((labels[0].max() + 1, labels[1].max() + 1))
    np.add.at(shared, tuple(labels), 1)
    return shared[scipy.optimize.linear_sum_assignment(-shared)].sum() / len(keys)


def _with_swaps(method: Clusterer, most: int) -> Clusterer:
    """Return a method that makes at most this many swaps, so that many fits stay quick."""
    if isinstance(method, KMeans) and method.swaps:
        return method.with_parameters(swaps=min(method.swaps, most))
    return method


def held_out(engine: Engine, halves: MeterSample, method: Clusterer, shaping: Shaping, seed: int) -> HeldOut:
    """Fit on the odd weeks of four fifths of the meters, and assign each other meter from both its halves."""
    keys, kwh = mean_days(halves)
    found = HeldOut(
        meters=len(keys), agreement=np.nan, kept_share=np.nan, halves_share=np.nan, gain=np.nan, reason=""
    )
    least = max(3 * FOLDS, 2 * method.n_clusters)
    if len(keys) < least:
        return found | {
            "reason": (
                f"that needs {least} meters with readings in two neighbouring weeks, and there are "
                f"{len(keys)}"
            )
        }
    repeats = 1
    if len(keys) < REPEATS_BELOW and method.fits_in_a_task:
        repeats = REPEATS
    folds = list(product(range(seed, seed + repeats), range(FOLDS)))
    results = np.array(engine.tasks(_fold, folds, _with_swaps(method, 0), keys, kwh, shaping))
    if np.isnan(results).any():
        return found | {
            "reason": f"four fifths of the meters cannot be cut into {method.n_clusters} segments"
        }
    agreement, kept, error, plain = results.mean(axis=0)
    seeds = range(seed, seed + max(repeats, 2))
    shares = engine.tasks(
        _halving, seeds, _with_swaps(method, HALVING_SWAPS), keys, shaping(kwh.mean(axis=0))
    )
    return found | {
        "agreement": agreement,
        "kept_share": kept,
        "halves_share": float(np.mean(shares)),
        "gain": 1 - error / plain if plain > ROUNDING * len(keys) else 0.0,
    }
