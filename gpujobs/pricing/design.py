"""Time-of-use bands that follow given costs, and how well they hold on other customers and days."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.compute.kernels import group_sums
from gpujobs.compute.sampling import salted
from gpujobs.compute.shards import Shards, where
from gpujobs.errors import InputError
from gpujobs.pricing.prices import Curves
from gpujobs.profiles.meter_sample import MeterSample
from gpujobs.storage.columns import DayProfiles, meter_keys_of
from gpujobs.storage.files import Json
from gpujobs.units import MINUTES_PER_DAY

MIN_BAND_MINUTES = 120
MAX_BANDS = MINUTES_PER_DAY // MIN_BAND_MINUTES
MAX_EDGES = 96  # bands start on quarter-hours or coarser, which bounds the search
SAMPLE_VALUES = 400_000  # slots of the customers on which cross-subsidy is measured
MIN_CUSTOMERS = 2  # in a trial, since one customer subsidises nobody
NO_SUBSIDY = 1e-6  # a smaller share of the cost is rounding
RATE_DIGITS = 8


class Load(NamedTuple):
    """Imported energy and its cost, in two halves of the customers and two halves of the dates."""

    sums: np.ndarray  # [customers' half, earlier or later, kWh then cost, slot]
    sample: MeterSample  # [meter, earlier or later, days then kWh by slot then cost]


class Trial(NamedTuple):
    """The result of bands on readings that may not have been used to fit them."""

    removed: float  # the share of a flat rate's cross-subsidy; NaN if there is none
    removed_by_slot_rates: float
    revenue_gap: float  # revenue less cost, as a share of cost
    flat_subsidy: float  # the share of the cost that a flat rate moves between customers
    customers: int


class Design(NamedTuple):
    starts: np.ndarray  # the first slot of each band, in order
    rates: np.ndarray  # by slot
    mean_cost: np.ndarray  # by slot, weighted by load
    trials: dict[str, Trial | None]
    later_from: int  # the first of the later days
    days_without_costs: int


def _mean_cost(kwh: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Return the cost per kWh of each slot or band. One without load gets the overall mean."""
    return np.divide(cost, kwh, out=np.full(len(kwh), cost.sum() / kwh.sum()), where=kwh > 0)


