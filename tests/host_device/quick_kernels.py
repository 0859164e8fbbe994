"""CPU code that plays the heaviest kernels, which the host device would take hours over on a large input.

The product's own code still prepares each launch. A stand-in fills the outputs during the first launch of a
grid, and its time counts as the device's. Only `metered` uses these.
"""

import ctypes
from functools import lru_cache

import host_cuda
import numpy as np
from array_api_compat import array_namespace
from sklearn.cluster import k_means

from gpujobs.compute.kernels import group_sums, nearest, pair_reduce
from gpujobs.compute.kernels.copula_mixture import Tables, mixture_log_joint
from gpujobs.compute.kernels.starts import definition as host_starts
from gpujobs.compute.probe import is_installed


def _at(address, shape, dtype=np.float32):
    """View the host device's memory, which is the host's own."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.ndarray(shape, dtype, (ctypes.c_byte * size).from_address(int(address)))


def _viewed(argument):
    if isinstance(argument, np.uintp):
        return None
    if isinstance(argument, np.generic):
        return argument
    return _at(argument.data.ptr, argument.shape, argument.dtype)


def _nearest(width, problems, spans, centres, n_centres, labels, squared, sums):
    for X, weights, n, _, first, k in problems:
        found = nearest(_at(X, (n, width)), centres[first : first + k], _at(weights, n) if weights else None)
        if labels is not None:
            labels[:], squared[:] = found[:2]
        if sums is not None:
            sums[0, first : first + k, :-1] = np.column_stack([found.sums, found.weights])
            sums[0, first, -1] = found.inertia


def _sums(_, values, n, width, groups, k, parts, sums):
    sums[0] += group_sums(values, groups, k)


def _add_parts(_, sums, parts, size, totals):
    totals[:] = sums.sum(axis=0)


def _pairs(_, X, n, span, partitions, n_clusters, visits, clusters, radii, first, queries, sums, extremes):
    extremes[:] = np.array([np.inf, 0, 1])[:, None]
    for number, cluster in enumerate(clusters):
        rows = np.argsort(cluster, kind="stable")[np.count_nonzero(cluster < 0) :]
        lowest = cluster[rows[0]]
        starts = np.searchsorted(cluster[rows], np.arange(lowest, cluster.max() + 2))
        found = _reduced(X[rows].tobytes(), X.shape[1], starts.tobytes(), radii[number, rows].tobytes())
        asked = (rows >= first) & (rows < first + queries)
        places = rows[asked] - first
        sums[0, lowest : cluster.max() + 1][:, places] = found.sums[asked].T
        extremes[0, number][:, places] = np.array([found[1], -found[2], found[3] ** 2])[:, asked]


@lru_cache(maxsize=64)
def _reduced(X, width, starts, radii):
    """Make a partition's whole pass, of which each launch takes some queries."""
    X = np.frombuffer(X, np.float32).reshape(-1, width)
    return pair_reduce(X, np.frombuffer(starts, np.int64), np.frombuffer(radii, np.float32), 0, len(X))


def _mixture(_, scores, n, k, log_weights, margins, vines, log_joint):
    log_joint[:] = mixture_log_joint(scores, Tables(log_weights, margins, vines))


def _try_rows(width, step, starts, count, steps, trials, tiles, drawn, best, least, masses):
    """Leave the work to `_draw_rows`."""


def _draw_rows(width, step, starts, count, steps, trials, tiles, drawn, best, least, masses, uniforms):
    for number, (X, weights, n, k, tried) in enumerate(starts if step == 0 else []):
        numbers = uniforms[number, : k - 1, :tried]
        rows = _at(X, (n, width))
        drawn[number, :k, 0] = host_starts.greedy_start(rows, _at(weights, n), drawn[number, 0, :1], numbers)


STAND_INS = {
    "nearest": _nearest,
    "group_sums32": _sums,
    "group_sums64": _sums,
    "add_parts": _add_parts,
    "pair_reduce": _pairs,
    "mixture_log_joint": _mixture,
    "try_rows": _try_rows,
    "draw_rows": _draw_rows,
}


def _reduction(function):
    """Play one of CuPy's reductions, which is one launch."""

    def reduce(X, **options):
        host_cuda.count(launches=1)
        with host_cuda.on_device():
            return array_namespace(X).asarray(function(X.get(), **options))

    return reduce


def _lloyd(model, X, weights):
    tol = model.tol / X.var(axis=0).mean()  # scikit-learn's is relative, and cuML's is absolute
    options = {"init": model.init, "n_init": 1, "max_iter": model.max_iter, "tol": tol}
    centres, labels, inertia, n_iter = k_means(
        X, len(model.init), sample_weight=weights, return_n_iter=True, **options
    )
    return {"cluster_centers_": centres, "labels_": labels, "n_iter_": n_iter, "inertia_": inertia}


def install():
    import cupy

    from gpujobs.compute.kernels.toolkit import launch

    compiled = launch._function

    def function(kernel, name, width):
        def stand_in(grid, block, arguments):
            host_cuda.count(launches=1)
            with host_cuda.on_device():
                if arguments[0] == 0:
                    STAND_INS[name](width, *map(_viewed, arguments[1:]))

        return stand_in if name in STAND_INS else compiled(kernel, name, width)

    launch._function = function
    for name in ("sum", "min", "max", "any", "count_nonzero"):
        setattr(array_namespace(cupy.empty(0)), name, _reduction(getattr(np, name)))
    if is_installed("cuml"):
        from cuml.cluster import KMeans

        KMeans.fit_rows = _lloyd
