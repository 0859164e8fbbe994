"""The kernel that adds up drawn series of readings, and finds the extremes of each sum."""

from typing import NamedTuple

from gpujobs.compute.arrays import Array
from gpujobs.compute.kernels.toolkit.backends import backend_for


class Terms(NamedTuple):
    """From slot `first` up to `stop`, a term adds max(scale × series[source] + shift, floor) in each draw.

    Terms come in steps, and the steps in groups. A step adds its terms to those before it in its group.
    """

    first: Array  # int32 [term]
    stop: Array
    floor: Array  # float32 [term]
    source: Array  # int32 [term, draw]
    scale: Array  # float32 [term, draw]
    shift: Array
    step_starts: Array  # int32 [step + 1], positions among the terms
    group_starts: Array  # int32 [group + 1], positions among the steps


def draw_peaks(known: Array, limits: Array, series: Array, *terms: Array) -> tuple[Array, Array, Array]:
    """Return after each step the highest sum, the lowest, and the slots beyond ± the limit, as [step, draw].

    A group starts from its row of `known` [group, slot], and has one of `limits`. `terms` are the fields of
    `Terms`, and all numbers that are not positions are float32.
    """
    return backend_for(known, __name__).draw_peaks(known, limits, series, Terms(*terms))
