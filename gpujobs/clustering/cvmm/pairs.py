"""Fitting one pair copula with pyvinecopulib. A pair is an array of family, rotation and two parameters.

pyvinecopulib's fit takes no starting point, and for Student's t it costs forty times the other families'.
So a warm start takes Newton steps from the last estimate to the same maximum: on pyvinecopulib's scores, and
for Student's t on our own kernel's density. That density also rules out hopeless families.
"""

import math
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from gpujobs.compute.kernels import pair_log_densities, vine_log_density
from gpujobs.compute.kernels.vine.table import (
    CLAYTON,
    FAMILIES,
    FRANK,
    GAUSSIAN,
    GUMBEL,
    INDEP,
    STUDENT,
    vine_table,
)

if TYPE_CHECKING:
    from pyvinecopulib import Bicop, FitControlsBicop

PARAMETERS = np.array([0, 1, 2, 1, 1, 1])  # by family
MAX_CORRELATION = 0.9999  # ties and copies would reach 1, where there is no density
SETTLED = 0.2  # a step that promises less log likelihood than this is not taken
SCORING_STEPS = 3  # after these, a full fit is cheaper
CONTENDING = 1.0  # a family this far behind at its rough fit is not fitted exactly
_STUDENT_BOUNDS = np.array([[-MAX_CORRELATION, 1 / 50], [MAX_CORRELATION, 1 / 2]])  # of ρ and 1/ν


def _library() -> ModuleType:
    # It takes a second to import, and every clustering job imports this method for its options.
    return import_module("pyvinecopulib")


def as_bicop(pair: np.ndarray) -> "Bicop":
    """Turn a pair into pyvinecopulib's object."""
    family = int(pair[0])
    if family == INDEP:
        return _library().Bicop()
    return _library().Bicop(
        getattr(_library().BicopFamily, FAMILIES[family]),
        int(pair[1]),
        pair[2 : 2 + PARAMETERS[family], None].copy(),
    )


def as_pair(bicop: "Bicop") -> np.ndarray:
    """Turn pyvinecopulib's object into a pair. One that is not finite becomes independence."""
    pair = np.array([FAMILIES.index(bicop.family.name), bicop.rotation, *bicop.parameters.ravel(), 0, 0])[
        :4
    ].astype(float)
    if pair[0] in (GAUSSIAN, STUDENT):
        pair[2] = np.clip(pair[2], -MAX_CORRELATION, MAX_CORRELATION)
    return pair if np.isfinite(pair).all() else np.zeros(4)


def conditional(pair: np.ndarray, uv: np.ndarray) -> np.ndarray:
    """Return P(V ≤ v | u) for `uv`, which is [2, row]."""
    return vine_log_density(uv, vine_table(pair[None]))[1][1]


