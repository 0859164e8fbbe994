"""A new library in place of an old one: where to start, and which patterns keep their numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy

from gpujobs.clustering.base import Clusterer
from gpujobs.clustering.kmeans import KMeans
from gpujobs.compute.kernels import nearest
from gpujobs.compute.sampling import sample
from gpujobs.errors import InputError
from gpujobs.library.binning import Binned
from gpujobs.library.model import Library, RowLabels
from gpujobs.library.naming import with_names
from gpujobs.library.result import ClusteringResult
from gpujobs.profiles.rows import Rows
from gpujobs.storage.columns import kwh_rows

MIN_OVERLAP = 0.25  # shared rows over the rows of either
START_ROWS = 20_000
START_TRIALS = 32


@dataclass(frozen=True)
class PatternMatch:
    outcome: ClusteringResult  # renumbered
    overlap: dict[int, float]  # of each number that is kept
    new: dict[int, str]
    vanished: dict[int, str]


def check_same_rows(previous: Library, rows: Rows) -> None:
    """Raise InputError unless these rows have the same columns and level as the earlier library's."""
    old = previous.preparation
    new = rows.preparation
    for key, a, b in (
        ("interval", previous.interval, rows.interval),
        ("level", old.level, new.level),
        ("period", old.period, new.period),
        ("days", len(old.joined), len(new.joined)),
    ):
        if a != b:
            raise InputError(
                f"previous= has {key}={getattr(old, key) if key == 'days' else a}, so its patterns "
                "cannot be matched to these. Use the same."
            )


def warm_start(previous: Library, method: Clusterer, ks: list[int], binned: Binned, seed: int) -> Clusterer:
    """Return the method with the earlier centres as its start, where it takes one.

    A larger k adds greedy new ones.
    """
    shaping = binned.rows.preparation.shaping
    plain = len(ks) == 1 and binned.binning.kind == previous.binning.kind == "none"
    if not plain or "init" not in method.get_params() or shaping != previous.preparation.shaping:
        return method
    centres = previous.learned["centroids"][: ks[0]]
    rng = np.random.default_rng(seed)
    X = shaping(sample(binned.shards.map_columns(kwh_rows), START_ROWS, seed)["kwh"])
    if binned.rows.preparation.zeros == "separate":
        X = X[X.any(axis=1)]
    while len(centres) < ks[0]:
        squared = nearest(X, centres).squared.astype(float)
        if not squared.any():
            return method
        trials = X[rng.choice(len(X), START_TRIALS, p=squared / squared.sum())]
        centres = np.vstack(
            [centres, min(trials, key=lambda row: np.minimum(squared, nearest(X, row[None]).squared).sum())]
        )
    if isinstance(method, KMeans):
        return method.with_parameters(init=centres, sample_first=True)
    return method.with_parameters(init=centres)


def _overlaps(shard: RowLabels, old: int, new: int) -> np.ndarray:
    cell = (shard["earlier"] + 1) * (new + 1) + shard["cluster"] + 1
    return np.bincount(cell, minlength=(old + 1) * (new + 1)).reshape(old + 1, new + 1)[1:, 1:]


def match_patterns(previous: Library, outcome: ClusteringResult, names: Mapping[int, str]) -> PatternMatch:
    """Carry the earlier numbers over, with the user's earlier names and any new `names`.

    Both libraries label the new rows, and patterns are paired by those they share.
    """
    library = outcome.library
    shared = outcome.labels.sum(_overlaps, previous.k, library.k)
    overlap = shared / np.maximum(shared.sum(axis=0) + shared.sum(axis=1, keepdims=True) - shared, 1)
    pairs = [
        pair
        for pair in zip(
            *scipy.optimize.linear_sum_assignment(-overlap * (overlap >= MIN_OVERLAP)), strict=True
        )
        if overlap[pair] >= MIN_OVERLAP
    ]
    numbers = np.full(library.k, -1)
    unused = previous.learned["next_number"]
    for old, new in pairs:
        numbers[new] = previous.numbers[old]
    fresh = np.flatnonzero(numbers < 0)
    numbers[fresh] = unused + np.arange(len(fresh))
    library = replace(
        library, numbers=numbers, learned=library.learned | {"next_number": unused + len(fresh)}
    )
    patterns = replace(outcome.patterns, numbers=np.append(numbers, -1))
    outcome = with_names(replace(outcome, library=library, patterns=patterns), names, previous)
    return PatternMatch(
        outcome,
        {int(numbers[new]): float(overlap[old, new]) for old, new in pairs},
        {int(numbers[new]): outcome.patterns.names[new] for new in fresh},
        {
            int(number): name
            for number, name in zip(previous.numbers, previous.learned["names"], strict=True)
            if number not in numbers
        },
    )
