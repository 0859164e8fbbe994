"""Mean days by class, season and day type, with standard errors that treat the meters as the sample."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gpujobs.compute.kernels.sums import group_counts, group_sums
from gpujobs.profiles.calendar import DAY_TYPES
from gpujobs.storage.columns import MeterSums
from gpujobs.storage.store.table import slot_names
from gpujobs.units import MINUTES_PER_DAY


class RatioSums(NamedTuple):
    """Sums over meters for the ratio of kWh to weights. Each is [class, kind of day, slot or 1]."""

    meters: np.ndarray
    weights: np.ndarray
    kwh: np.ndarray
    squared_weights: np.ndarray
    squared_kwh: np.ndarray
    products: np.ndarray

    @classmethod
    def of(
        cls, cells: MeterSums, classes: np.ndarray, shape: tuple[int, int], size: np.ndarray | int = 1
    ) -> Self:
        """Add up cells of one meter and kind of day each, but for those of a negative class.

        A cell's weight is its number of days times `size`.
        """
        group = np.where(classes < 0, -1, classes * shape[1] + cells["date"])
        count = shape[0] * shape[1]
        weights = (cells["sums"][:, 0] * size)[:, None]
        kwh = cells["sums"][:, 1:]
        sums = [group_sums(term, group, count) for term in (weights, kwh, weights**2, kwh**2, weights * kwh)]
        return cls(*(total.reshape(*shape, -1) for total in (group_counts(group, count), *sums)))

    @property
    def means(self) -> np.ndarray:
        """Return the kWh per unit of weight, or NaN without any weight."""
        return self.kwh / np.where(self.weights > 0, self.weights, np.nan)

    @property
    def errors(self) -> np.ndarray:
        """Return the standard errors of the means, or NaN for fewer than two meters."""
        means = self.means
        squares = self.squared_kwh - 2 * means * self.products + means**2 * self.squared_weights
        correction = self.meters / np.where(self.meters > 1, self.meters - 1, np.nan)
        return np.sqrt(correction * np.maximum(squares, 0)) / self.weights


def typical_table(
    sums: RatioSums, classes: pd.DataFrame, period: str, periods: Sequence[str | int], **more: np.ndarray
) -> pd.DataFrame:
    """Return one row per class, period, day type and slot that has readings.

    The sums are weighted by days. `classes` has the columns that name them, and their positions as its
    index. Any `more` columns are arrays like the means.
    """
    slots = sums.kwh.shape[2]
    kw_per_kwh = slots / 24
    levels = {period: periods, "day_type": DAY_TYPES, "time": slot_names(MINUTES_PER_DAY // slots)}
    table = classes.merge(
        pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False), "cross"
    )
    columns = {
        "meters": sums.meters,
        "days": sums.weights.astype(np.int64),
        "mean_kw": sums.means * kw_per_kwh,
        "standard_error_kw": sums.errors * kw_per_kwh,
    }
    for name, values in (columns | more).items():
        table[name] = np.broadcast_to(values, sums.kwh.shape)[classes.index].ravel()
    return table[table["days"] > 0].reset_index(drop=True)
