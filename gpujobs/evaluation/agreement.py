"""How far two partitions of the same rows agree, and how mixed a set of labels is."""

import numpy as np
import scipy


def adjusted_rand(first: np.ndarray, second: np.ndarray) -> float:
    """Return Hubert and Arabie's adjusted Rand index, which is 1 for equal partitions and 0 by chance."""
    from sklearn.metrics import adjusted_rand_score  # a slow import, which most jobs do not need

    return float(adjusted_rand_score(first, second))


def entropy(counts: np.ndarray) -> np.ndarray:
    """Return the entropy in bits of each row of counts, and NaN for a row without any."""
    with np.errstate(invalid="ignore"):
        shares = counts / counts.sum(axis=1, keepdims=True)
    return scipy.special.entr(shares).sum(axis=1) / np.log(2)
