"""Standard load profiles: each class's use per unit of its members' size, by month and day type."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from gpujobs.compute.kernels.sums import group_counts, group_sums
from gpujobs.compute.shards import Shards
from gpujobs.customers.classes import Classes
from gpujobs.evaluation.typical_days import RatioSums
from gpujobs.profiles import calendar
from gpujobs.profiles.tally import Tally
from gpujobs.storage.columns import DayProfiles, MeterSums, meter_keys_of
from gpujobs.storage.shuffle.by_meter import MeterFile, Terms, sum_and_count

TYPES = len(calendar.DAY_TYPES)
KINDS = 12 * TYPES  # of day: by month, and then by type
MAX_PASSES = 30
SETTLED = 1e-3  # a change in the levels, relative to their mean
CONFIDENCE = 0.9
SIZE_STEPS = 2000  # per unit of a size's logarithm, which a MeterFile holds in 16 bits


def kind_of(dates: np.ndarray, days_off: calendar.DaysOff) -> np.ndarray:
    """Return a number for each date by its month, and then by its type."""
    return TYPES * calendar.month(dates) + calendar.day_type(dates, days_off)


def _terms(block: DayProfiles, days_off: calendar.DaysOff) -> Terms:
    kwh = block["kwh"]
    return [np.abs(kwh).sum(axis=1), np.ones(len(kwh)), kwh], kind_of(block["date"], days_off)


def sums_by_kind(
    days: Shards[DayProfiles], days_off: calendar.DaysOff, scratch: Path
) -> tuple[Shards[MeterSums], Tally]:
    """Add up each meter's gross energy, days and kWh per slot, by kind of day."""
    return sum_and_count([days], scratch, Tally.of, _terms, days_off)


class _Meters(NamedTuple):
    of_cell: np.ndarray
    classes: np.ndarray  # by meter
    sizes: np.ndarray  # by meter


def _meters(cells: MeterSums, classes: Classes, levels: np.ndarray) -> _Meters:
    """Find each meter's size: its gross energy against what its class's `levels` give for the same days."""
    _, first, of_cell = np.unique(meter_keys_of(cells), return_index=True, return_inverse=True)
    of_meter = classes.of(cells["meter"].take(first))
    energy = np.bincount(of_cell, cells["sums"][:, 0])
    usual = np.bincount(of_cell, cells["sums"][:, 1] * levels[of_meter[of_cell], cells["date"]])
    return _Meters(of_cell, of_meter, energy / np.where(usual > 0, usual, np.inf))


def _level_sums(cells: MeterSums, classes: Classes, levels: np.ndarray) -> np.ndarray:
    """Return the gross energy, and the days weighted by size, as [class, kind, 2]."""
    meters = _meters(cells, classes, levels)
    group = meters.classes[meters.of_cell] * KINDS + cells["date"]
    terms = np.column_stack([cells["sums"][:, 0], cells["sums"][:, 1] * meters.sizes[meters.of_cell]])
    return group_sums(terms, group, levels.size).reshape(*levels.shape, 2)


def _fit_levels(sums: Shards[MeterSums], classes: Classes) -> np.ndarray:
    """Fit gross energy as a meter's size times its class's level [class, kind], by alternating between them.

    A plain mean would make a meter that was read only in winter seem large, and so flatten the seasons.
    """
    levels = np.ones((len(classes.labels), KINDS))
    for _ in range(MAX_PASSES):
        energy, weights = np.moveaxis(sums.sum(_level_sums, classes, levels), 2, 0)
        before = levels
        levels = energy / np.where(weights > 0, weights, np.inf)
        if np.abs(levels - before).max() < SETTLED:
            break
    return levels


class ClassSums(NamedTuple):
    per_meter: RatioSums  # weighted by days
    per_size: RatioSums  # weighted by days times size
    meters: np.ndarray  # by class


def _class_sums(cells: MeterSums, classes: Classes, levels: np.ndarray) -> ClassSums:
    meters = _meters(cells, classes, levels)
    days = cells | {"sums": cells["sums"][:, 1:]}
    by_class = partial(RatioSums.of, days, meters.classes[meters.of_cell], (len(levels), KINDS))
    return ClassSums(
        by_class(), by_class(meters.sizes[meters.of_cell]), group_counts(meters.classes, len(levels))
    )


