"""Diversity: how the peak per customer falls in larger groups of random metered customers.

Velander's P = aE + b√E is fitted to the groups by median regression. Its errors are measured by
cross-fitting: a fit on groups from half of the meters, against groups from the other half.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.compute.kernels.sums import group_sums
from gpujobs.planning.virtual import Metered
from gpujobs.profiles import calendar

SIZES = np.array([1, 2, 3, 5, 7, 10, 15, 20, 25, 35, 50, 70, 100, 150, 200, 300])
HALVINGS = 12
GROUPS_OF_A_SIZE = 6  # from each half
MIN_COVER = 0.7
MIN_METERS = 6
LEVELS = np.arange(1, 100) / 100
BOUND = 89  # the position of 0.9
WHAT_IF_DAYS = 10
YEAR_HOURS = 8766


def velander(load: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Return a and b by the median regression of P/√E on √E, through reweighted least squares."""
    x = np.sqrt(load)
    y = peak / np.sqrt(load)
    design = np.column_stack([x, np.ones(len(x))])
    weights = np.ones(len(x))
    for _ in range(30):
        fitted = np.linalg.lstsq((design.T * weights) @ design, (design.T * weights) @ y, rcond=1e-12)[0]
        weights = 1 / np.maximum(np.abs(y - design @ fitted), 1e-4 * y.mean())
    if fitted[0] < 1 or fitted[1] < 0:  # or a large feeder's peak would fall below its mean
        a = max(np.median(peak / load), 1) if fitted[1] < 0 else 1
        return np.array([a, max(np.median(y - a * x), 0)])
    return fitted


def _formula(coefficients: np.ndarray, load: np.ndarray) -> np.ndarray:
    return coefficients[0] * load + coefficients[1] * np.sqrt(load)


@dataclass(frozen=True)
class Diversity:
    """Loads and peaks are in kW. A group's load is its mean over its busiest month."""

    coefficients: np.ndarray
    sizes: np.ndarray
    ratios: np.ndarray  # [size, each level and then the mean] of true peaks to the formula's
    meters: int
    table: pd.DataFrame  # diversity.csv

    def peaks(self, load: np.ndarray, customers: np.ndarray) -> np.ndarray:
        """Return groups' peaks at each of LEVELS, and last their expected peak."""
        place = np.interp(np.log(np.maximum(customers, 1)), np.log(self.sizes), np.arange(len(self.sizes)))
        low = place.astype(int)
        part = (place % 1)[:, None]
        ratios = (1 - part) * self.ratios[low] + part * self.ratios[np.minimum(low + 1, len(self.sizes) - 1)]
        return _formula(self.coefficients, np.maximum(load, 0))[:, None] * ratios


def _homes(metered: Metered, dates: np.ndarray) -> np.ndarray:
    """Return kW as [meter, date, slot], of the meters that have most of these dates.

    A day that a meter lacks is its nearest one.
    """
    rows = np.flatnonzero(np.isin(metered.date, dates))
    place = np.full((len(metered.classes), len(dates)), np.nan)
    place[metered.meter[rows], np.searchsorted(dates, metered.date[rows])] = rows
    place = place[np.isfinite(place).mean(axis=1) >= MIN_COVER]
    filled = pd.DataFrame(place).ffill(axis=1).bfill(axis=1).to_numpy(np.int64)
    return metered.kwh[filled] * np.float32(metered.kwh.shape[1] / 24)


class Groups(NamedTuple):
    """Random groups of meters, as [half, group]. Halves 0 and 1 share no meter, nor do 2 and 3, and so on."""

    size: np.ndarray  # [group]
    peak: np.ndarray
    load: np.ndarray  # in the busiest month
    mean: np.ndarray


