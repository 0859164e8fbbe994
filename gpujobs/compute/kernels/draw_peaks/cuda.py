"""The extremes of drawn sums on a GPU."""

import numpy as np

from gpujobs.compute.arrays import Array, namespace
from gpujobs.compute.kernels.draw_peaks import Terms
from gpujobs.compute.kernels.toolkit.launch import THREADS, Kernel, empty_on_device_of

TEAM = 32  # threads that share the slots of one group and draw
KERNEL = Kernel(__file__, constants={"TEAM": TEAM})


def draw_peaks(known: Array, limits: Array, series: Array, terms: Terms) -> tuple:
    xp = namespace(known)
    groups, slots = known.shape
    draws = terms.source.shape[1]
    shape = (terms.step_starts.shape[0] - 1, draws, TEAM)
    highest, lowest, beyond = (empty_on_device_of(known, shape, "float32") for _ in range(3))
    blocks = -(-groups * draws * TEAM // THREADS)
    sizes = groups, np.int64(slots), draws
    KERNEL.launch("draw_peaks", blocks, known, limits, series, *sizes, *terms, highest, lowest, beyond)
    return xp.max(highest, axis=2), xp.min(lowest, axis=2), xp.sum(beyond, axis=2)
