"""The exact audit of 1M days against 30 groups."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Bench, Row, timed
from gpujobs import KMeans
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.kernels import least_disguise

GROUPS = 30
BLOCK = 4096
HALVINGS = 20


def _bisection(rows: tuple[np.ndarray, np.ndarray], centres: np.ndarray) -> np.ndarray:
    X, groups = rows
    effort = np.full(len(X), np.inf)
    for n in range(groups.max()):
        dearer = groups > n
        offset = X[dearer] - centres[groups[dearer]]
        toward = centres[n] - X[dearer]
        reach = np.abs(toward).sum(axis=1)
        low = np.zeros(dearer.sum(), np.float32)
        for width in 0.5 ** np.arange(1, HALVINGS + 1, dtype=np.float32):
            mu = low + width
            low = np.where(np.abs(offset + mu[:, None] * toward).sum(axis=1) < (1 - mu) * reach, mu, low)
        effort[dearer] = np.minimum(effort[dearer], low * (np.abs(offset).sum(axis=1) < reach))
    return effort


def _audit(X: np.ndarray) -> Row:
    X = X[X.any(axis=1)]
    X /= X.sum(axis=1, keepdims=True)
    model = KMeans(GROUPS).fit(X)
    engine = LocalEngine()
    centres = model.cluster_centers_
    blocks = [(X[i : i + BLOCK], model.labels_[i : i + BLOCK]) for i in range(0, len(X), BLOCK)]

    def exact(rows: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return least_disguise(*rows, centres.astype(float), np.arange(GROUPS), 0.1)[0]

    exact(blocks[0])
    ours, a = timed(lambda: engine.tasks(exact, blocks))
    theirs, b = timed(lambda: engine.tasks(_bisection, blocks, centres))
    a = np.concatenate(a)
    b = np.concatenate(b)
    gap = np.abs(a[np.isfinite(a)] - b[np.isfinite(a)]).max()
    return Row(
        "Exact audit, 1M × 24, 30 groups",
        f"{ours:.1f} s",
        f"NumPy bisection on both cores {theirs:.0f} s",
        f"{theirs / ours:.0f}× the speed, differs by {gap:.0e}",
    )


def measure(bench: Bench) -> Iterator[Row]:
    yield _audit(bench.unit_days(1_000_000))
