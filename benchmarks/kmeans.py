"""K-means and the silhouette on 1M × 24, k=47."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import faiss
import numpy as np
from sklearn import cluster, metrics

from benchmarks.harness import Bench, Row, seconds_a_byte, seconds_a_product, timed
from gpujobs import KMeans, validity_indices
from gpujobs.compute.kernels import group_sums
from gpujobs.compute.shards import Shards, numbered

K, SEEDS = 47, range(3)


def _faiss_centres(X: np.ndarray, seed: int) -> np.ndarray:
    model = faiss.Kmeans(X.shape[1], K, seed=seed)
    model.train(X)
    model.index.search(X, 1)  # the others label every row too
    return model.centroids


def _inertia(X: np.ndarray, centres: np.ndarray) -> float:
    return float(np.square(metrics.pairwise_distances_argmin_min(X, centres)[1], dtype=np.float64).sum())


def _default_fits(X: np.ndarray) -> Iterator[Row]:
    fits = {
        "gpujobs": lambda seed: KMeans(K, random_state=seed).fit(X).cluster_centers_,
        "scikit-learn KMeans": lambda seed: cluster.KMeans(K, random_state=seed).fit(X).cluster_centers_,
        "MiniBatchKMeans": lambda seed: cluster.MiniBatchKMeans(K, random_state=seed).fit(X).cluster_centers_,
        "faiss": partial(_faiss_centres, X),
    }
    found = {}
    for name, fit in fits.items():
        runs = [timed(partial(fit, seed)) for seed in SEEDS[: 1 if name == "MiniBatchKMeans" else None]]
        found[name] = np.mean([(seconds, _inertia(X, centres)) for seconds, centres in runs], axis=0)
    ours, inertia = found.pop("gpujobs")
    for name, (seconds, theirs) in found.items():
        result = f"{seconds / ours:.1f}× the speed, inertia {inertia / theirs - 1:+.2%}"
        target = "8×, within 0.3%" * name.startswith("scikit")
        yield Row(
            "Default fit, 1M × 24, k=47",
            f"{ours:.2f} s",
            f"{name} {seconds:.2f} s",
            result,
            target,
        )


def _exact_lloyd(X: np.ndarray) -> Iterator[Row]:
    start = cluster.kmeans_plusplus(X[::50], K, random_state=0)[0]
    ours, a = timed(lambda: KMeans(K, init=start).fit(X), 2)
    theirs, b = timed(lambda: cluster.KMeans(K, init=start).fit(X), 2)
    gap = _inertia(X, a.cluster_centers_) / _inertia(X, b.cluster_centers_) - 1
    result = (
        f"{theirs / ours:.1f}× the speed, {np.mean(a.labels_ == b.labels_):.2%} same labels, inertia "
        f"{gap:+.4%}"
    )
    yield Row(
        "Exact Lloyd from given centres",
        f"{ours:.1f} s, {a.n_iter_} passes",
        f"scikit-learn {theirs:.1f} s, {b.n_iter_} passes",
        result,
        "2×",
    )
    yield _against_limits("One of its passes", ours / a.n_iter_, X.size * K, X.nbytes)


def _against_limits(what: str, seconds: float, products: int, size: int) -> Row:
    limits = {"arithmetic": products * seconds_a_product(), "memory": size * seconds_a_byte()}
    nearest = max(limits, key=limits.__getitem__)
    against = ", ".join(f"{name} limit {limit * 1e3:.1f} ms" for name, limit in limits.items())
    return Row(
        what, f"{seconds * 1e3:.0f} ms", against, f"{seconds / limits[nearest]:.1f}× the {nearest} limit"
    )


def _passes(X: np.ndarray) -> Iterator[Row]:
    data, model = Shards.of(numbered(X)), KMeans(K).fit(X)
    labelled = model.predict(data).keep()
    labelling = timed(lambda: model.predict(data).keep(), 5)[0]
    yield _against_limits("Labelling every row", labelling, X.size * K, X.nbytes)
    summing = timed(lambda: labelled.total(lambda shard: group_sums(shard["X"], shard["cluster"], K)), 5)[0]
    yield _against_limits("Sums by cluster", summing, X.size, X.nbytes)


def _silhouette(X: np.ndarray) -> Iterator[Row]:
    labels = KMeans(K).fit(X).labels_
    ours, a = timed(lambda: validity_indices(X, labels, ["silhouette"])["silhouette"], 3)
    theirs, b = timed(lambda: metrics.silhouette_score(X, labels))
    tracemalloc.start()
    validity_indices(X, labels, ["silhouette"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    result = f"{theirs / ours:.1f}× the speed, differs by {abs(a - b):.0e}"
    yield Row(
        "Exact silhouette, 20,000 × 24",
        f"{ours:.2f} s, {peak / 1e6:.0f} MB",
        f"scikit-learn {theirs:.1f} s",
        result,
        "8×, to 1e-4",
    )
    yield _against_limits("Its pass over all pairs", ours, X.size * len(X), X.nbytes)


def measure(bench: Bench) -> Iterator[Row]:
    X = bench.unit_days(1_000_000)
    validity_indices(X[:999], KMeans(3).fit(X[:999]).labels_)  # load the compiled kernels
    yield from _default_fits(X)
    yield from _exact_lloyd(X)
    yield from _passes(X)
    yield from _silhouette(np.ascontiguousarray(X[::50]))