def best_bands(kwh: np.ndarray, cost: np.ndarray, count: int) -> np.ndarray:
    """Cut the circular day into bands with the least load-weighted squared error, and return their starts.

    At its mean cost, a band's error is a constant minus cost² / kWh, so the sum of those ratios is maximised.
    """
    slots = len(kwh)
    step = next(n for n in range(1, slots + 1) if slots % n == 0 and slots // n <= MAX_EDGES)
    kwh, cost = (values.reshape(-1, step).sum(axis=1) for values in (kwh, cost))
    edges = np.arange(len(kwh) + 1)
    is_long_enough = (edges - edges[:, None]) * MINUTES_PER_DAY >= MIN_BAND_MINUTES * len(kwh)
    best_score = -np.inf
    best = np.empty(0, int)
    for shift in range(len(kwh)):  # the first band's start
        before = np.cumsum(np.pad(np.roll([kwh, cost], -shift, axis=1), ((0, 0), (1, 0))), axis=1)
        band_kwh, band_cost = before[:, None, :] - before[:, :, None]  # [start, end]
        gain = np.divide(band_cost**2, band_kwh, out=np.zeros_like(band_kwh), where=band_kwh > 0)
        gain[~is_long_enough] = -np.inf
        score = gain[0]  # of the best bands up to each edge
        choices = []
        for _ in range(count - 1):
            extended = score[:, None] + gain
            choices.append(extended.argmax(axis=0))
            score = extended.max(axis=0)
        if score[-1] > best_score * (1 + 1e-12):
            starts = [len(kwh)]
            for choice in reversed(choices):
                starts.append(choice[starts[-1]])
            best_score = score[-1]
            best = np.sort((np.array(starts) + shift) % len(kwh))
    if not len(best):
        raise InputError(f"design={count} needs finer readings than those of {slots} per day. Lower it.")
    return best * step


def _band_rates(kwh: np.ndarray, cost: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return each slot's rate, which is its band's mean cost."""
    band = (np.searchsorted(starts, np.arange(len(kwh)), "right") - 1) % len(starts)
    return _mean_cost(np.bincount(band, kwh), np.bincount(band, cost))[band]


def _cross_subsidy(bills: np.ndarray, costs: np.ndarray) -> float:
    """Return the sum of what customers pay above their cost, once the bills are scaled to equal the cost."""
    return np.abs(bills * costs.sum() / (bills.sum() or 1) - costs).sum() / 2


def _trial(count: int, folds: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Trial | None:
    """Fit and test bands in each fold, which has the sums to fit, the sums to test and customers to test."""
    subsidies = np.zeros(3)  # under a flat rate, the bands, and a rate per slot
    gaps = []
    whole_cost = 0.0
    tested = 0
    for (kwh, cost), (test_kwh, test_cost), sample in folds:
        sample = sample[sample[:, 1:-1].any(axis=1)]
        if len(sample) < MIN_CUSTOMERS or not kwh.any():
            return None
        rates = _band_rates(kwh, cost, best_bands(kwh, cost, count))
        for place, tried in enumerate((np.ones(len(kwh)), rates, _mean_cost(kwh, cost))):
            subsidies[place] += _cross_subsidy(sample[:, 1:-1] @ tried, sample[:, -1])
        gaps.append((rates @ test_kwh - test_cost.sum()) / (abs(test_cost.sum()) or np.nan))
        whole_cost += np.abs(sample[:, -1]).sum()
        tested += len(sample)
    flat = subsidies[0]
    if flat <= NO_SUBSIDY * whole_cost:
        return Trial(np.nan, np.nan, max(gaps, key=abs), 0.0, tested)
    return Trial(
        1 - subsidies[1] / flat, 1 - subsidies[2] / flat, max(gaps, key=abs), flat / whole_cost, tested
    )


def _load(shard: DayProfiles, costs: Curves, later_from: int, seed: int) -> Load:
    shard = where(shard, costs.positions(shard["date"]) >= 0)
    dates = shard["date"]
    kwh = np.maximum(shard["kwh"], 0, dtype=float)
    for date, passes in costs.passes(dates):
        kwh[dates == date] *= passes
    cost = kwh * costs.values[costs.positions(dates)]

    def period_of(days: np.ndarray) -> list[np.ndarray]:
        return [np.where(days < later_from, 0, 1)]

    cell = 2 * _half_of(meter_keys_of(shard), seed) + period_of(dates)[0]
    sums = np.stack([group_sums(values, cell, 4) for values in (kwh, cost)], axis=1)
    with_cost = shard | {"kwh": np.column_stack([kwh, cost.sum(axis=1)])}
    sample = MeterSample.of(with_cost, period_of, 2, SAMPLE_VALUES // kwh.shape[1])
    return Load(sums.reshape(2, 2, 2, -1), sample)


def _half_of(meter_keys: np.ndarray, seed: int) -> np.ndarray:
    return (salted(meter_keys, seed) % np.uint64(2)).astype(int)


def _days_by_date(shard: DayProfiles) -> dict[int, int]:
    dates, counts = np.unique(shard["date"], return_counts=True)
    return dict(zip(dates.tolist(), counts.tolist(), strict=True))


def design_bands(days: Shards[DayProfiles], costs: Curves, count: int, seed: int) -> Design:
    """Fit bands to all days that have costs, and test the method on halves of the customers and days."""
    by_date = pd.Series(days.sum(_days_by_date), dtype=int).sort_index()
    has_cost = costs.positions(by_date.index.to_numpy(int)) >= 0
    if not has_cost.any():
        raise InputError(
            f"No complete day of readings has costs, which cover {costs.span}. Give costs= for the "
            "readings' dates."
        )
    days_so_far = by_date[has_cost].cumsum()
    later_from = int((2 * days_so_far > days_so_far.iloc[-1]).idxmax())
    sums, sample = days.sum(_load, costs, later_from, seed)
    kwh, cost = everything = sums.sum(axis=(0, 1))
    if not kwh.any():
        raise InputError("No energy is imported on the days that have costs. Give readings with some use.")
    by_half = sums.sum(axis=1)
    earlier, later = sums.sum(axis=0)
    customers = sample.sums.sum(axis=1)
    half = _half_of(sample.keys, seed)
    trials = {
        "fitted": _trial(count, [(everything, everything, customers)]),
        "hidden_customers": _trial(
            count, [(by_half[1 - h], by_half[h], customers[half == h]) for h in (0, 1)]
        ),
        "later_days": _trial(count, [(earlier, later, sample.sums[:, 1])]),
    }
    starts = best_bands(kwh, cost, count)
    rates = _band_rates(kwh, cost, starts)
    return Design(starts, rates, _mean_cost(kwh, cost), trials, later_from, int(by_date[~has_cost].sum()))


def band_lines(design: Design) -> list[Json]:
    """Return the bands as the energy lines of a tariff file."""
    minutes = design.starts * MINUTES_PER_DAY // len(design.rates)
    clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes]
    return [
        {"price": float(f"{rate:.{RATE_DIGITS}g}"), "start": start, "end": end}
        for rate, start, end in zip(design.rates[design.starts], clocks, clocks[1:] + clocks[:1], strict=True)
    ]
