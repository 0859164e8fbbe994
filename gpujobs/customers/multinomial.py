"""Multinomial logistic regression on counts, by Newton's method."""

from functools import lru_cache

import numpy as np
from scipy.linalg import inv
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

RIDGE = 0.1  # keeps a coefficient finite where a value never meets a cluster
GRADIENT_TOLERANCE = 1e-6


def information(X: np.ndarray, totals: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return the penalised Hessian, for coefficients [term, class] laid out flat."""
    p, k = coefficients.shape
    P = softmax(X @ coefficients, axis=1)
    matrix = RIDGE * np.eye(p * k)
    for block in np.array_split(np.arange(len(X)), len(X) // 2000 + 1):
        weights = P[block] * np.sqrt(totals[block, None])
        spread = (X[block, :, None] * weights[:, None]).reshape(len(block), p * k)
        matrix -= spread.T @ spread
    for c in range(k):
        matrix[c::k, c::k] += X.T * (totals * P[:, c]) @ X
    return matrix


def fit_multinomial(X: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit `counts` [row of X, class], and return the coefficients [term, class] and the inverse information.

    The solver needs only products with the Hessian, so its cost grows slowly with the number of terms.
    """
    shape = X.shape[1], counts.shape[1]
    totals = counts.sum(axis=1, keepdims=True)

    @lru_cache(1)
    def shares(point: bytes) -> np.ndarray:
        return softmax(X @ np.frombuffer(point).reshape(shape), axis=1)

    def loss(flat: np.ndarray) -> float:
        return RIDGE / 2 * flat @ flat - np.sum(counts * log_softmax(X @ flat.reshape(shape), axis=1))

    def gradient(flat: np.ndarray) -> np.ndarray:
        return RIDGE * flat + (X.T @ (totals * shares(flat.tobytes()) - counts)).ravel()

    def curvature(flat: np.ndarray, direction: np.ndarray) -> np.ndarray:
        P = shares(flat.tobytes())
        change = P * (X @ direction.reshape(shape))
        return RIDGE * direction + (X.T @ (totals * (change - P * change.sum(axis=1, keepdims=True)))).ravel()

    start = np.zeros(shape).ravel()
    found = minimize(loss, start, method="trust-ncg", jac=gradient, hessp=curvature, tol=GRADIENT_TOLERANCE)
    inverse = inv(information(X, totals[:, 0], found.x.reshape(shape)))
    # With a billion days, rounding in the loss stops the solver early. A last step needs no loss.
    return (found.x - inverse @ gradient(found.x)).reshape(shape), inverse
