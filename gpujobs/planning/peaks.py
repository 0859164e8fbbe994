"""Feeders' peaks: known loads plus drawn ones, added up many times, and what those sums say."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gpujobs.compute.kernels.draw_peaks import Terms, draw_peaks
from gpujobs.compute.offload import offloaded
from gpujobs.planning.stand_ins import Billed, StandIns

BOUND_DEVIATIONS = float(ndtri(0.9))
# Errors that remain even if all draws agree, as shares of the drawn part of a peak.
MODEL_ERROR = 0.03
UNLIKE_ERROR = 0.1  # more, if few meters are similar to a customer, or if a net bill hides their use
LIKELY = 0.1  # the chance of overload at which a feeder needs attention


class Additions(NamedTuple):
    """Drawn loads, each with its feeder's position and the step at which it is added."""

    feeder: np.ndarray
    step: np.ndarray
    first: np.ndarray  # slot
    stop: np.ndarray
    floor: np.ndarray
    source: np.ndarray
    scale: np.ndarray
    shift: np.ndarray

    @classmethod
    def of_bills(cls, billed: Billed, drawn: StandIns, slots: int) -> "Additions":
        """Add the stand-ins at step 0. A customer who cannot export never goes below zero."""
        return cls(
            billed.feeder[billed.customer],
            np.zeros(len(billed.kwh), np.int32),
            billed.first * slots,
            billed.stop * slots,
            np.where(billed.can_export[billed.customer], -np.inf, 0),
            drawn.source,
            drawn.scale,
            drawn.shift,
        )


class Sums(NamedTuple):
    """What the draws gave, as [step, draw]. The steps of all feeders follow one another."""

    feeder: np.ndarray  # by step
    peak: np.ndarray
    reverse: np.ndarray  # the highest export, or 0
    slots_over: np.ndarray


def add_up(
    known: np.ndarray, ratings: np.ndarray, series: np.ndarray, parts: Sequence[Additions], steps: np.ndarray
) -> Sums:
    """Add drawn loads to the known kW [feeder, slot]. `steps` is the number of steps of each feeder."""
    group_starts = np.append(0, np.cumsum(steps)).astype(np.int32)
    added = parts[0]
    if len(parts) > 1:
        added = Additions(*map(np.concatenate, zip(*parts, strict=True)))
        order = np.lexsort((added.step, added.feeder))
        added = Additions(*(column[order] for column in added))
    step_starts = np.searchsorted(group_starts[added.feeder] + added.step, np.arange(group_starts[-1] + 1))
    terms = Terms(
        added.first.astype(np.int32),
        added.stop.astype(np.int32),
        added.floor.astype(np.float32),
        added.source.astype(np.int32, copy=False),
        added.scale.astype(np.float32, copy=False),
        added.shift.astype(np.float32, copy=False),
        step_starts.astype(np.int32),
        group_starts,
    )
    limits = np.nan_to_num(ratings, nan=np.inf).astype(np.float32)
    highest, lowest, slots_over = offloaded(draw_peaks, [known, limits, series, *terms])
    return Sums(np.repeat(np.arange(len(steps)), steps), highest, np.maximum(-lowest, 0), slots_over)


def unlike_shares(billed: Billed, has_few_similar: np.ndarray, count: int) -> np.ndarray:
    """Return the share of each feeder's billed energy that goes to customers with few similar meters."""
    energy = billed.total(np.abs(billed.kwh)) + 1e-9
    unlike, whole = (np.bincount(billed.feeder, energy * mask, count) for mask in (has_few_similar, 1))
    return unlike / np.maximum(whole, 1e-9)


def model_errors(billed: Billed, has_few_similar: np.ndarray, count: int) -> np.ndarray:
    """Return each feeder's relative error beside that of the draws, as [load or export, feeder]."""
    unlike = unlike_shares(billed, has_few_similar, count)
    exporting, customers = (np.bincount(billed.feeder, mask, count) for mask in (billed.can_export, None))
    return MODEL_ERROR + UNLIKE_ERROR * np.array(
        [np.maximum(unlike, exporting / np.maximum(customers, 1)), unlike]
    )


def centre_and_deviation(
    peaks: np.ndarray, known: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the median of each row of draws, and the deviation of a normal with the same upper half."""
    median = np.median(peaks, axis=1).astype(float)
    above = np.maximum(peaks - median[:, None], 0).mean(axis=1) * np.sqrt(2 * np.pi)
    return median, np.hypot(above, error * np.maximum(median - known, 0))


def peak_columns(
    sums: Sums,
    known: np.ndarray,
    ratings: np.ndarray,
    errors: np.ndarray,
    widenings: tuple[float, float],
    hours_per_slot: float,
) -> dict[str, np.ndarray]:
    """Return for each step the peaks in both directions, their bounds, and the chance of overload."""
    rating = ratings[sums.feeder]
    columns: dict[str, np.ndarray] = {}
    holds = np.ones(len(rating))
    for names, peaks, known_peak, error, widening in (
        (("expected_peak_kw", "peak_kw_90"), sums.peak, known.max(axis=1), errors[0], widenings[0]),
        (
            ("reverse_peak_kw", "reverse_peak_kw_90"),
            sums.reverse,
            np.maximum(-known.min(axis=1), 0),
            errors[1],
            widenings[1],
        ),
    ):
        median, deviation = centre_and_deviation(peaks, known_peak[sums.feeder], error[sums.feeder])
        deviation *= widening
        columns |= dict(zip(names, (median, median + BOUND_DEVIATIONS * deviation), strict=True))
        holds *= ndtr((rating - median + 1e-6) / np.maximum(deviation, 1e-9))
    hours = np.where(np.isnan(rating), np.nan, sums.slots_over.mean(axis=1) * hours_per_slot)
    return columns | {
        "rating_kw": rating,
        "overload_chance": (1 - holds).round(4),
        "hours_over_rating": hours,
    }
