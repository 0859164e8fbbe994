"""Multinomial logistic regression on counts, by Newton's method."""

import numpy as np
from scipy.linalg import solve
from scipy.special import log_softmax, softmax

RIDGE = 0.1  # keeps a coefficient finite where a value never meets a cluster


def information(X: np.ndarray, totals: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return the penalised Hessian, for coefficients [term, class] laid out flat."""
    p, k = coefficients.shape
    P = softmax(X @ coefficients, axis=1)
    matrix = RIDGE * np.eye(p * k)
    for block in np.array_split(np.arange(len(X)), len(X) // 2000 + 1):
        spread = (X[block, :, None] * (P[block] * np.sqrt(totals[block, None]))[:, None]).reshape(
            len(block), -1
        )
        matrix -= spread.T @ spread
    for c in range(k):
        matrix[c::k, c::k] += X.T * (totals * P[:, c]) @ X
    return matrix


def fit_multinomial(X: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the coefficients [term, class] that best explain `counts`, which is [row of X, class]."""

    def loss(coefficients: np.ndarray) -> float:
        return float(
            RIDGE / 2 * np.sum(coefficients**2) - np.sum(counts * log_softmax(X @ coefficients, axis=1))
        )

    coefficients = np.zeros((X.shape[1], counts.shape[1]))
    totals = counts.sum(axis=1)
    for _ in range(100):
        gradient = X.T @ (counts - totals[:, None] * softmax(X @ coefficients, axis=1)) - RIDGE * coefficients
        step = solve(information(X, totals, coefficients), gradient.ravel(), assume_a="pos").reshape(
            gradient.shape
        )
        if np.sum(step * gradient) < 1e-6:
            break
        while loss(coefficients + step) > loss(coefficients):
            step /= 2
        coefficients += step
    return coefficients
