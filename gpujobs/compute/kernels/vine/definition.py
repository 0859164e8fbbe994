"""The C-vine log density in plain NumPy and SciPy. Each family gives log c(u, v) and h = P(V ≤ v | u)."""

import numpy as np
from scipy import special, stats

from gpujobs.compute.kernels.vine import table as vt

Pair = tuple[np.ndarray, np.ndarray]


def _gaussian(u: np.ndarray, v: np.ndarray, rho: float, _: float) -> Pair:
    x = special.ndtri(u)
    y = special.ndtri(v)
    spread = np.sqrt(1 - rho**2)
    w = (y - rho * x) / spread
    return (y**2 - w**2) / 2 - np.log(spread), special.ndtr(w)


def _student(u: np.ndarray, v: np.ndarray, rho: float, nu: float) -> Pair:
    x = special.stdtrit(nu, u)
    y = special.stdtrit(nu, v)
    spread = np.sqrt((nu + x**2) * (1 - rho**2) / (nu + 1))
    w = (y - rho * x) / spread
    return stats.t.logpdf(w, nu + 1) - np.log(spread) - stats.t.logpdf(y, nu), special.stdtr(nu + 1, w)


def _clayton(u: np.ndarray, v: np.ndarray, theta: float, _: float) -> Pair:
    a = -theta * np.log(u)
    b = -theta * np.log(v)
    excess = np.logaddexp(0, np.log(np.expm1(b)) - a)  # log(u^-θ + v^-θ - 1) - a
    log_h = -(1 + 1 / theta) * excess
    return np.log1p(theta) + log_h + (1 + 1 / theta) * b - a - excess, np.exp(log_h)


def _gumbel(u: np.ndarray, v: np.ndarray, theta: float, _: float) -> Pair:
    x = -np.log(u)
    y = -np.log(v)
    excess = np.logaddexp(0, theta * np.log(y / x)) / theta  # log(a/x), where a = (x^θ + y^θ)^(1/θ)
    log_h = -x * np.expm1(excess) - (theta - 1) * excess
    log_a = np.log(x) + excess
    rest = y + (theta - 1) * np.log(y) - theta * log_a + np.log(np.exp(log_a) + theta - 1)
    return log_h + rest, np.exp(log_h)


def _frank(u: np.ndarray, v: np.ndarray, theta: float, _: float) -> Pair:
    part = -np.exp(-theta * u) * np.expm1(-theta * v)
    whole = part - np.exp(-theta * v) * np.expm1(-theta * (1 - v))
    return np.log(-theta * np.expm1(-theta) / whole**2) - theta * (u + v), part / whole


_FAMILIES = {
    vt.GAUSSIAN: _gaussian,
    vt.STUDENT: _student,
    vt.CLAYTON: _clayton,
    vt.GUMBEL: _gumbel,
    vt.FRANK: _frank,
}


def vine_log_density(U: np.ndarray, table: np.ndarray) -> Pair:
    total = np.zeros(U.shape[1])
    U = U.copy()
    for root, other, pair in zip(*np.triu_indices(len(U), 1), table, strict=True):
        if pair[vt.FAMILY] == vt.INDEP:
            continue
        u, v = np.clip(U[[root, other]], vt.EDGE, 1 - vt.EDGE)
        if pair[vt.FLIP_ROOT]:
            u = 1 - u
        if pair[vt.FLIP_OTHER]:
            v = 1 - v
        log_c, h = _FAMILIES[int(pair[vt.FAMILY])](u, v, pair[vt.THETA], pair[vt.NU])
        total += np.maximum(log_c, vt.MIN_LOG)
        U[other] = 1 - h if pair[vt.FLIP_OTHER] else h
    return total, U
