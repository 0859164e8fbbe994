"""The C-vine log density on the CPU, with rows across the SIMD lanes."""

import math

import numpy as np

from gpujobs.compute.kernels.toolkit.doubles import (
    LANES,
    absolute,
    clip,
    exp,
    expm1,
    if_less,
    load,
    log,
    log1p,
    repeat,
    sqrt,
    store,
    whole_vectors,
)
from gpujobs.compute.kernels.toolkit.jit import Vector, compiled, frozen, step
from gpujobs.compute.kernels.vine import table as vt

BLOCK = 128  # rows that go through the whole vine together, in the cache


@step
def _chebyshev(pair: np.ndarray, first: int, t: Vector) -> Vector:
    last = before = repeat(0.0)
    for term in range(first + vt.TERMS - 1, first, -1):
        last, before = 2.0 * t * last + (pair[term] - before), last
    return t * last + (pair[first] - before)


@step
def _quantile(pair: np.ndarray, u: Vector) -> Vector:
    logit = log(u / (1.0 - u))
    t = (sqrt(absolute(logit) + 2.0) - vt.ROOT_LOW) * (2 / (vt.ROOT_HIGH - vt.ROOT_LOW)) - 1.0
    return logit * _chebyshev(pair, vt.QUANTILE, t)


@step
def _cdf(pair: np.ndarray, r: Vector) -> Vector:
    r = clip(r, -vt.REACH, vt.REACH)
    return 1.0 / (1.0 + exp(0.0 - r * _chebyshev(pair, vt.CDF, absolute(r) * (2 / vt.REACH) - 1.0)))


@step
def _signed(size: Vector, like: Vector) -> Vector:
    return if_less(like, 0.0, 0.0 - size, size)


@step
def _gaussian(pair: np.ndarray, u: Vector, v: Vector) -> Vector:
    rho = pair[vt.THETA]
    x = _quantile(pair, u)
    y = _quantile(pair, v)
    w = (y - rho * x) * (1 / math.sqrt(1 - rho * rho))
    return pair[vt.CONSTANT] + 0.5 * (y * y - w * w), _cdf(pair, w)


@step
def _student(pair: np.ndarray, u: Vector, v: Vector) -> Vector:
    rho = pair[vt.THETA]
    nu = pair[vt.NU]
    r = _quantile(pair, u)
    s = _quantile(pair, v)
    log_x = r * r * (1 / nu)
    log_y = s * s * (1 / nu)  # log(1 + x²/ν)
    x_squared = expm1(log_x)  # over ν
    gap = _signed(sqrt(expm1(log_y)), s) - rho * _signed(sqrt(x_squared), r)
    log_w = log(1.0 + gap * gap / ((1.0 + x_squared) * (1 - rho * rho)))
    log_c = pair[vt.CONSTANT] + 0.5 * ((nu + 1) * log_y - (nu + 2) * log_w - log_x)
    return log_c, _cdf(pair, _signed(sqrt((nu + 1) * log_w), gap))


@step
def _clayton(pair: np.ndarray, u: Vector, v: Vector) -> Vector:
    theta = pair[vt.THETA]
    a = -theta * log(u)
    b = -theta * log(v)
    excess = log1p(expm1(b) * exp(0.0 - a))  # log(u^-θ + v^-θ - 1) - a
    log_h = -(1 + 1 / theta) * excess
    return math.log1p(theta) + log_h + (1 + 1 / theta) * b - a - excess, exp(log_h)


@step
def _gumbel(pair: np.ndarray, u: Vector, v: Vector) -> Vector:
    theta = pair[vt.THETA]
    x = 0.0 - log(u)
    y = 0.0 - log(v)
    log_x = log(x)
    log_y = log(y)
    # With a = (x^θ + y^θ)^(1/θ), this is log(a/x); x - a itself would cancel in the tails.
    excess = clip(log_y - log_x, 0.0, math.inf) + log1p(exp(-theta * absolute(log_x - log_y))) * (1 / theta)
    gap = x * expm1(excess)
    log_h = (1 - theta) * excess - gap
    return log_h + y + (theta - 1) * log_y - theta * (log_x + excess) + log(x + gap + (theta - 1)), exp(log_h)


@step
def _frank(pair: np.ndarray, u: Vector, v: Vector) -> Vector:
    theta = pair[vt.THETA]
    part = 0.0 - exp(-theta * u) * expm1(-theta * v)
    whole = part - exp(-theta * v) * expm1(-theta * (1.0 - v))
    return log(-theta * math.expm1(-theta) / (whole * whole)) - theta * (u + v), part / whole


@step
def _pair(pair: np.ndarray, u: Vector, v: Vector) -> Vector:
    u = clip(u, vt.EDGE, 1 - vt.EDGE)
    v = clip(v, vt.EDGE, 1 - vt.EDGE)
    family = pair[vt.FAMILY]
    u = 1.0 - u if pair[vt.FLIP_ROOT] else u
    v = 1.0 - v if pair[vt.FLIP_OTHER] else v
    if family == vt.GAUSSIAN:
        log_c, h = _gaussian(pair, u, v)
    elif family == vt.STUDENT:
        log_c, h = _student(pair, u, v)
    elif family == vt.CLAYTON:
        log_c, h = _clayton(pair, u, v)
    elif family == vt.GUMBEL:
        log_c, h = _gumbel(pair, u, v)
    else:
        log_c, h = _frank(pair, u, v)
    return clip(log_c, vt.MIN_LOG, math.inf), 1.0 - h if pair[vt.FLIP_OTHER] else h


@compiled
def _vine(U: np.ndarray, table: np.ndarray, total: np.ndarray) -> None:
    d, n = U.shape
    for start in range(0, n, BLOCK):
        place = 0
        for root in range(d - 1):
            for other in range(root + 1, d):
                pair = table[place]
                place = place + 1
                if pair[vt.FAMILY] == vt.INDEP:
                    continue
                for i in range(start, min(start + BLOCK, n), LANES):
                    log_c, h = _pair(pair, load(U, root * n + i), load(U, other * n + i))
                    store(U, other * n + i, h)
                    store(total, i, load(total, i) + log_c)


@compiled
def _side_by_side(uv: np.ndarray, table: np.ndarray, densities: np.ndarray) -> None:
    n = uv.shape[1]
    for place in range(len(table)):
        for i in range(0, n, LANES):
            if table[place, vt.FAMILY] != vt.INDEP:
                store(densities, place * n + i, _pair(table[place], load(uv, i), load(uv, n + i))[0])


def vine_log_density(U: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    work = whole_vectors(U)
    total = np.zeros(work.shape[1])
    _vine(work, frozen(table), total)
    return total[: U.shape[1]], work[:, : U.shape[1]]


def pair_log_densities(uv: np.ndarray, table: np.ndarray) -> np.ndarray:
    work = whole_vectors(uv)
    densities = np.zeros((len(table), work.shape[1]))
    _side_by_side(work, frozen(table), densities)
    return densities[:, : uv.shape[1]]
