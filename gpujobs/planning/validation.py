"""How good each estimate is, on feeders of metered customers that are hidden whole."""

from collections.abc import Callable

import numpy as np

from gpujobs.compute.arrays import row_sums
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.kernels.sums import group_sums
from gpujobs.ingestion.side_tables.temperatures import Temperatures
from gpujobs.planning.shapes import ESTIMATES, WITH_CLASSES, candidate_shapes
from gpujobs.planning.virtual import Metered, Profiler, metered_features
from gpujobs.profiles import calendar

FOLDS = 5
WANTED_FEEDERS = 24
MAX_DEALS = 6  # few meters are dealt into feeders several times
CLASSES_MUST_SAVE = 0.02  # of the error, or the simpler estimate is as good

Errors = dict[str, dict[str, float]]


def _shares(actual: np.ndarray, guess: np.ndarray, meter_key: np.ndarray, peaks: bool = False) -> np.ndarray:
    """Return the summed relative error of the meters' use or of their peak, and their count."""
    if peaks:
        true, found = np.zeros((2, meter_key.max() + 1))
        np.maximum.at(true, meter_key, actual.max(axis=1))
        np.maximum.at(found, meter_key, guess.max(axis=1))
        missed = np.abs(found - true)
    else:
        missed, true = (
            np.bincount(meter_key, row_sums(np.abs(values))) for values in (guess - actual, actual)
        )
    return np.array([np.sum(missed[true > 0] / true[true > 0]), np.sum(true > 0)])


def _scaled(days: np.ndarray, bill: np.ndarray, energy: np.ndarray) -> np.ndarray:
    net, gross = (np.bincount(bill, row_sums(values)) for values in (days, np.abs(days)))
    days[(net <= 0.1 * gross)[bill]] = 1
    return days * (energy / np.bincount(bill, row_sums(days)))[bill, None].astype(np.float32)


def _fold(
    feeder_of: np.ndarray,
    metered: Metered,
    learn: Callable[[np.ndarray], Profiler],
    temperatures: Temperatures | None,
) -> np.ndarray:
    """Test one fold. `feeder_of` is -1 for the meters that stay metered."""
    profiler = learn(feeder_of < 0)
    rows = feeder_of[metered.meter] >= 0
    meter = metered.meter[rows]
    kwh = metered.kwh[rows]
    dates, day = np.unique(metered.date[rows], return_inverse=True)
    months = calendar.month_number(dates)
    bill = np.unique(meter * 10_000 + (months - months[0])[day], return_inverse=True)[1]
    cells, cell = np.unique(feeder_of[meter] * len(dates) + day, return_inverse=True)
    actual = group_sums(kwh, cell, len(cells))
    energy = np.bincount(bill, metered.energy[rows])
    feeder = cells // len(dates)
    classes = profiler.choose(metered_features(metered))[meter]
    found = []
    for name, shapes in candidate_shapes(metered, feeder_of < 0, profiler, dates, temperatures).items():
        guess = _scaled(
            shapes.days.astype(np.float32)[-1 if name in WITH_CLASSES else classes, day], bill, energy
        )
        summed = group_sums(guess, cell, len(cells))
        found.append(
            [
                _shares(kwh, guess, meter),
                _shares(actual, summed, feeder),
                _shares(actual, summed, feeder, True),
            ]
        )
    return np.array(found)


def validate(
    metered: Metered,
    learn: Callable[[np.ndarray], Profiler],
    temperatures: Temperatures | None,
    size: int,
    seed: int,
) -> Errors:
    """Deal the meters into feeders of this size, and estimate some at a time from monthly energy alone."""
    count = len(metered.classes)
    rng = np.random.default_rng(seed)
    hidden = []
    feeders = count // size
    for _ in range(min(-(-WANTED_FEEDERS // feeders), MAX_DEALS)):
        dealt = rng.permutation(count) // size
        hidden += [
            np.where((dealt < feeders) & (dealt % FOLDS == fold), dealt, -1)
            for fold in range(min(FOLDS, feeders))
        ]
    # The sample is here already.
    sums = np.sum(LocalEngine().tasks(_fold, hidden, metered, learn, temperatures), axis=0)
    errors = sums[..., 0] / np.where(sums[..., 1], sums[..., 1], np.nan)
    names = ("customer_error", "feeder_error", "feeder_peak_error")
    return {
        name: dict(zip(names, row.tolist(), strict=True)) for name, row in zip(ESTIMATES, errors, strict=True)
    }


def best_estimate(errors: Errors) -> str:
    """Name the estimate with the least feeder error. One with classes must be clearly better."""
    return min(
        errors,
        key=lambda name: (
            errors[name]["feeder_error"] * (1 + (CLASSES_MUST_SAVE if name not in WITH_CLASSES else 0))
        ),
    )
