"""Slow, obvious versions, written from the definitions."""

from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist, pdist
from sklearn.decomposition import PCA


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


def inertia(X, labels):
    return sum(((X[labels == c] - X[labels == c].mean(axis=0)) ** 2).sum() for c in set(labels))


def batch_som(X, shape, radii):
    grid, pca = np.array(list(np.ndindex(shape))), PCA(2).fit(X.astype(float))
    codebook = pca.inverse_transform((grid - grid.mean(0)) / grid.std(0) * np.sqrt(pca.explained_variance_))
    for radius in radii:
        pull = np.exp(-cdist(grid, grid[cdist(X, codebook).argmin(axis=1)], "sqeuclidean") / 2 / radius**2)
        codebook = pull @ X / pull.sum(axis=1, keepdims=True)
    return codebook


def fuzzy_cmeans(X, centres, m, iterations):
    for _ in range(iterations):
        d = cdist(X, centres)
        u = 1 / ((d[:, :, None] / d[:, None, :]) ** (2 / (m - 1))).sum(axis=2)
        centres = (u**m).T @ X / (u**m).sum(axis=0)[:, None]
    return centres, u


def constrained_objective(X, labels, centres, metric, w, must_link, cannot_link):
    split = [(i, j) for i, j in must_link if labels[i] != labels[j]]
    joined = [(i, j) for i, j in cannot_link if labels[i] == labels[j]]
    if metric is None:
        return ((X - centres[labels]) ** 2).sum() / 2 + w * (len(split) + len(joined))
    d = cdist(X, X, "sqeuclidean", w=metric)
    fit = ((X - centres[labels]) ** 2 @ metric - np.log(metric).sum()).sum()
    return fit + w * sum(d[pair] for pair in split) + w * sum(d.max() - d[pair] for pair in joined)


def usefulness(frame, kwh):
    """`frame` has date and cluster. Size-weighted means over all clusters."""
    rows = []
    demands = {"total": kwh.sum(axis=1), "peak": kwh.max(axis=1)}
    for _, members in frame.groupby("cluster"):
        days, found = kwh[members.index], {"size": len(members)}
        pattern = days.mean(axis=0)
        peaks = pattern > pattern.max() / 2
        found["peak_coincidence"] = (
            np.mean([(peaks & (day > day.max() / 2)).sum() for day in days]) / peaks.sum()
        )
        features = {"weekday": members.date.dt.day_of_week, "month": members.date.dt.month}
        for name, typical in (("total", pattern.sum()), ("peak", pattern.max())):
            own = demands[name][members.index]
            q = typical / own[own > 0]
            found[f"{name}_mape"], found[f"{name}_mdape"] = (
                100 * np.mean(abs(q - 1)),
                100 * np.median(abs(q - 1)),
            )
            found[f"{name}_mdlq"], found[f"{name}_mdsyma"] = (
                np.median(np.log(q)),
                100 * np.expm1(np.median(abs(np.log(q)))),
            )
            features[name] = np.searchsorted(np.percentile(demands[name], range(1, 100)), own)
        for name, values in features.items():
            p = np.unique(values, return_counts=True)[1] / len(values)
            found[f"{name}_entropy"] = -(p * np.log2(p)).sum()
        rows.append(found)
    return {
        name: np.average([r[name] for r in rows], weights=[r["size"] for r in rows])
        for name in rows[0]
        if name != "size"
    }
