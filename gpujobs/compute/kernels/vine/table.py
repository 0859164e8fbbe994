"""A C-vine as the flat table that its kernels read.

A vine is an array [pair, 4] of family, rotation and two parameters. Pairs run tree by tree: (0,1), (0,2) ..
(0,d-1), (1,2) and so on, with the root as the copula's first argument.

The Gaussian and Student copulas need a quantile function and a CDF, which are slow. In the variable
r = ±√(ν·log(1 + x²/ν)), which is x itself for the Gaussian, both are smooth maps to and from the logit of
the probability. Each pair carries them as Chebyshev series, good to about 1e-10.
"""

import math
from functools import lru_cache

import numpy as np
import scipy
from numpy.polynomial import chebyshev

FAMILIES = ("indep", "gaussian", "student", "clayton", "gumbel", "frank")
INDEP, GAUSSIAN, STUDENT, CLAYTON, GUMBEL, FRANK = range(6)

EDGE = 1e-10  # vinecopulib's own limit on a probability
MIN_LOG = -650.0  # of a pair's density; below about -680 vinecopulib's underflows

TERMS = 32
ROOT_LOW = 2**0.5  # the range of √(|logit| + 2)
ROOT_HIGH = 25.1**0.5
REACH = 7.0  # beyond this r, the probability is past EDGE
FAMILY, FLIP_ROOT, FLIP_OTHER, THETA, NU, CONSTANT, QUANTILE = range(7)
CDF = QUANTILE + TERMS
COLUMNS = CDF + TERMS
CONSTANTS = {name: value for name, value in dict(vars()).items() if name.isupper() and name != "FAMILIES"}

_NODES = chebyshev.chebpts1(TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1)).T
_LOGITS = (ROOT_LOW + (_NODES + 1) / 2 * (ROOT_HIGH - ROOT_LOW)) ** 2 - 2
_RS = (_NODES + 1) / 2 * REACH


@lru_cache(maxsize=4096)
def _elliptical_terms(nu: float | None) -> np.ndarray:
    """Return the log density's constant, then the two series. None is the Gaussian."""
    if nu is None:
        constant = 0.0
        rs = -scipy.special.ndtri(scipy.special.expit(-_LOGITS))
        tails = scipy.special.ndtr(-_RS)
    else:
        constant = math.lgamma(nu / 2 + 1) + math.lgamma(nu / 2) - 2 * math.lgamma((nu + 1) / 2)
        rs = np.sqrt(nu * np.log1p(scipy.special.stdtrit(nu, scipy.special.expit(-_LOGITS)) ** 2 / nu))
        tails = scipy.special.stdtr(nu + 1, -np.sqrt((nu + 1) * np.expm1(_RS**2 / (nu + 1))))
    return np.concatenate(
        [[constant], rs / _LOGITS @ _TO_SERIES, -scipy.special.logit(tails) / _RS @ _TO_SERIES]
    )


def vine_table(vine: np.ndarray) -> np.ndarray:
    """Turn a vine [pair, 4] into the table [pair, COLUMNS] that the kernels read."""
    table = np.zeros((len(vine), COLUMNS))
    for row, (family, rotation, theta, nu) in zip(table, vine.tolist(), strict=True):
        if family == FRANK:  # a negative parameter is a quarter turn, and 0 is independence
            family = FRANK if abs(theta) > 1e-8 else INDEP
            rotation = 90 if theta < 0 else 0
            theta = abs(theta)
        row[:CONSTANT] = family, rotation in (90, 180), rotation in (180, 270), theta, nu
        if family in (GAUSSIAN, STUDENT):
            row[CONSTANT:] = _elliptical_terms(nu if family == STUDENT else None)
            row[CONSTANT] -= math.log1p(-(theta**2)) / 2
    return table
