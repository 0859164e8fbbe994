"""Known vines and mixtures of them, simulated by pyvinecopulib."""

import numpy as np
import pyvinecopulib as pv
from scipy import stats

from gpujobs.clustering.cvmm.pairs import as_bicop

MILD = [[1, 0, 0.5, 0], [2, 0, -0.6, 3.5], [2, 0, 0.1, 30], [5, 0, 4, 0], [5, 0, -2, 0], [0, 0, 0, 0]]
MILD += [[family, rotation, 1.7, 0] for family in (3, 4) for rotation in (0, 90, 180, 270)]


def random_vine(d, seed, pairs=MILD):
    return np.array(pairs, float)[np.random.default_rng(seed).integers(len(pairs), size=d * (d - 1) // 2)]


def as_vinecop(vine, d):
    """pyvinecopulib lists the first root last, and gives each pair its arguments the other way round."""
    roots = np.triu_indices(d, 1)[0]
    flipped = vine.copy()
    flipped[:, 1] = (360 - vine[:, 1]) % 360
    trees = [[as_bicop(pair) for pair in flipped[roots == tree][::-1]] for tree in range(d - 1)]
    return pv.Vinecop.from_structure(pv.CVineStructure(list(range(d, 0, -1))), pair_copulas=trees)


def mixture(n, seed):
    """Three overlapping groups with tail dependence, and skewed, heavy or bounded margins."""
    groups = [
        (
            [[3, 0, 3, 0], [4, 0, 1.6, 0], [0, 0, 0, 0]],
            [stats.gamma(1.5, 0, 2), stats.gamma(2, 0, 0.7), stats.t(4, 0, 0.4)],
        ),
        (
            [[4, 90, 2.5, 0], [2, 0, 0.5, 3], [3, 0, 1, 0]],
            [stats.lognorm(0.6, -6, 3), stats.t(3, 3, 0.7), stats.uniform(0, 2)],
        ),
        (
            [[2, 0, 0.7, 3], [3, 180, 2, 0], [0, 0, 0, 0]],
            [stats.t(3, 0, 1.3), stats.gamma(1.5, -4.5, 0.9), stats.lognorm(0.7, -1, 0.6)],
        ),
    ]
    truth, X = np.random.default_rng(seed).choice(3, n, p=[0.45, 0.3, 0.25]), np.empty((n, 3))
    for c, (vine, margins) in enumerate(groups):
        U = as_vinecop(np.array(vine, float), 3).sample(int((truth == c).sum()), seeds=[seed, c])
        X[truth == c] = np.column_stack([margin.ppf(u) for margin, u in zip(margins, U.T, strict=True)])
    return X, truth
