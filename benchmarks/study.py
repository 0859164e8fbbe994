"""The archetype paper's winning experiment, and the self-organising map."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from minisom import MiniSom
from sklearn import cluster, metrics
from sklearn.preprocessing import normalize

from benchmarks.harness import Bench, Row, timed
from gpujobs import SOM

KEYS = {"methods": "kmeans", "prebin": "integral", "normalise": "unit", "k": "2..19"}


def _ix(X: np.ndarray, labels: np.ndarray) -> float:
    mia = np.sqrt(np.mean([X[labels == c].var(axis=0).sum() for c in np.unique(labels)]))
    silhouette = metrics.silhouette_score(X, labels, sample_size=10_000, random_state=0)
    return metrics.davies_bouldin_score(X, labels) * mia / silhouette if silhouette > 0 else np.inf


def scripted(store: str) -> float:
    """The sweep alone, without the usefulness measures or any output. Returns its combined index."""
    kwh = pd.read_parquet(f"{store}/profiles").iloc[:, 2:].to_numpy()
    kwh = kwh[kwh.any(axis=1)]
    X = normalize(kwh)
    bins = cluster.KMeans(8, random_state=0).fit_predict(np.column_stack([X.cumsum(axis=1), kwh.max(axis=1)]))
    parts = [X[bins == b] for b in range(8)]
    best = [
        min(_ix(part, cluster.KMeans(k, random_state=0).fit_predict(part)) for k in range(2, 20))
        for part in parts
    ]
    return float(np.log(np.average(best, weights=[len(part) for part in parts])))


def _som(X: np.ndarray) -> Row:
    def minisom() -> np.ndarray:
        model = MiniSom(9, 9, X.shape[1], random_seed=0)
        model.pca_weights_init(X)
        model.train(X, 2 * len(X), random_order=True)
        return model.get_weights().reshape(81, -1)

    SOM(4).fit(X[:100])
    ours, a = timed(lambda: SOM(81).fit(X).cluster_centers_)
    theirs, b = timed(minisom)
    errors = [metrics.pairwise_distances_argmin_min(X, nodes)[1].mean() for nodes in (a, b)]
    result = f"{theirs / ours:.0f}× the speed, quantisation error {errors[0] / errors[1] - 1:+.1%}"
    return Row(
        "9 × 9 map of 100,000 × 24",
        f"{ours:.2f} s",
        f"MiniSom, two epochs {theirs:.1f} s",
        result,
    )


def _sweep(bench: Bench) -> Row:
    source = bench.store(3_300_000)
    one = bench.job("cluster", input=source, k=47)
    many = bench.job("compare", input=source, methods="kmeans", normalise="[unit,peak]", k="5..136:3")
    return Row(
        "`compare`, k-means, two normalisations, k=5..136:3, 3.3M × 24",
        f"{many.cpu_seconds:.1f} CPU s",
        f"`cluster k=47`: {one.cpu_seconds:.1f} CPU s",
        f"{many.cpu_seconds / one.cpu_seconds:.1f}× the time",
    )


def measure(bench: Bench) -> Iterator[Row]:
    yield _som(np.ascontiguousarray(bench.unit_days(330_000)[:100_000]))
    usage = bench.job("compare", input=bench.store(330_000), **KEYS)
    ours = bench.result()["winner"]
    seconds, theirs = timed(lambda: scripted(str(bench.store(330_000))))
    result = (
        f"{seconds / usage.seconds:.1f}× the speed, combined index {ours['combined_index']:.3f} ± "
        f"{ours['combined_index_error']:.3f} against {theirs:.3f}"
    )
    yield Row(
        "`compare`, 8 integral bins, k=2..19, all measures, 330,000 × 24",
        str(usage),
        f"scikit-learn script {seconds:.0f} s",
        result,
    )
    large = bench.job("compare", input=bench.store(3_300_000), **KEYS)
    growth = f"{large.seconds / usage.seconds:.1f}× the time at 10× the rows"
    yield Row("The same, 3.3M × 24", str(large), result=growth)
    yield _sweep(bench)
    whole = bench.job("compare", "study=archetypes", input=bench.store(3_300_000))
    yield Row("`compare study=archetypes`, 3.3M × 24", str(whole), table="archetypes")
