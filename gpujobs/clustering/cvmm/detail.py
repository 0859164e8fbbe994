"""What a drawn row lacks outside the principal components, taken from some of the fitted rows.

Most of a day's peaks lie there. They are rare and large, so Gaussian noise of the same variance misses them.
"""

import numpy as np
import scipy

KEPT_ROWS = 2000
NEIGHBOURS = 3


def residuals_near(
    scores: np.ndarray, centred: np.ndarray, components: np.ndarray, rng: np.random.RandomState
) -> np.ndarray:
    """Return for each row of scores the residual of one of the `centred` rows whose scores are nearest."""
    own_scores = centred @ components.T
    count = min(NEIGHBOURS, len(centred))
    _, nearest = scipy.spatial.KDTree(own_scores).query(scores, range(1, count + 1))
    chosen = nearest[np.arange(len(scores)), rng.randint(count, size=len(scores))]
    return (centred - own_scores @ components)[chosen]


def with_margins_of(drawn: np.ndarray, real: np.ndarray) -> np.ndarray:
    """Replace each value by the quantile of the same rank in its column of the real rows."""
    ranks = drawn.argsort(axis=0).argsort(axis=0)
    drawn_levels = (ranks + 0.5) / len(drawn)
    real_levels = (np.arange(len(real)) + 0.5) / len(real)
    columns = zip(drawn_levels.T, np.sort(real, axis=0).T, strict=True)
    return np.column_stack([np.interp(levels, real_levels, values) for levels, values in columns])
