"""Hartigan's moves and the search by swaps, against trying everything."""

from itertools import product

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from gpujobs import InputError, KMeans


def inertia(X, labels):
    return sum(((X[labels == c] - X[labels == c].mean(axis=0)) ** 2).sum() for c in set(labels))


@pytest.mark.parametrize("seed", range(3))
def test_swaps_find_the_best_of_all_partitions(seed):
    X = np.random.default_rng(seed).normal(size=(8, 2)).astype("f4")
    least = min(inertia(X, np.array([0, *rest])) for rest in product(range(3), repeat=7))
    assert KMeans(3, swaps=50, random_state=seed).fit(X).inertia_ == pytest.approx(least, rel=1e-4)


def test_seeds_agree_on_a_continuum_where_restarts_do_not():
    X = np.random.default_rng(0).standard_t(4, (250, 6)).astype("f4")
    searched, restarted = (
        adjusted_rand_score(*(KMeans(6, swaps=swaps, random_state=seed).fit(X).labels_ for seed in (1, 2)))
        for swaps in (300, 0)
    )
    assert searched > 0.95 and restarted < 0.8


def test_weights_are_not_ignored():
    with pytest.raises(InputError, match="sample_weight"):
        KMeans(2, swaps=5).fit(np.eye(4), sample_weight=[1, 2, 3, 4])
