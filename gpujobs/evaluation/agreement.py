"""How far two partitions of the same rows agree, and how mixed a set of labels is."""

import numpy as np


def adjusted_rand(first: np.ndarray, second: np.ndarray) -> float:
    """Return Hubert and Arabie's adjusted Rand index.

    It is 1 for the same partition, and about 0 for unrelated ones.
    """

    def pairs(labels: np.ndarray) -> int:
        sizes = np.unique(labels, return_counts=True)[1]
        return int(sizes @ (sizes - 1)) // 2

    left = pairs(first)
    right = pairs(second)
    every = len(first) * (len(first) - 1) // 2
    both = pairs((first.astype(np.int64) << 32) + second)
    if left == right == both:
        return 1.0
    return (both - left * right / every) / ((left + right) / 2 - left * right / every)


def entropy(counts: np.ndarray) -> np.ndarray:
    """Return the entropy in bits of each row of counts, and NaN for a row without any."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = counts / counts.sum(axis=1, keepdims=True)
        return 0 - np.sum(shares * np.log2(np.where(shares > 0, shares, 1)), axis=1)
