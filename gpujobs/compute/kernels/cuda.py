"""The kernels on a GPU: CUDA C, compiled and launched by CuPy."""

from functools import cache
from pathlib import Path
from typing import Any

import cupy
import numpy as np

from gpujobs.compute.arrays import Array, beside, namespace, to_host
from gpujobs.compute.kernels.vine_table import CONSTANTS

THREADS = 128
OPTIONS = (
    "--std=c++17",
    f"-DTHREADS={THREADS}",
    *(f"-D{name}=({value})" for name, value in CONSTANTS.items()),
)
SUM_SPAN = 1 << 14  # values a block


@cache
def _function(file: str, name: str) -> Any:
    code = Path(__file__).with_name(file).read_text(encoding="utf-8")
    return cupy.RawModule(code=code, options=OPTIONS).get_function(name)


def _launch(file: str, name: str, blocks: int, *arguments: Any) -> None:
    """A Python int is a C int. Arrays go as bare pointers, so they are made contiguous first."""
    if blocks:
        _function(file, name)((blocks,), (THREADS,), tuple(map(_argument, arguments)))


def _argument(value: Any) -> Any:
    if isinstance(value, int):
        return np.int32(value)
    return value if isinstance(value, np.generic) else cupy.ascontiguousarray(value)


def _zeros(like: Array, shape: Any, dtype: str) -> Array:
    xp = namespace(like)
    return xp.zeros(shape, dtype=getattr(xp, dtype), device=like.device)


def group_sums(values: Array, groups: Array, n_groups: int, weights: Array | None = None) -> Array:
    n, width = values.shape
    sums = _zeros(values, (n_groups, values.shape[1]), "float64")
    name = "group_sums32" if values.dtype == namespace(values).float32 else "group_sums64"
    weighting = (_zeros(values, 1, "float32"), 0) if weights is None else (weights, 1)
    arguments = values, np.int64(n), width, groups, int(n_groups), *weighting, SUM_SPAN, sums
    _launch("distances.cu", name, -(-n * width // SUM_SPAN), *arguments)
    return sums


def nearest(X: Array, centres: np.ndarray, weights: Array | None) -> tuple:
    (n, width), k, xp = X.shape, len(centres), namespace(X)
    labels, squared = _zeros(X, n, "int32"), _zeros(X, n, "float32")
    arguments = X, np.int64(n), width, beside(X, centres), k, labels, squared
    _launch("distances.cu", "nearest", -(-n // THREADS), *arguments)
    totals = to_host(group_sums(xp.stack([xp.ones_like(squared), squared], axis=1), labels, k, weights))
    return (
        labels,
        squared,
        to_host(group_sums(X, labels, k, weights)),
        totals[:, 0],
        float(totals[:, 1].sum()),
    )


def pair_reduce(X: Array, starts: np.ndarray, radii: Array, first: int, last: int) -> tuple:
    n, k = last - first, len(starts) - 1
    out = _zeros(X, (n, k), "float64"), *(_zeros(X, n, "float64") for _ in range(3))
    arguments = X, X.shape[1], beside(X, starts), k, radii, first, last, *out
    _launch("distances.cu", "pair_reduce", -(-n // THREADS), *arguments)
    return out


def vine_log_density(U: Array, table: np.ndarray) -> tuple[Array, Array]:
    (d, n), total = U.shape, _zeros(U, U.shape[1], "float64")
    work = cupy.ascontiguousarray(namespace(U).asarray(U, copy=True))
    _launch("vine.cu", "vine_log_density", -(-n // THREADS), work, np.int64(n), d, beside(U, table), total)
    return total, work
