"""Each kernel against its NumPy definition, at awkward sizes, on whatever device runs the check."""

from collections.abc import Iterable

import numpy as np

from gpujobs.compute import kernels
from gpujobs.compute.arrays import Array, to_device, to_host
from gpujobs.compute.columns import Features
from gpujobs.compute.kernels.disguise import definition as plain_disguise
from gpujobs.compute.kernels.draw_peaks import Terms, draw_peaks
from gpujobs.compute.kernels.draw_peaks import definition as plain_draws
from gpujobs.compute.kernels.nearest_centre import definition as plain_nearest
from gpujobs.compute.kernels.pairwise import definition as plain_pairs
from gpujobs.compute.kernels.vine import definition as plain_vine
from gpujobs.compute.kernels.vine.table import vine_table

SIZES = [(130, 24, 3), (257, 48, 47), (301, 288, 130)]  # rows, slots, clusters


LONG_SHARD_ROWS = 1 << 16
LONG_WIDTH = 8
LONG_MEAN = np.linspace(0.11, 0.97, LONG_WIDTH, dtype=np.float32)


def long_shard(number: int, rows: int) -> Features:
    """Make equal rows, whose mean is known and whose float32 sum drifts."""
    return Features(
        key=np.arange(number * rows, (number + 1) * rows, dtype=np.uint64),
        X=np.tile(LONG_MEAN, (rows, 1)),
    )


def _worst(found: Iterable[Array], expected: Iterable[Array]) -> float:
    pairs = [
        (to_host(np.float64(a) if isinstance(a, float) else a), b)
        for a, b in zip(found, expected, strict=True)
    ]
    return float(np.max([np.max(np.abs(a - b) / (1 + np.abs(b))) for a, b in pairs]))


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


def kernel_errors(size: tuple[int, int, int]) -> dict[str, float]:
    """Return the largest relative error of each kernel."""
    n, width, k = size
    rng = np.random.default_rng(0)
    X, centres, weights = (rng.random(shape, np.float32) for shape in ((n, width), (k, width), n))
    starts = np.linspace(0, n, k + 1).astype(np.int32)
    radii = (weights + 1) * width**0.5
    rows = to_device(X)
    U = rng.random((4, n))
    groups = rng.integers(1, min(k, 5), size=n, dtype=np.int32)
    tariff = centres[:5].astype(float), np.arange(min(k, 5)), 0.1
    table = vine_table(
        np.array([[1, 0, 0.6, 0], [2, 0, -0.4, 4], [3, 90, 2, 0], [4, 180, 1.5, 0], [5, 0, -3, 0], [0] * 4])
    )
    drawn = drawn_sums(9, n, 3)
    return {
        "drawn peaks": _worst(
            draw_peaks(*map(to_device, drawn)),
            plain_draws.draw_peaks(drawn[0], drawn[1], drawn[2], Terms(*drawn[3:])),
        ),
        "nearest centre": _worst(
            kernels.nearest(rows, centres, to_device(weights)), plain_nearest.nearest(X, centres, weights)
        ),
        "vine density": _worst(
            kernels.vine_log_density(to_device(U), table), plain_vine.vine_log_density(U, table)
        ),
        "disguise": _worst(
            kernels.least_disguise(rows, to_device(groups), *tariff),
            plain_disguise.least_disguise(X, groups, *tariff),
        ),
        "pairwise": _worst(
            kernels.pair_reduce(rows, starts, to_device(radii), 1, n),
            plain_pairs.pair_reduce(X, starts, radii, 1, n),
        ),
    }
