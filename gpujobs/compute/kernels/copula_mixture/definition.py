"""The copula mixture on the host, from the kernels of its margins and its vines."""

import numpy as np

from gpujobs.compute.arrays import row_blocks
from gpujobs.compute.kernels.copula_mixture import Tables
from gpujobs.compute.kernels.margins import margin_cdfs
from gpujobs.compute.kernels.vine import vine_log_density


def mixture_log_joint(scores: np.ndarray, tables: Tables) -> np.ndarray:
    log_joint = np.empty((len(scores), len(tables.log_weights)))
    for block in row_blocks(scores):
        columns = np.ascontiguousarray(scores[block].T, np.float64)
        for component, (log_weight, margins, vine) in enumerate(zip(*tables, strict=True)):
            U, log_margins = margin_cdfs(columns, margins)
            log_joint[block, component] = log_weight + log_margins + vine_log_density(U, vine)[0]
    return log_joint
