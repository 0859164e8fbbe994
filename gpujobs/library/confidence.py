"""The confidence in each customer's segment, from a Bayesian bootstrap of the customer's days."""

from typing import cast

import numpy as np

from gpujobs.compute.arrays import row_squares
from gpujobs.compute.shards import Shards
from gpujobs.evaluation.patterns import Labelled
from gpujobs.library.model import Library, label, label_block
from gpujobs.profiles.day_cells import GROUPS, group_cells
from gpujobs.profiles.rows import CALENDAR_COLUMNS, Rows, average_days
from gpujobs.storage.columns import MeterSums, Profiles
from gpujobs.units import MINUTES_PER_DAY

DRAWS = 100
# Neighbouring days are alike, so their spread understates the error of their mean. Chosen on 7 to 28 days of
# London and Swiss homes and of two sets of buildings.
WIDENING = 2
BLOCK_VALUES = 1 << 18  # of the draws that are labelled at once


def _share_of_variance(count: np.ndarray) -> np.ndarray:
    """Return the share of a mean's variance that a Bayesian bootstrap of this many values finds."""
    count = np.maximum(count, 2)
    return (count - 1) / (count + 1)


def _resampled(groups: np.ndarray) -> np.ndarray:
    """Draw mean days [row, draw, column] from sums [row, day type, group, count of days then kWh by slot]."""
    days, kwh = groups[..., :1], groups[..., 1:]
    all_days = days.sum(axis=2, keepdims=True)
    mean = kwh.sum(axis=2, keepdims=True) / all_days
    filled_groups = np.count_nonzero(days, axis=2, keepdims=True)
    widening = WIDENING * np.sqrt(_share_of_variance(all_days) / _share_of_variance(filled_groups))
    # A fixed seed, so that `segment` and `assign` give a customer the same confidence.
    weights = np.random.default_rng(0).exponential(size=(DRAWS, GROUPS))
    shares = (weights * widening / (weights @ days)).astype(np.float32)
    drawn = shares @ (kwh - days * mean).astype(np.float32)
    drawn += mean.astype(np.float32)
    exports = (kwh < 0).any(axis=2, keepdims=True)
    np.maximum(drawn, np.where(exports, -np.inf, 0).astype(np.float32), out=drawn)
    return drawn.swapaxes(1, 2).reshape(len(drawn), DRAWS, -1)


def _label_cells(shard: MeterSums, library: Library) -> Labelled:
    preparation = library.preparation
    slots = MINUTES_PER_DAY // library.interval
    cells, row_of_cell, sums = group_cells(shard, preparation)
    labelled = label_block(average_days(sums, preparation, slots), library)

    terms = cells["sums"][:, 2 * CALENDAR_COLUMNS :].reshape(len(row_of_cell), -1, 1 + slots)
    groups = np.zeros((len(sums["key"]), len(preparation.joined), GROUPS, 1 + slots))
    groups[row_of_cell, :, cells["date"] - sums["date"][row_of_cell]] = terms[:, : len(preparation.joined)]
    groups = groups[np.isin(sums["key"], labelled["key"])]

    confidence = np.empty(len(groups), np.float32)
    noise = np.empty(len(groups), np.float32)
    width = labelled["kwh"].shape[1]
    step = max(BLOCK_VALUES // (DRAWS * width), 1)
    for start in range(0, len(groups), step):
        some = slice(start, start + step)
        drawn = _resampled(groups[some])
        calendar = np.repeat(labelled["calendar"][some], DRAWS, axis=0)
        draws = label_block(cast(Profiles, {"kwh": drawn.reshape(-1, width), "calendar": calendar}), library)
        is_same = draws["cluster"].reshape(-1, DRAWS) == labelled["cluster"][some, None]
        confidence[some] = is_same.mean(axis=1)
        offsets = draws["X"].reshape(drawn.shape) - labelled["X"][some, None]
        noise[some] = row_squares(offsets.reshape(len(drawn), -1)) / DRAWS
    is_unknown = np.count_nonzero(groups[..., 0], axis=2).max(axis=1) < 2
    confidence[is_unknown] = np.nan
    noise[is_unknown] = np.nan
    return labelled | {"confidence": confidence, "noise": noise}


def label_with_confidence(rows: Rows, library: Library) -> Shards[Labelled]:
    """Label all the input's rows. Customers whose days are in groups also get "confidence" and "noise"."""
    if rows.cells is None:
        return label(rows, library)
    cells = rows.cells.sums
    if library.is_costly:
        cells = cells.near_device()
    return cells.map(_label_cells, library)
