"""Each kernel on random input: against its NumPy definition and against the clock, on any device."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpujobs.compute import kernels
from gpujobs.compute.arrays import Array, on_gpu, to_device, to_host, using_backend
from gpujobs.compute.columns import Features
from gpujobs.compute.kernels.copula_mixture import Tables, mixture_log_joint, mixture_tables
from gpujobs.compute.kernels.draw_peaks import draw_peaks
from gpujobs.compute.kernels.margins.definition import GRID
from gpujobs.compute.kernels.offsets import offset_sums
from gpujobs.compute.kernels.pairwise import Partition, pair_reduce_shared
from gpujobs.compute.kernels.posteriors import posteriors
from gpujobs.compute.kernels.row_moves import move_rows
from gpujobs.compute.kernels.starts import Start, greedy_starts

LONG_SHARD_ROWS = 1 << 16
LONG_WIDTH = 8
LONG_MEAN = np.linspace(0.11, 0.97, LONG_WIDTH, dtype=np.float32)
PAIRS = [[1, 0, 0.6, 0], [2, 0, -0.4, 4], [3, 90, 2, 0], [4, 180, 1.5, 0], [5, 0, -3, 0], [0, 0, 0, 0]]
MIN_TIMED_SECONDS = 0.1


class Size(NamedTuple):
    rows: int
    slots: int
    clusters: int


SIZES = [Size(130, 23, 3), Size(257, 48, 47), Size(301, 288, 130)]  # none fills its last tile


class Case(NamedTuple):
    """One call of a kernel."""

    function: Callable[..., object]
    arrays: list[np.ndarray]  # its first arguments, which go to the device
    others: tuple[object, ...] = ()


def long_shard(number: int, rows: int) -> Features:
    """Make equal rows, whose mean is known and whose float32 sum drifts."""
    return Features(
        key=np.arange(number * rows, (number + 1) * rows, dtype=np.uint64),
        X=np.tile(LONG_MEAN, (rows, 1)),
    )


def drawn_sums(count: int, slots: int, draws: int) -> list[np.ndarray]:
    """Make random arguments for `draw_peaks`: three groups, of which one has a step without terms."""
    rng = np.random.default_rng(0)
    first, stop = np.sort(rng.integers(slots + 1, size=(2, count), dtype=np.int32), axis=0)
    scale, shift = rng.standard_normal((2, count, draws), np.float32)
    return [
        rng.standard_normal((3, slots), np.float32),
        np.array([1, np.inf, 2.5], np.float32),
        rng.standard_normal((5, slots), np.float32),
        first,
        stop,
        rng.choice(np.array([0, -np.inf], np.float32), count),
        rng.integers(5, size=(count, draws), dtype=np.int32),
        scale,
        shift,
        np.array([0, 0, count // 3, count // 2, count], np.int32),
        np.array([0, 1, 3, 4], np.int32),
    ]


def _rows(size: Size) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Make random rows, centres and clusters. Some rows are in cluster -1."""
    rng = np.random.default_rng(0)
    X = rng.random((size.rows, size.slots), np.float32)
    centres = rng.random((size.clusters, size.slots), np.float32)
    return X, centres, rng.integers(-1, size.clusters, size.rows, np.int32)


def _nearest(size: Size) -> Case:
    X, centres, _ = _rows(size)
    return Case(lambda rows, weights: kernels.nearest(rows, centres, weights), [X, X[:, 0].copy()])


def _sums(size: Size) -> Case:
    X, _, cluster = _rows(size)
    return Case(kernels.group_sums, [X, cluster], (size.clusters,))


def _offsets(size: Size) -> Case:
    X, centres, cluster = _rows(size)
    return Case(offset_sums, [X, cluster], (centres, centres[0]))


