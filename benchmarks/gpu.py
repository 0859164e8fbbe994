"""K-means on one GPU, beside cuML and the limit of its memory's bandwidth. This has never run on a GPU."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cuml.cluster
import cupy
import numpy as np

from benchmarks.harness import SIZES, Bench, Row, timed
from gpujobs import KMeans
from gpujobs.compute.kernels import centre_sums, nearest_labels

K = 47


def _waited(function: Callable[[], Any]) -> tuple[float, Any]:
    function()  # to compile
    return timed(lambda: (function(), cupy.cuda.Device().synchronize())[0], 5)


def measure(bench: Bench) -> Iterator[Row]:
    hourly = bench.unit_days(SIZES[1])
    X = cupy.asarray(np.repeat(hourly, 2, axis=1))  # most meters have 48 slots
    (ours, a), (theirs, b) = (
        _waited(lambda kind=kind: kind(n_clusters=K, random_state=0).fit(X))
        for kind in (KMeans, cuml.cluster.KMeans)
    )
    result = f"{theirs / ours:.1f}× the speed, inertia {a.inertia_ / b.inertia_ - 1:+.2%}"
    yield Row("Default fit, 3.3M × 48, k=47", f"{ours:.2f} s", f"cuML {theirs:.2f} s", result)
    limit = _waited(X.copy)[0] / 2  # a copy reads and writes
    for what, kernel in (("Labelling", nearest_labels), ("A Lloyd pass", centre_sums)):
        seconds = _waited(partial(kernel, X, a.cluster_centers_))[0]
        yield Row(
            what,
            f"{seconds * 1e3:.1f} ms",
            f"bandwidth limit {limit * 1e3:.2f} ms",
            f"{seconds / limit:.1f}× the limit",
        )
