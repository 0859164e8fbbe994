"""The extremes of drawn sums in plain NumPy."""

from itertools import pairwise

import numpy as np

from gpujobs.compute.kernels.draw_peaks import Terms


def draw_peaks(known: np.ndarray, limits: np.ndarray, series: np.ndarray, terms: Terms) -> tuple:
    draws = terms.source.shape[1]
    highest, lowest, beyond = np.zeros((3, len(terms.step_starts) - 1, draws), np.float32)
    for group, steps in enumerate(pairwise(terms.group_starts)):
        sums = np.tile(known[group], (draws, 1))
        for step in range(*steps):
            for term in range(*terms.step_starts[step : step + 2]):
                slots = slice(terms.first[term], terms.stop[term])
                values = series[terms.source[term], slots] * terms.scale[term, :, None]
                sums[:, slots] += np.maximum(values + terms.shift[term, :, None], terms.floor[term])
            highest[step] = sums.max(axis=1)
            lowest[step] = sums.min(axis=1)
            beyond[step] = (np.abs(sums) > limits[group]).sum(axis=1)
    return highest, lowest, beyond
