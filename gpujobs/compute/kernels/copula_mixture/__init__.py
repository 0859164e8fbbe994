"""The kernel that evaluates every component of a copula mixture: its weight, its margins and its vine."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.toolkit.backends import backend_for
from gpujobs.compute.kernels.vine.table import COLUMNS, vine_table


class Tables(NamedTuple):
    """A mixture in the form that the kernels read. A GPU keeps its copy for as long as these arrays exist."""

    log_weights: np.ndarray
    margins: np.ndarray  # [component, variable, margin]
    vines: np.ndarray  # [component, pair, COLUMNS]


def mixture_tables(weights: np.ndarray, margins: np.ndarray, vines: np.ndarray) -> Tables:
    """Return a mixture's tables. Equal mixtures get the same arrays, so a scan uploads them once."""
    contents = [np.asarray(part, np.float64).tobytes() for part in (weights, margins, vines)]
    return _tables(*contents, margins.shape)


@lru_cache(maxsize=16)  # a library has a mixture for each bin
def _tables(weights: bytes, margins: bytes, vines: bytes, shape: tuple[int, int, int]) -> Tables:
    k, d, _ = shape
    table = vine_table(np.frombuffer(vines).reshape(-1, 4))
    return Tables(
        np.log(np.frombuffer(weights)),
        np.frombuffer(margins).reshape(shape),
        table.reshape(k, d * (d - 1) // 2, COLUMNS),
    )


def mixture_log_joint(scores: Array, tables: Tables) -> Array:
    """Return the log of weight × density as float64 [row, component], for float32 scores [row, variable]."""
    return backend_for(scores, __name__, on_cpu="definition").mixture_log_joint(scores, tables)
