"""Slow, obvious versions, written from the definitions."""

from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist, pdist


def lloyd(X, centres, iterations):
    for _ in range(iterations):
        labels = cdist(X, centres).argmin(axis=1)
        centres = np.array([X[labels == c].mean(axis=0, dtype=float) for c in range(len(centres))])
    return centres


def intraset(rows):
    """Chicco's, over all pairs."""
    return np.sqrt((cdist(rows, rows, "sqeuclidean") / rows.shape[1]).mean() / 2)


def indices(X, labels):
    X = X.astype(float)
    groups = [X[labels == c] for c in np.unique(labels)]
    k, centres = len(groups), np.array([g.mean(axis=0) for g in groups])
    s, gaps = np.array([intraset(g) for g in groups]), cdist(centres, centres)
    d, apart = gaps / np.sqrt(X.shape[1]), pdist(centres)
    offsets = [g - c for g, c in zip(groups, centres, strict=True)]
    norm = np.linalg.norm

    def asymmetry(u):
        if len(u) == 1:
            return 0
        return np.mean(
            [
                norm(a) * min(norm(a + b) / (norm(a) + norm(b)) for b in np.delete(u, i, 0))
                for i, a in enumerate(u)
            ]
        )

    scatter = np.mean([norm(g.var(axis=0)) for g in groups]) / norm(X.var(axis=0))
    separation = apart.max() / apart.min() * sum(1 / row.sum() for row in gaps)
    return {
        "mia": np.sqrt(np.mean(s**2)),
        "cdi": np.sqrt(np.mean(s**2)) / intraset(centres),
        "mdi": s.max() / apart.min() * np.sqrt(X.shape[1]),
        "dbi_chicco": np.mean([max((s[i] + s[j]) / d[i, j] for j in range(k) if j != i) for i in range(k)]),
        "dunn": min(cdist(a, b).min() for a, b in combinations(groups, 2))
        / max(cdist(g, g).max() for g in groups),
        "hubert": np.corrcoef(pdist(X), pdist(labels[:, None]) > 0)[0, 1],
        "sd": separation * scatter + separation,
        "pbm": (
            norm(X - X.mean(0), axis=1).sum() * apart.max() / k / sum(norm(u, axis=1).sum() for u in offsets)
        )
        ** 2,
        "xie_beni": sum((u**2).sum() for u in offsets) / len(X) / apart.min() ** 2,
        "ps": np.mean([asymmetry(u) for u in offsets]) / apart.min(),
    }
