"""CPU code that plays the heaviest launches, which the host device would take hours over on a large input.

Each still counts as one launch, and its time as the device's. Only `metered` uses these.
"""

import host_cuda
import numpy as np
from sklearn.cluster import k_means

from gpujobs.compute.arrays import namespace
from gpujobs.compute.kernels.nearest_centre import cpu as cpu_nearest
from gpujobs.compute.kernels.pairwise import cpu as cpu_pairs
from gpujobs.compute.kernels.sums import cpu as cpu_sums
from gpujobs.compute.kernels.vine import cpu as cpu_vine


def _as_launch(function):
    """Make a launch of a function that returns its output arrays, each with its new values."""

    def launch(name, blocks, *arguments):
        host_cuda.count(launches=1)
        with host_cuda.on_device():
            for output, values in function(*arguments):
                output.set(np.ascontiguousarray(values, output.dtype).reshape(output.shape))

    return launch


def _pairs(X, width, starts, k, radii, first, last, *outputs):
    results = cpu_pairs.pair_reduce(X.get(), starts.get(), radii.get(), first, last)
    return zip(outputs, results, strict=True)


def _nearest(X, n, width, sets, k, labels, squared):
    rows = X.get()
    found = [cpu_nearest.nearest(rows, centres, None) for centres in sets.get()]
    yield labels, [result[0] + k * number for number, result in enumerate(found)]
    yield squared, [result[1] for result in found]


def _sums(values, n, width, groups, count, n_groups, weights, weighted, counted, span, sums):
    terms = values.get()
    if counted:
        terms = np.column_stack([terms, np.ones(n, terms.dtype)])
    if weighted:
        terms = terms * weights.get()[:, None]
    yield sums, sum(cpu_sums.group_sums(terms, part, n_groups) for part in groups.get().reshape(-1, n))


def _vine(work, n, d, table, total):
    return zip((total, work), cpu_vine.vine_log_density(work.get(), table.get()), strict=True)


def _array_sum(X, **options):
    """Play CuPy's `sum`, which is one launch."""
    host_cuda.count(launches=1)
    with host_cuda.on_device():
        return namespace(X).asarray(np.sum(X.get(), **options))


def _lloyd(model, X, weights):
    tol = model.tol / X.var(axis=0).mean()  # scikit-learn's is relative, and cuML's is absolute
    options = {"init": model.init, "n_init": 1, "max_iter": model.max_iter, "tol": tol}
    centres, labels, inertia, n_iter = k_means(
        X, len(model.init), sample_weight=weights, return_n_iter=True, **options
    )
    return {"cluster_centers_": centres, "labels_": labels, "n_iter_": n_iter, "inertia_": inertia}


def install():
    import cupy
    from cuml.cluster import KMeans

    from gpujobs.compute.kernels.nearest_centre import cuda as nearest
    from gpujobs.compute.kernels.pairwise import cuda as pairwise
    from gpujobs.compute.kernels.sums import cuda as sums
    from gpujobs.compute.kernels.vine import cuda as vine

    pairwise.KERNEL.launch = _as_launch(_pairs)
    nearest.KERNEL.launch = _as_launch(_nearest)
    sums.KERNEL.launch = _as_launch(_sums)
    vine.KERNEL.launch = _as_launch(_vine)
    namespace(cupy.empty(0)).sum = _array_sum
    KMeans.fit_rows = _lloyd
