"""K-means and the silhouette on 1M × 24, k=47."""

import shutil
import subprocess
import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from plotly.graph_objects import Figure
from sklearn import cluster, metrics

from benchmarks.harness import Bench, Row, seconds_a_byte, seconds_a_product, timed
from gpujobs import KMeans, validity_indices
from gpujobs.compute.kernels import group_sums
from gpujobs.compute.shards import Shards, numbered, row_count
from gpujobs.report.charts import Chart, Line

K = 47
SEEDS = range(3)
CHART = Path(__file__).parent.parent / "docs/kmeans.png"


def _faiss(
    X: np.ndarray, seed: int, niter: int = 25, rows: int = 256, start: np.ndarray | None = None
) -> np.ndarray:
    model = faiss.Kmeans(X.shape[1], K, niter=niter, seed=seed, max_points_per_centroid=rows)
    model.train(X, init_centroids=start)
    model.index.search(X, 1)  # the others label every row too
    return model.centroids


def _fitted(kind: type, X: np.ndarray, seed: int, **options: Any) -> np.ndarray:
    return kind(K, random_state=seed, **options).fit(X).cluster_centers_


def _peers() -> dict[str, type]:
    try:
        from sklearnex.cluster import KMeans as Intel
    except ImportError:  # it is for x86 alone
        return {"scikit-learn": cluster.KMeans}
    return {"scikit-learn": cluster.KMeans, "scikit-learn-intelex": Intel}


def _draw(points: dict[str, np.ndarray]) -> None:
    lines = [Line(curve[:, 0], curve[:, 1], name, style="joined") for name, curve in points.items()]
    figure = Figure(Chart(lines, "seconds", "inertia above the least, %").figure())
    figure.update_layout(width=760, height=400, xaxis_type="log")
    with tempfile.TemporaryDirectory() as folder:
        figure.write_html(page := Path(folder, "chart.html"), config={"displayModeBar": False})
        flags = [
            "--headless",
            "--no-sandbox",
            "--hide-scrollbars",
            "--window-size=780,560",
            f"--user-data-dir={folder}",
        ]
        subprocess.run(
            ["chromium", *flags, f"--screenshot={CHART}", page.as_uri()], capture_output=True, check=True
        )


def _inertia(X: np.ndarray, centres: np.ndarray) -> float:
    return float(np.square(metrics.pairwise_distances_argmin_min(X, centres)[1], dtype=np.float64).sum())


def _curves(X: np.ndarray) -> Iterator[Row]:
    """Each library from its least effort to its most."""
    ours = [
        {"n_init": 1, "max_iter": 2, "sample_size": 4000},
        {"n_init": 1, "tol": 1e-2},
        {"n_init": 1, "tol": 1e-3},
        {},
        {"n_init": 8, "tol": 1e-5},
    ]
    fits = {
        "gpujobs": [partial(_fitted, KMeans, X, **options) for options in ours],
        "faiss": [
            partial(_faiss, X, niter=n, rows=rows)
            for n, rows in ((5, 100), (25, 256), (50, 1000), (100, 4000))
        ],
    }
    for name, kind in _peers().items():
        efforts = (
            [{}]
            if kind is cluster.KMeans
            else [*({"init": "random", "n_init": 1, "max_iter": n} for n in (3, 20)), {}]
        )
        fits[name] = [partial(_fitted, kind, X, **options) for options in efforts]
    points = {
        name: np.array(
            [
                np.mean(
                    [(s, _inertia(X, c)) for s, c in (timed(partial(fit, seed)) for seed in SEEDS)], axis=0
                )
                for fit in trials
            ]
        )
        for name, trials in fits.items()
    }
    least = min(trials[:, 1].min() for trials in points.values())
    points = {
        name: np.column_stack([trials[:, 0], 100 * (trials[:, 1] / least - 1)])
        for name, trials in points.items()
    }
    if shutil.which("chromium"):
        _draw(points)
    curve = points.pop("gpujobs")
    seconds, excess = curve[ours.index({})]
    theirs, peer_excess = points.pop("scikit-learn")[0]
    result = f"{theirs / seconds:.1f}× the speed, inertia {excess - peer_excess:+.2f}%"
    yield Row(
        "Default fit, 1M × 24, k=47",
        f"{seconds:.2f} s",
        f"scikit-learn {theirs:.1f} s",
        result,
    )
    for name, trials in points.items():
        needed = np.interp(trials[:, 1], *curve[np.argsort(curve[:, 1])].T[::-1], left=np.nan)
        against = f"{name} " + ", ".join(f"{s:.2f} s (+{e:.1f}%)" for s, e in trials)
        speeds = ", ".join(f"{ratio:.1f}×" for ratio in trials[:, 0] / needed)
        yield Row(
            "At the peer's inertia, over its range of effort",
            ", ".join(f"{s:.2f} s" for s in needed),
            against,
            f"{speeds} the speed",
        )


def _exact_lloyd(X: np.ndarray) -> Iterator[Row]:
    start = cluster.kmeans_plusplus(X[::50], K, random_state=0)[0]
    ours, a = timed(lambda: KMeans(K, init=start).fit(X), 2)
    theirs, b = timed(lambda: cluster.KMeans(K, init=start).fit(X))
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
    )
    others = {
        name: partial(_fitted, kind, X, 0, init=start, max_iter=a.n_iter_, tol=0)
        for name, kind in list(_peers().items())[1:]
    }
    for name, fit in (others | {"faiss": partial(_faiss, X, 0, a.n_iter_, len(X), start)}).items():
        theirs = timed(fit)[0]
        yield Row(
            "The same passes",
            f"{ours:.1f} s",
            f"{name} {theirs:.1f} s",
            f"{theirs / ours:.1f}× the speed",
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
    data = Shards.of(numbered(X))
    model = KMeans(K).fit(X)
    labelled = model.predict(data).persist()
    labelling = timed(lambda: model.predict(data).sum(row_count), 5)[0]
    yield _against_limits("Labelling every row", labelling, X.size * K, X.nbytes)
    summing = timed(lambda: labelled.sum(lambda shard: group_sums(shard["X"], shard["cluster"], K)), 5)[0]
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
    )
    yield _against_limits("Its pass over all pairs", ours, X.size * len(X), X.nbytes)


def measure(bench: Bench) -> Iterator[Row]:
    X = bench.unit_days(1_000_000)
    validity_indices(X[:999], KMeans(3).fit(X[:999]).labels_)  # load the compiled kernels
    yield from _curves(X)
    yield from _exact_lloyd(X)
    yield from _passes(X)
    yield from _silhouette(np.ascontiguousarray(X[::50]))