def _members(count: int, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Split the meters in two, and draw groups of these sizes from each half. Return [group, meter]."""
    half_of_meter = rng.permutation(count) % 2
    barred_half = np.repeat([0, 1], len(size))
    is_barred = half_of_meter == barred_half[:, None]
    lots = rng.random(is_barred.shape)
    lots[is_barred] += 1  # so that they come last
    rank = lots.argsort().argsort()
    return (rank < np.tile(size, 2)[:, None]).astype(np.float32)


def _random_groups(homes: np.ndarray, loads: np.ndarray, rng: np.random.Generator) -> Groups:
    """Draw groups from many halves of the meters. Each trial of a group counts as a group."""
    count, trials = homes.shape[:2]
    size = np.repeat(SIZES[count // 2 >= SIZES], GROUPS_OF_A_SIZE)

    def highest_sum(members: np.ndarray, values: np.ndarray) -> np.ndarray:
        sums = members @ values.reshape(count, -1)
        return sums.reshape(len(members), trials, -1).max(axis=2)

    def by_half(values: list[np.ndarray]) -> np.ndarray:
        return np.reshape(values, (2 * HALVINGS, -1)).astype(float)

    halvings = [_members(count, size, rng) for _ in range(HALVINGS)]
    return Groups(
        size=np.repeat(size, trials),
        peak=by_half([highest_sum(members, homes) for members in halvings]),
        load=by_half([highest_sum(members, loads) for members in halvings]),
        mean=by_half([members @ homes.mean(axis=2) for members in halvings]),
    )


def _diversity(homes: np.ndarray, loads: np.ndarray, seed: int) -> Diversity | None:
    """Learn how the peak of a group of customers follows from its load.

    `homes` is [meter, trial, time] and `loads` [meter, trial, month]. Each trial has peaks of its own.
    """
    if len(homes) < MIN_METERS:
        return None
    size, peak, load, mean = _random_groups(homes, loads, np.random.default_rng(seed))
    is_valid = (load > 0) & (peak > 0)
    if is_valid.mean() < 0.5 or not (is_valid & (size >= 3)).any(axis=1).all():
        return None

    # Fit Velander's formula to each half, and measure its error on the other half.
    fitted = is_valid & (size >= 3)
    halves = [velander(load[i, group], peak[i, group]) for i, group in enumerate(fitted)]
    whole = velander(load[fitted], peak[fitted])
    load = np.maximum(load, 1e-12)
    crossed = peak / [_formula(halves[i ^ 1], load[i]) for i in range(len(load))]
    sizes = np.unique(np.broadcast_to(size, is_valid.shape)[is_valid])
    groups = [is_valid & (size == n) for n in sizes]
    ratios = [
        [*np.quantile(crossed[group], LEVELS), peak[group].sum() / _formula(whole, load[group]).sum()]
        for group in groups
    ]

    # Tabulate the groups by size, for diversity.csv.
    table = pd.DataFrame(
        {
            "customers": sizes,
            "peak_kw_per_customer": [peak[group].mean() for group in groups] / sizes,
            "peak_kw_90_per_customer": [np.quantile(peak[group], 0.9) for group in groups] / sizes,
            "mean_kw_per_customer": [mean[group].mean() for group in groups] / sizes,
        }
    )
    # Planners know the formula with E as a year's kWh, at the period's mean load.
    a, b = velander(np.maximum(mean[fitted], 1e-12), peak[fitted]) / [YEAR_HOURS, YEAR_HOURS**0.5]
    yearly = YEAR_HOURS * np.maximum(table["mean_kw_per_customer"], 0) * sizes
    table = table.assign(
        coincidence=table["peak_kw_per_customer"] / table["peak_kw_per_customer"].iloc[0],
        velander_kw_per_customer=_formula(np.array([a, b]), yearly) / sizes,
        velander_a=a,
        velander_b=b,
    )
    return Diversity(whole, sizes, np.array(ratios), len(homes), table)


def usual_dates(metered: Metered) -> np.ndarray:
    """List the dates on which at least half as many meters have readings as on the fullest date."""
    dates, homes = np.unique(metered.date, return_counts=True)
    return dates[homes >= homes.max() / 2]


def period_diversity(months: Sequence[int], metered: Metered, seed: int) -> Diversity | None:
    """Learn the diversity of these months.

    A month without readings takes the same month of the nearest year that has them.
    """
    dates = usual_dates(metered)
    month = calendar.month_number(dates)
    have, days = np.unique(month, return_counts=True)
    apart = np.abs(np.array(months)[:, None] - have)
    # The nearest month of the year serves. Ties go to one with two weeks of data, then to the nearest year.
    seasons_apart = np.minimum(apart % 12, -apart % 12)
    nearest = (1000 * seasons_apart + np.where(days < 14, 500, 0) + apart).argmin(axis=1)
    dates, month = (column[np.isin(month, have[nearest])] for column in (dates, month))
    homes = _homes(metered, dates)
    used, which = np.unique(month, return_inverse=True)
    # A month of a few days would give a noisy load.
    counted = np.flatnonzero(np.bincount(which) >= min(14, np.bincount(which).max()))
    loads = group_sums(homes.mean(axis=2).T, which, len(used)).T / np.bincount(which)
    return _diversity(
        homes.reshape(len(homes), 1, len(dates) * homes.shape[2]),
        loads[:, None, counted].astype(np.float32),
        seed,
    )


def day_diversity(dates: np.ndarray, metered: Metered, seed: int) -> Diversity | None:
    """Learn the diversity of one day from these sorted dates, each by itself."""
    homes = _homes(metered, dates)
    return _diversity(homes, homes.mean(axis=2, keepdims=True), seed)
