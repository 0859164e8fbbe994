"""The extremes of drawn sums on a GPU."""

import cupy
import numpy as np

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.draw_peaks import Terms
from gpujobs.compute.kernels.toolkit.launch import Cost, Kernel, blocks_for

TEAM = 32  # threads that share the slots of one group and draw
RUN = 16  # slots that a thread holds at a time
KERNEL = Kernel(__file__, constants={"TEAM": TEAM, "RUN": RUN})


def draw_peaks(known: Array, limits: Array, series: Array, terms: Terms) -> tuple:
    groups, slots = known.shape
    count, draws = terms.source.shape
    highest, lowest, beyond = cupy.empty((3, len(terms.step_starts) - 1, draws, TEAM), np.float32)
    arguments = known, limits, series, groups, slots, draws, *terms, highest, lowest, beyond
    cost = Cost(8 * count / max(groups, 1) * slots / TEAM)
    KERNEL.launch("draw_peaks", blocks_for(groups * draws * TEAM), *arguments, cost=cost)
    return highest.max(axis=2), lowest.min(axis=2), beyond.sum(axis=2)
