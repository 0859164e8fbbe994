"""K-means and the silhouette on 1M × 24, k=47."""

import shutil
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from playwright.sync_api import sync_playwright
from plotly.graph_objects import Figure
from sklearn import cluster, metrics
from superkmeans import SuperKMeans

from benchmarks.harness import Bench, Row, seconds_a_byte, seconds_a_product, timed
from gpujobs import KMeans, validity_indices
from gpujobs.clustering.kmeans import EFFORTS
from gpujobs.compute.kernels import group_sums
from gpujobs.compute.shards import Shards, numbered, row_count
from gpujobs.report.charts import Chart, Line

K = 47
SEEDS = range(3)
# Each trial's iterations, and its most rows per centre.
SETTINGS = {
    "faiss": ((25, 256), (50, 1000), (100, 4000)),
    "SuperKMeans": ((10, 256), (50, 4000), (100, 20_000)),
}
CHART = Path(__file__).parent.parent / "docs/kmeans.png"


def _faiss(X: np.ndarray, seed: int, niter: int, rows: int) -> np.ndarray:
    model = faiss.Kmeans(X.shape[1], K, niter=niter, seed=seed, max_points_per_centroid=rows)
    model.train(X)
    model.index.search(X, 1)  # the others label every row too
    return model.centroids


def _super(X: np.ndarray, seed: int, iters: int, rows: int) -> np.ndarray:
    model = SuperKMeans(
        K, X.shape[1], hierarchical=False, iters=iters, max_points_per_cluster=rows, seed=seed
    )
    centres = model.train(X)
    model.assign(X, centres)
    return centres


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
    figure = Figure(Chart(lines, "seconds", "inertia above the lowest, %").figure())
    figure.update_layout(width=760, height=400, xaxis_type="log")
    figure.update_xaxes(tickvals=[0.1, 0.3, 1, 3, 10])
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_content(figure.to_html(config={"displayModeBar": False}))
        page.locator(".svg-container").screenshot(path=CHART)


def _inertia(X: np.ndarray, centres: np.ndarray) -> float:
    return float(np.square(metrics.pairwise_distances_argmin_min(X, centres)[1], dtype=np.float64).sum())


def _curves(X: np.ndarray) -> Iterator[Row]:
    """Each library from its least effort to its most."""
    ours = [{"effort": effort} for effort in EFFORTS]
    fits = {
        "gpujobs": [partial(_fitted, KMeans, X, **options) for options in ours],
        "faiss": [partial(_faiss, X, niter=n, rows=rows) for n, rows in SETTINGS["faiss"]],
        "SuperKMeans": [partial(_super, X, iters=n, rows=rows) for n, rows in SETTINGS["SuperKMeans"]],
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
    for effort, (seconds, excess) in zip(EFFORTS, curve, strict=True):
        yield Row(
            f"`effort={effort}`",
            f"{seconds:.2f} s",
            result=f"{excess:.2f}% above the lowest inertia",
            table="efforts",
        )
    for name, trials in points.items():
        labels = [f"{n} iterations on {rows:,} rows per centre" for n, rows in SETTINGS.get(name, ())] or [
            "defaults"
        ]
        for label, (seconds, excess) in zip(labels, trials[-len(labels) :], strict=True):
            # A peer that beats our best effort is compared with that.
            needed = np.interp(excess, *curve[np.argsort(curve[:, 1])].T[::-1])
            yield Row(
                f"To within {max(excess, curve[:, 1].min()):.1f}% of the lowest inertia",
                f"{needed:.2f} s",
                f"{name}, {label}: {seconds:.2f} s"
                + (f", to {excess:.1f}%" if excess < curve[:, 1].min() else ""),
                f"{seconds / needed:.1f}× the speed",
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
        "exact",
    )
    yield _against_limits("A pass of exact Lloyd", ours / a.n_iter_, X.size * K, X.nbytes)


def _against_limits(what: str, seconds: float, products: int, size: int) -> Row:
    limits = {"arithmetic": products * seconds_a_product(), "memory": size * seconds_a_byte()}
    nearest = max(limits, key=limits.__getitem__)
    against = ", ".join(f"{name} limit {limit * 1e3:.1f} ms" for name, limit in limits.items())
    return Row(
        what,
        f"{seconds * 1e3:.0f} ms",
        against,
        f"{seconds / limits[nearest]:.1f}× the {nearest} limit",
        "kernels",
    )


def _passes(X: np.ndarray) -> Iterator[Row]:
    data = Shards.of(numbered(X))
    model = KMeans(K).fit(X)
    labelled = model.predict(data).persist()
    labelling = timed(lambda: model.predict(data).sum(row_count), 5)[0]
    yield _against_limits("Labelling every row", labelling, X.size * K, X.nbytes)
    yield _against_limits(
        "`KMeans.predict` on an array", timed(lambda: model.predict(X), 7)[0], X.size * K, X.nbytes
    )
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
        "exact",
    )
    yield _against_limits("The silhouette's pass over all pairs", ours, X.size * len(X), X.nbytes)


def measure(bench: Bench) -> Iterator[Row]:
    X = bench.unit_days(1_000_000)
    validity_indices(X[:999], KMeans(3).fit(X[:999]).labels_)  # load the compiled kernels
    yield from _curves(X)
    yield from _exact_lloyd(X)
    yield from _passes(X)
    yield from _silhouette(np.ascontiguousarray(X[::50]))