def _distances() -> np.ndarray:
    """Return how unlike two kinds of day are. Any month of the same type is nearer than another type."""
    month, day_type = np.divmod(np.arange(KINDS), TYPES)
    months_apart = np.abs((month[:, None] - month + 6) % 12 - 6)
    is_rest = day_type > 0
    types_apart = np.where(is_rest[:, None] == is_rest, 7, 14)
    return months_apart + np.where(day_type[:, None] == day_type, 0, types_apart)


@dataclass(frozen=True)
class StandardProfiles:
    sums: ClassSums
    levels: np.ndarray  # [class, kind]

    @classmethod
    def fit(cls, sums: Shards[MeterSums], classes: Classes) -> "StandardProfiles":
        """Make the classes' profiles from what `sums_by_kind` gave."""
        levels = _fit_levels(sums, classes)
        return cls(sums.sum(_class_sums, classes, levels), levels)

    @property
    def is_known(self) -> np.ndarray:
        """Mark the cells [class, kind] that have days of a meter with any use."""
        return self.sums.per_size.weights[..., 0] > 0

    @property
    def filled(self) -> np.ndarray:
        """Return the profiles [class, kind, slot]. A kind without readings has the mean of the nearest."""
        distances = np.where(self.is_known[:, None], _distances(), np.inf)  # [class, kind, known kind]
        is_nearest = distances == distances.min(axis=2, keepdims=True)
        return is_nearest @ np.nan_to_num(self.sums.per_size.means) / is_nearest.sum(axis=2, keepdims=True)

    @property
    def effective_meters(self) -> np.ndarray:
        """Return the number of equal meters [class, kind, 1] that would say as much as the unequal ones."""
        sums = self.sums.per_size
        return sums.weights**2 / np.where(sums.squared_weights > 0, sums.squared_weights, np.nan)

    @property
    def margins(self) -> np.ndarray:
        """Return half the width of the confidence bands [class, kind, slot], by Student's t."""
        freedom = np.maximum(self.effective_meters - 1, 1)
        with np.errstate(invalid="ignore"):
            errors = self.sums.per_size.errors
        has_several = self.effective_meters > 1 + 1e-9  # meters without any use do not count
        return np.where(has_several, scipy.special.stdtrit(freedom, (1 + CONFIDENCE) / 2) * errors, np.nan)

    @property
    def mean_sizes(self) -> np.ndarray:
        """Return each class's mean size, or 1 if it has no use."""
        weights, days = (sums.weights.sum(axis=(1, 2)) for sums in (self.sums.per_size, self.sums.per_meter))
        return np.where(weights > 0, weights / np.maximum(days, 1), 1)

    def sums_by_date(
        self, days: Shards[DayProfiles], sums: Shards[MeterSums], classes: Classes, scratch: Path
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Scan the days again. Return their dates, kWh [class, date, slot] and meters [class, date].

        Both are in units of the class's mean size.
        """
        sizes = MeterFile.of(sums, scratch, partial(_size_steps, classes, self.levels, self.mean_sizes))
        by_date = days.whole().sum(_date_sums, classes, sizes)
        dates = sorted(by_date)
        totals = np.stack([by_date[date] for date in dates], axis=1)
        return np.array(dates), totals[..., 1:] / self.mean_sizes[:, None, None], totals[..., 0]


def _size_steps(classes: Classes, levels: np.ndarray, mean_sizes: np.ndarray, cells: MeterSums) -> np.ndarray:
    meters = _meters(cells, classes, levels)
    relative = np.clip(meters.sizes / mean_sizes[meters.classes], 1e-7, 1e7)
    return np.rint(SIZE_STEPS * np.log(relative))


def _date_sums(shard: DayProfiles, classes: Classes, sizes: MeterFile) -> dict[int, np.ndarray]:
    """Return the meters' sizes and their kWh by date, as [class, 1 + slot]."""
    dates, date_of_row = np.unique(shard["date"], return_inverse=True)
    count = len(classes.labels)
    group = date_of_row * count + classes.of(shard["meter"])
    size = np.exp(sizes.find(shard["meter"]) / SIZE_STEPS)
    sums = np.hstack([group_sums(term, group, len(dates) * count) for term in (size[:, None], shard["kwh"])])
    return dict(zip(dates.tolist(), sums.reshape(len(dates), count, sums.shape[1]), strict=True))
