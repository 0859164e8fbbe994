"""How well segments hold for meters and weeks that they were not fitted on, and the k that this suggests."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
import scipy

from gpujobs.clustering.base import Clusterer, host_clusters
from gpujobs.clustering.kmeans import SAMPLE_EFFORTS, SEGMENT_SWAPS, KMeans
from gpujobs.compute.columns import Features
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.kernels.sums import group_counts, group_sums
from gpujobs.compute.sampling import draws
from gpujobs.compute.shards import Shards, where
from gpujobs.errors import InputError
from gpujobs.evaluation.agreement import adjusted_rand
from gpujobs.library.fitting import BinSweep
from gpujobs.library.sweep import MAX_BATCH, fit_together
from gpujobs.profiles.meter_sample import MeterSample, mean_days
from gpujobs.profiles.normalise import Shaping, normalise

CHOICES = ("held_out", "index")
DEFAULT_K = 8
FOLDS = 5
REPEATS_BELOW = 1000  # meters, since few give noisy folds
REPEATS = 4
HALVING_SWAPS = 30
ROUNDING = 1e-5  # an error of one shape that float32 alone can make
ENOUGH_OF_BEST = 0.9  # of the best gain; this chose k from 6 to 10 on four sets of homes and buildings
MIN_GAIN = 0.02  # below this, segments predict nothing
ALL_WEEKS = 2  # the table of mean days that follows those of the odd and the even weeks


class HeldOut(TypedDict):
    meters: int
    agreement: float  # the adjusted Rand index of the segments from odd and from even weeks
    kept_share: float  # of customers with the same segment in both
    halves_share: float  # of customers that fits on two halves of the meters give the same segment
    gain: float  # the cut in the absolute error of even weeks' shapes, against one average shape
    reason: str  # why there are no figures, if there are none


class _Split(NamedTuple):
    """The meters and the weeks that one refit sees."""

    seed: int
    parts: int  # into which the meters are cut
    hidden_part: int
    weeks: tuple[int, ...]  # the tables to label, of which the first is fitted

    def hidden(self, keys: np.ndarray) -> np.ndarray:
        """Mark the meters that are not fitted."""
        return np.argsort(np.argsort(draws(keys, self.seed))) % self.parts == self.hidden_part


Labels = list[np.ndarray] | None  # of each table of a split; None if the fit was impossible


def _refit(batch: Sequence[tuple[Clusterer, _Split]], tables: Sequence[Features]) -> list[Labels]:
    fits = []
    for method, split in batch:
        rows = tables[split.weeks[0]]
        fits.append((method.with_parameters(), Shards.of(where(rows, ~split.hidden(rows["key"])))))
    try:
        fit_together(fits)
    except InputError:
        if len(batch) == 1:
            return [None]
        return [_refit([one], tables)[0] for one in batch]
    return [
        [host_clusters(fitted.predict(Shards.shared(tables[week]))) for week in split.weeks]
        for (fitted, _), (_, split) in zip(fits, batch, strict=True)
    ]


def _refit_all(
    engine: Engine, methods: Sequence[Clusterer], splits: Sequence[_Split], tables: Sequence[Features]
) -> list[list[Labels]]:
    """Fit every method to every split side by side. A GPU takes many fits in each launch."""
    batches = engine.batches(list(product(methods, splits)), MAX_BATCH if methods[0].fits_in_batches else 1)
    results = engine.tasks(_refit, batches, tables, on_device=methods[0].fits_in_a_task)
    labels = [one for some in results for one in some]
    return [labels[start : start + len(splits)] for start in range(0, len(labels), len(splits))]


def _score_fold(split: _Split, labels: Labels, keys: np.ndarray, shapes: Sequence[np.ndarray]) -> np.ndarray:
    """Return the agreement, the share that is kept, and the errors with and without segments."""
    if labels is None:
        return np.full(4, np.nan)
    hidden = split.hidden(keys)
    known, unknown = shapes[split.weeks[0]][~hidden], shapes[split.weeks[1]][hidden]
    fitted, first, second = labels[0][~hidden], labels[0][hidden], labels[1][hidden]
    k = labels[0].max() + 1
    average = known.mean(axis=0)
    sizes = group_counts(fitted, k)[:, None]
    typical = np.where(sizes, group_sums(known, fitted, k) / np.maximum(sizes, 1), average)
    errors = [np.abs(unknown - guess).sum() for guess in (typical[first], average)]
    return np.array([adjusted_rand(first, second), np.mean(first == second), *errors])


def _shared(first: Labels, second: Labels) -> float:
    """Return the share of the meters on which two partitions agree, once their segments are paired."""
    if first is None or second is None:
        return np.nan
    shared = np.zeros((first[0].max() + 1, second[0].max() + 1))
    np.add.at(shared, (first[0], second[0]), 1)
    return shared[scipy.optimize.linear_sum_assignment(-shared)].sum() / len(first[0])


def searching(method: Clusterer, fits: int = 1) -> Clusterer:
    """Return k-means with the search for segments, whose swaps so many fits share. Others stay the same."""
    if isinstance(method, KMeans) and method.swaps is None and method.effort not in SAMPLE_EFFORTS:
        return method.with_parameters(swaps=max(SEGMENT_SWAPS // fits, HALVING_SWAPS))
    return method


def _with_swaps(methods: Sequence[Clusterer], most: int) -> list[Clusterer]:
    """Limit the swaps of k-means, so that many fits stay quick."""
    limited = []
    for method in methods:
        if isinstance(method, KMeans) and method.swaps:
            method = method.with_parameters(swaps=min(method.swaps, most))
        limited.append(method)
    return limited


def _meters_needed(k: int) -> int:
    return max(3 * FOLDS, 2 * k)


def _untested(meters: int, reason: str) -> HeldOut:
    return HeldOut(
        meters=meters, agreement=np.nan, kept_share=np.nan, halves_share=np.nan, gain=np.nan, reason=reason
    )


def held_out(
    engine: Engine,
    halves: MeterSample,
    method: Clusterer,
    ks: Sequence[int],
    shaping: Shaping,
    seed: int,
    with_halving: bool = True,
) -> dict[int, HeldOut]:
    """Test each k: fit the odd weeks of four fifths of the meters, and assign the others from both halves."""
    keys, kwh = mean_days(halves)
    lacking = "that needs {} meters with readings in two neighbouring weeks, and there are {}"
    found = {k: _untested(len(keys), lacking.format(_meters_needed(k), len(keys))) for k in ks}
    methods = [method.with_parameters(n_clusters=k) for k in ks if len(keys) >= _meters_needed(k)]
    if not methods:
        return found
    repeats = 1
    if len(keys) < REPEATS_BELOW and method.fits_in_a_task:
        repeats = REPEATS
    tables = [Features(key=keys, X=shaping(weeks)) for weeks in (*kwh, kwh.mean(axis=0))]
    shapes = [normalise(weeks, "l1") for weeks in kwh]
    # Which weeks are odd is an accident of the calendar, so the two kinds swap roles from fold to fold.
    folds = [
        _Split(draw, FOLDS, fold, ((draw + fold) % 2, (draw + fold + 1) % 2))
        for draw, fold in product(range(seed, seed + repeats), range(FOLDS))
    ]
    for each, refits in zip(methods, _refit_all(engine, _with_swaps(methods, 0), folds, tables), strict=True):
        scores = [_score_fold(*fold, keys, shapes) for fold in zip(folds, refits, strict=True)]
        agreement, kept, error, plain_error = np.mean(scores, axis=0)
        k = each.n_clusters
        if np.isnan(error):
            found[k]["reason"] = f"four fifths of the meters cannot be cut into {k} segments"
            continue
        gain = 0.0
        if plain_error > ROUNDING * len(keys):
            gain = 1 - error / plain_error
        found[k] |= {"agreement": agreement, "kept_share": kept, "gain": gain, "reason": ""}
    if with_halving:
        seeds = range(seed, seed + max(repeats, 2))
        splits = [_Split(draw, 2, half, (ALL_WEEKS,)) for draw, half in product(seeds, (1, 0))]
        halvings = _refit_all(engine, _with_swaps(methods, HALVING_SWAPS), splits, tables)
        for each, refits in zip(methods, halvings, strict=True):
            shares = list(map(_shared, refits[::2], refits[1::2]))
            found[each.n_clusters]["halves_share"] = float(np.mean(shares))
    return found


def scores_of(tests: Mapping[int, HeldOut]) -> pd.DataFrame:
    """Return one row per k, which is also its label."""
    scores = pd.DataFrame.from_dict(tests, orient="index").rename(columns={"halves_share": "stability"})
    return scores.assign(k=scores.index)[["k", "gain", "agreement", "stability"]]


def k_choice(tests: Mapping[int, HeldOut], sweep: BinSweep, sizes: np.ndarray) -> pd.DataFrame:
    """Return the rows of k_choice.csv. `sizes` are those of the final segments."""
    smallest = {}
    for trial in sweep.trials:
        sampled = trial.validity.moments.sizes
        smallest[trial.k] = round(sampled[sampled > 0].min() * sizes.sum() / sampled.sum())
    smallest[sweep.chosen.k] = sizes.min()
    table = scores_of(tests)
    return table.assign(smallest=pd.Series(smallest, dtype="Int64"), chosen=table["k"] == sweep.chosen.k)


def by_held_out(scores: pd.DataFrame) -> list[int]:
    """Rank the labels of rows that have `k` and `gain`. The list is empty if no row gains anything.

    Those that come near the best gain are first, from the smallest k. The others follow by their gain.
    """
    best = scores["gain"].max()
    if not best >= MIN_GAIN:
        return []
    by_gain = scores.dropna(subset="gain").sort_values("gain", ascending=False, kind="stable")
    is_enough = by_gain["gain"] >= ENOUGH_OF_BEST * best
    return [*by_gain[is_enough].sort_values("k", kind="stable").index, *by_gain[~is_enough].index]
