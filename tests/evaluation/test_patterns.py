"""What is said of patterns from their mean days."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from gpujobs.compute.shards import Shards, numbered
from gpujobs.evaluation.discrimination import cosine_similarities
from gpujobs.evaluation.moments import moments
from gpujobs.evaluation.patterns import Patterns


def patterns(means, kwh=None):
    return Patterns(None, None, means, None, None, kwh, [], None, None)


def test_a_spike_is_narrow_and_needs_slots_short_enough_to_show_it():
    means = np.ones((4, 48))
    means[0, 20] = 2
    means[1, 14:28] = 5
    means[2, 20] = 1.7
    assert patterns(means).spikes(30).tolist() == [True, False, False]
    assert not patterns(means[:, ::4]).spikes(120).any()


def test_energy_shares_count_each_day_once_and_add_up_to_one():
    by_weekday = np.outer([30, 10, 0], np.ones(7))
    by_month = np.outer([30, 10, 0], np.full(12, 7 / 12))
    assert_allclose(patterns(None, np.hstack([by_weekday, by_month])).energy_shares, [0.75, 0.25, 0])


def test_cosines_between_centroids_are_scipys():
    X = np.random.default_rng(0).random((4, 6), "f4")
    found = moments(Shards.of({**numbered(X), "cluster": np.arange(4, dtype=np.int32)}), 4)
    assert_allclose(cosine_similarities([found]), 1 - pdist(X, "cosine"), rtol=1e-5)
