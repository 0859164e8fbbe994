import naive
import numpy as np
import pandas as pd
import pytest
from helpers import blobs, labels, read_json, run, slots
from sklearn import metrics, preprocessing
from sklearn.metrics import davies_bouldin_score, silhouette_samples, silhouette_score

from gpujobs import InputError, validity_indices
from gpujobs.compute.shards import Shards, numbered
from gpujobs.evaluation.validity import combined_index, interim_score, validity


@pytest.mark.parametrize("seed", range(4))
def test_all_twelve_equal_their_definitions(seed):
    X, labels = blobs(200, width=5 + 7 * seed, k=2 + seed, seed=seed, spread=2)
    labels[0] = -7  # a cluster of one row, with an odd name
    expected = naive.indices(X, labels) | {
        "silhouette": silhouette_score(X, labels),
        "dbi": davies_bouldin_score(X, labels),
    }
    assert validity_indices(X, labels) == pytest.approx(expected, rel=1e-4)


def test_a_far_origin_costs_no_precision():
    X, labels = blobs()
    assert validity_indices(X.astype(float) + 1e6, labels) == pytest.approx(
        validity_indices(X, labels), rel=1e-4
    )


def test_sampled_indices_are_weighted_back_and_the_error_is_honest():
    X, labels = blobs(6000, spread=2.5)
    X[:60], labels[:60] = X[:60] / 10 + 40, 4  # 1% of the rows, but 8% of the sample
    exact, shards = validity_indices(X, labels), Shards.of(numbered(X) | {"cluster": labels.astype("i4")})
    samples = [validity(shards, 5, 600, seed) for seed in range(20)]
    misses = np.array([s["silhouette"] - exact["silhouette"] for s in samples])
    assert 0.5 < np.sqrt(np.mean(misses**2)) / samples[0]["silhouette_error"] < 2
    assert np.mean([s["hubert"] for s in samples]) == pytest.approx(exact["hubert"], abs=0.01)


def test_the_silhouettes_error_is_that_of_a_stratified_sample():
    X, labels = blobs(3000, spread=2.5)
    widths = silhouette_samples(X, labels)
    shares = np.bincount(labels) / len(X)
    within = sum(share * widths[labels == c].var() for c, share in enumerate(shares))
    shards = Shards.of(numbered(X) | {"cluster": labels.astype("i4")})
    error = validity(shards, 4, 1500, 0)["silhouette_error"]
    assert error == pytest.approx(np.sqrt(within / 1500 * (1 - 1500 / 3000)), rel=0.1)


def test_degenerate_partitions_are_undefined():
    X, _ = blobs(40)
    assert {name for name, v in validity_indices(X, np.zeros(40)).items() if np.isfinite(v)} == {"mia"}
    assert np.isnan(list(validity_indices(X, np.arange(40)).values())).all()
    twins = validity_indices(np.vstack([X, X]), np.repeat([0, 1], 40))
    assert np.isnan([twins[name] for name in ("dbi", "cdi", "mdi", "xie_beni", "sd", "ps", "pbm")]).all()


def test_the_combined_index_of_toussaint_and_moodleys_table_6():
    ix = interim_score(2.125, 0.438, 0.095)
    assert combined_index([ix], [0], [1])[0] == pytest.approx(2.282, abs=5e-4)
    assert combined_index([2, 6], [0, 0], [30, 10])[0] == pytest.approx(np.log(3))
    assert np.isnan(interim_score(2, 0.4, -0.01))


def test_an_unknown_index_is_refused():
    with pytest.raises(InputError, match="Did you mean silhouette"):
        validity_indices(*blobs(), names=["silhoette"])


def test_the_combined_index_follows_the_papers_equations(table, out):
    """Their MIA is the root of the mean squared distance, which is not divided by the number of slots."""
    run("cluster", input=table, k=3, output=out)
    days = pd.read_parquet(table).merge(labels(out).astype({"date": "M8[ms]"}))
    X = preprocessing.normalize(days[slots(60)].to_numpy(float))
    mia = np.sqrt(np.mean([X[days.cluster == c].var(axis=0).sum() for c in range(3)]))
    ix = metrics.davies_bouldin_score(X, days.cluster) * mia / metrics.silhouette_score(X, days.cluster)
    assert read_json(out)["combined_index"] == pytest.approx(np.log(ix), abs=1e-4)