def _gains(rivals: np.ndarray, uv: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Minus half of each one's AIC."""
    return pair_log_densities(uv, vine_table(rivals)) @ weights - PARAMETERS[rivals[:, 0].astype(int)]


def _controls(families: tuple[str, ...], weights: np.ndarray) -> "FitControlsBicop":
    family_set = [getattr(_library().BicopFamily, name) for name in families]
    return _library().FitControlsBicop(
        family_set, "mle", selection_criterion="aic", weights=weights if np.ptp(weights) else np.empty(0)
    )


def _scoring_step(scores: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return a Newton step with the scores' outer product as curvature, and the gain that it promises.

    `scores` is [parameter, row]. With two at most, plain arithmetic is far quicker than a solver.
    """
    if not np.abs(scores).max() < 1e90:  # rows at the very edge have no usable score
        scores = np.where(np.abs(scores) < 1e90, scores, 0)
    weighted = scores * weights
    gradient = weighted.sum(axis=1).tolist()
    curvature = (weighted @ scores.T).tolist()
    diagonal = [row[i] * (1 + 1e-9) + 1e-12 for i, row in enumerate(curvature)]
    if len(scores) == 1:
        step = gradient[0] / diagonal[0]
        return np.array([step]), gradient[0] * step / 2
    g, h = gradient
    a, c = diagonal
    b = curvature[0][1]
    first = (g - b / c * h) / (a - b / c * b)
    second = (h - b * first) / c
    return np.array([first, second]), (g * first + h * second) / 2


def _student_scores(point: np.ndarray, uv: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the log likelihood at (ρ, 1/ν), in which it is nearly quadratic, and each row's scores."""
    rho, inverse = point
    nudge = 1e-4 * (1 - abs(point[0]))
    near = [
        [STUDENT, 0, r, 1 / i] for r, i in ((rho, inverse), (rho + nudge, inverse), (rho, inverse + 1e-4))
    ]
    densities = pair_log_densities(uv, vine_table(np.array(near)))
    return float(densities[0] @ weights), (densities[1:] - densities[0]) / [[nudge], [1e-4]]


def _climb_student(pair: np.ndarray, uv: np.ndarray, weights: np.ndarray) -> np.ndarray:
    here = np.array([pair[2], 1 / pair[3]])
    likelihood, scores = _student_scores(here, uv, weights)
    for _ in range(30):
        blocked = np.where(scores @ weights < 0, here <= _STUDENT_BOUNDS[0], here >= _STUDENT_BOUNDS[1])
        step, promise = _scoring_step(scores * ~blocked[:, None], weights)
        for length in (1, 0.4, 0.1, 0.02) if promise >= SETTLED else ():
            there = np.clip(here + length * step, *_STUDENT_BOUNDS)
            if (found := _student_scores(there, uv, weights))[0] > likelihood:
                here = there
                likelihood, scores = found
                break
        else:
            break
    return np.array([STUDENT, 0, here[0], np.clip(1 / here[1], 2, 50)])


def _settles(bicop: "Bicop", uv: np.ndarray, weights: np.ndarray) -> bool:
    """Move the parameter by scoring steps, and say whether that reached the maximum."""
    for _ in range(SCORING_STEPS):
        step, promise = _scoring_step(bicop.scores(uv.T).T, weights)
        if promise < SETTLED:
            return True
        moved = bicop.parameters + step
        if not bicop.parameters_lower_bounds < moved < bicop.parameters_upper_bounds:
            break
        bicop.parameters = moved
    return False


def refit(pair: np.ndarray, uv: np.ndarray, weights: np.ndarray, warm: bool) -> np.ndarray:
    """Fit the pair's parameters again by maximum likelihood, within its family."""
    if pair[0] == INDEP:
        return pair
    if warm and pair[0] == STUDENT:
        return _climb_student(pair, uv, weights)
    bicop = as_bicop(pair)
    if warm and _settles(bicop, uv, weights):
        return as_pair(bicop)
    bicop.fit(uv.T, _controls(FAMILIES, weights))
    return as_pair(bicop)


def _at_tau(family: int, rotation: int, tau: float) -> list[float]:
    """Return the pair with roughly this Kendall's tau."""
    size = min(abs(tau), 0.9)
    parameter = {
        GAUSSIAN: math.copysign(math.sin(math.pi * size / 2), tau),
        FRANK: math.copysign(min(size * (9 - 4.5 * size) / (1 - size) ** 0.9, 35), tau),
        CLAYTON: 2 * size / (1 - size),
        GUMBEL: 1 / (1 - size),
    }
    return [family, rotation, parameter[family], 0]


def _rough_fits(
    kinds: list[tuple[int, int]], tau: float, uv: np.ndarray, weights: np.ndarray
) -> list[list[float]]:
    """Fit each family and rotation roughly.

    The fit is the top of a parabola in tau, through independence and two trials.
    """
    trials = np.array([_at_tau(*kind, tau * scale) for scale in (1, 0.8) for kind in kinds]).reshape(-1, 4)
    if kinds:
        full, less = np.split(_gains(trials, uv, weights) + 1, 2)
    else:
        full, less = np.empty((2, 0))
    scales = np.clip(0.5 - full / (2 * np.minimum((full - less / 0.8) / 0.2, -1e-9)), 0.2, 3)
    if abs(tau) > 0.3:  # far from independence it is no parabola, but tau itself is a good guess
        scales = np.where(full > less, 1, 0.8)
    return [_at_tau(*kind, tau * scale) for kind, scale in zip(kinds, scales.tolist(), strict=True)]


def select(uv: np.ndarray, weights: np.ndarray, families: tuple[str, ...], warm: bool) -> np.ndarray:
    """Return the family and rotation with the lowest AIC, at its maximum likelihood."""
    if not np.ptp(uv, axis=1).all():
        return np.zeros(4)
    if not warm:
        return as_pair(_library().Bicop.from_data(uv.T, _controls(families, weights)))
    rho = np.clip(2 * np.sin(np.pi * np.corrcoef(uv)[0, 1] / 6), -MAX_CORRELATION, MAX_CORRELATION)
    tau = np.copysign(max(abs(2 / np.pi * np.arcsin(rho)), 0.01), rho)
    wanted = set(map(FAMILIES.index, families))
    turned = [
        (family, rotation)
        for family in (CLAYTON, GUMBEL)
        for rotation in ((0, 180) if tau > 0 else (90, 270))
    ]
    kinds = [kind for kind in [(GAUSSIAN, 0), (FRANK, 0), *turned] if kind[0] in wanted]
    fits = _rough_fits(kinds, float(tau), uv, weights) + ([[INDEP, 0, 0, 0]] if INDEP in wanted else [])
    if STUDENT in wanted:
        fits.append(_climb_student(np.array([STUDENT, 0, rho, 10]), uv, weights).tolist())
    gains = _gains(np.array(fits), uv, weights)
    contenders = np.array(fits)[gains >= gains.max() - CONTENDING - 0.05 * abs(gains.max())]
    exact = np.array([pair if pair[0] == STUDENT else refit(pair, uv, weights, warm) for pair in contenders])
    return exact[_gains(exact, uv, weights).argmax() if len(exact) > 1 else 0]


def simulate(vine: np.ndarray, independent: np.ndarray) -> np.ndarray:
    """Turn independent uniforms [variable, row] into draws from the vine."""
    U = independent.copy()
    for root, other, pair in reversed(list(zip(*np.triu_indices(len(U), 1), vine, strict=True))):
        if pair[0] != INDEP:
            U[other] = as_bicop(pair).hinv1(np.column_stack([independent[root], U[other]]))
    return np.clip(U, 1e-10, 1 - 1e-10)