def _starts(size: Size) -> Case:
    # Small whole numbers with a mean of zero, so that no device rounds and all draw the same rows.
    half = np.random.default_rng(0).integers(-2, 3, (size.rows // 2, size.slots)).astype(np.float32)
    X = np.vstack([half, -half])

    def four_starts(rows: Array, weights: Array) -> object:
        return greedy_starts([Start(rows, weights, size.clusters, seed) for seed in range(4)])

    return Case(four_starts, [X, np.abs(X[:, 0])])


def _pairwise(size: Size) -> Case:
    X, _, cluster = _rows(size)
    rows = np.argsort(cluster, kind="stable")[np.count_nonzero(cluster < 0) :]
    radii = (X[rows, 0] + 1) * size.slots**0.5
    return Case(pair_reduce_shared, [X], ([Partition(rows, cluster[rows], radii, size.clusters)], 1, len(X)))


def random_mixture(components: int, variables: int) -> Tables:
    """Make a copula mixture with every family of pairs, and margins that bend."""
    rng = np.random.default_rng(0)
    shape = components, variables
    headers = np.stack([rng.normal(size=shape), rng.uniform(1, 2, shape)], axis=2)
    grids = np.broadcast_to([-2, 4 / GRID], (*shape, 2))
    logits = np.cumsum(rng.uniform(0.02, 0.06, (*shape, GRID)), axis=2) - 0.02 * GRID
    vines = rng.choice(np.array(PAIRS), (components, variables * (variables - 1) // 2))
    vines[..., 2] = np.where(
        vines[..., 0] == 4, 1.1, vines[..., 2] / 5
    )  # so that 11 trees stay off the edges
    return mixture_tables(rng.dirichlet([1] * components), np.concatenate([headers, grids, logits], 2), vines)


def _mixture(size: Size) -> Case:
    variables = size.slots // 4 if size.slots <= 48 else 2
    scores = 2 * np.random.default_rng(0).standard_normal((size.rows, variables), np.float32)
    return Case(mixture_log_joint, [scores], (random_mixture(min(size.clusters, 8), variables),))


def _posteriors(size: Size) -> Case:
    return Case(posteriors, [np.random.default_rng(0).normal(-900, 5, (size.rows, min(size.clusters, 8)))])


def _disguise(size: Size) -> Case:
    X, centres, cluster = _rows(size)
    count = min(size.clusters, 5)
    tariff = centres[:count].astype(float), np.arange(count), 0.1
    return Case(kernels.least_disguise, [X, cluster % count], tariff)


def _peaks(size: Size) -> Case:
    return Case(draw_peaks, drawn_sums(size.rows, 16 * size.slots, 3))


def _moves(size: Size) -> Case:
    X, centres, cluster = _rows(size)
    apart = 3 * (centres[:3] - 0.5)  # so that there is one best partition
    return Case(lambda: move_rows(X - 0.5 + apart[cluster % 3], apart)[:2], [])


CASES = {
    "nearest centre": _nearest,
    "sums by group": _sums,
    "offsets": _offsets,
    "k-means++": _starts,
    "pairwise": _pairwise,
    "copula mixture": _mixture,
    "posteriors": _posteriors,
    "disguise": _disguise,
    "drawn peaks": _peaks,
    "row moves": _moves,
}


def _leaves(result: object) -> Iterator[Array]:
    if isinstance(result, tuple | list):
        for part in result:
            yield from _leaves(part)
    else:
        yield result


def _on_host(result: object) -> list[np.ndarray]:
    return [to_host(leaf) if on_gpu(leaf) else np.asarray(leaf) for leaf in _leaves(result)]


def _error(case: Case) -> float:
    found = _on_host(case.function(*map(to_device, case.arrays), *case.others))
    with using_backend("numpy"):
        expected = _on_host(case.function(*case.arrays, *case.others))
    errors = [0.0]
    for ours, right in zip(found, expected, strict=True):
        differs = ours != right  # which equal infinities do not
        errors.extend(np.abs(ours[differs] - right[differs]) / (1 + np.abs(right[differs])))
    return float(np.max(errors))


def kernel_errors(size: Size) -> dict[str, float]:
    """Return the largest relative error of each kernel."""
    return {name: _error(make(size)) for name, make in CASES.items()}


def _seconds(case: Case) -> float:
    """Time the best of three calls, with the arrays on the device already."""
    arrays = list(map(to_device, case.arrays))
    times = []
    for _ in range(3):
        start = time.perf_counter()
        *_, last = _leaves(case.function(*arrays, *case.others))
        _on_host(last[:1] if on_gpu(last) else last)  # which waits for the device
        times.append(time.perf_counter() - start)
    return min(times)


def rows_per_second(name: str, max_rows: int, power: int = 1) -> float:
    """Time a kernel at 48 slots and 47 clusters, on as many rows as a clock needs.

    Its work is the rows raised to `power`.
    """
    rows = 1024
    while (seconds := _seconds(CASES[name](Size(rows, 48, 47)))) < MIN_TIMED_SECONDS and rows < max_rows:
        rows = min(rows * 4 // power, max_rows)
    return rows**power / seconds
