"""A study's candidates run together, and give what each would give alone."""

import numpy as np
import pandas as pd
import pytest
from helpers import blobs, run
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.metrics import silhouette_score

from gpujobs.clustering.kmeans import KMeans
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.shards import Shards, numbered
from gpujobs.library.sweep import Scoring, Sweep, run_sweeps


@pytest.mark.parametrize("options", [{}, {"sample_size": 400}, {"init": "random", "effort": "best"}])
def test_a_batch_of_k_means_equals_its_single_fits(options):
    X, _ = blobs(2000, spread=2)
    cases = [(2, 0, X), (5, 0, X), (5, 1, X), (9, 0, X[:300])]
    fits = [(KMeans(k, random_state=seed, **options), Shards.of(numbered(rows))) for k, seed, rows in cases]
    KMeans.fit_batch(fits)
    for model, data in fits:
        alone = model.with_parameters().fit(data)
        assert_allclose(model.cluster_centers_, alone.cluster_centers_, rtol=1e-6)
        assert (model.inertia_, model.n_iter_) == (pytest.approx(alone.inertia_), alone.n_iter_)


def test_all_candidates_of_a_study_are_offered_at_once(table, out, monkeypatch):
    offered = []
    tasks = LocalEngine.tasks

    def counted(engine, function, items, *shared, **options):
        offered.extend([len(items)] if function.__name__ == "_try" else [])
        return tasks(engine, function, items, *shared, **options)

    monkeypatch.setattr(LocalEngine, "tasks", counted)
    keys = {"input": table, "study": "quick", "finalists": 1, "stability_runs": 0}
    run("compare", output=out, **keys)
    assert offered == [24]

    monkeypatch.setattr("gpujobs.library.study.MAX_WAVE_BYTES", 1)
    in_waves = run("compare", output=out.with_name("waves"), **keys)
    assert offered == [24, 12, 12]
    assert_frame_equal(pd.read_csv(in_waves / "scores.csv"), pd.read_csv(out / "scores.csv"))


@pytest.mark.parametrize("pairwise_rows", [150, 1000])
def test_a_gpu_scores_candidates_together_as_the_cpu_does_alone(gpu, pairwise_rows):
    tables = [numbered(blobs(600, spread=1, seed=seed)[0]) for seed in (0, 1)]
    sweeps = [Sweep(rows, KMeans(sample_size=200), [1, 2, 4, 7]) for rows in tables]
    scoring = Scoring(pairwise_rows=pairwise_rows)
    on_gpu, on_cpu = (run_sweeps(engine, sweeps, scoring) for engine in (gpu, LocalEngine()))
    for ours, theirs in zip(on_gpu, on_cpu, strict=True):
        for trial, expected in zip(ours.trials, theirs.trials, strict=True):
            assert trial.validity.values == pytest.approx(expected.validity.values, rel=1e-4, nan_ok=True)
    if pairwise_rows > 600:
        trial, X = on_gpu[1].trials[-1], tables[1]["X"]
        assert trial.validity["silhouette"] == pytest.approx(
            silhouette_score(X, trial.estimator.predict(X)), 1e-5
        )


def test_candidates_on_the_same_rows_share_their_launches(host_device):
    rows = numbered(blobs(600, spread=1)[0])
    sweeps = [Sweep(rows, KMeans(max_iter=5), range(2, 10)), Sweep(rows, KMeans(n_init=1), [3])]
    run_sweeps(LocalEngine("cuda", 1), sweeps, Scoring())
    assert len(host_device("pair_reduce")) == 1
    assert len(host_device("try_rows")) == 9  # the steps of the largest k
    assert (
        max(event["blocks"] for event in host_device("nearest")) == 8 * 4 * 2
    )  # values of k, restarts, spans


def test_a_k_that_is_too_large_fails_alone(gpu):
    rows = numbered(np.repeat(blobs(4)[0], 10, axis=0))
    ((trials, failures),) = run_sweeps(gpu, [Sweep(rows, KMeans(), [2, 3, 5])], Scoring())
    assert [trial.k for trial in trials] == [2, 3]
    assert [failure.k for failure in failures] == [5]
