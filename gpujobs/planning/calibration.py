"""How far true peaks lie from those of stand-ins, on feeders of metered customers that are hidden whole."""

from typing import TypedDict

import numpy as np

from gpujobs.planning.peaks import BOUND_DEVIATIONS, Additions, add_up, centre_and_deviation, model_errors
from gpujobs.planning.series import read_series
from gpujobs.planning.stand_ins import MIN_METERS, Billed, Pool, distances_to, draw_stand_ins

SPLITS = 6
FEEDERS = 20  # of each kind in a split
HIDDEN_SHARE = 1 / 3
SIZES = (3, 30)
USUAL_WIDENING = 1.25  # which counts as much as a test on this many meters:
USUAL_METERS = 40
WIDENING = (1.0, 4.0)
REVERSE_WIDENING = (0.7, 4.0)  # the sun shines on all roofs alike, so the draws need less
KINDS = ("random", "like")


class Errors(TypedDict):
    feeders: int
    bias: float
    error: float
    under_bound: float


class Calibration(TypedDict):
    widening: float  # of the spread of the draws
    reverse_widening: float
    meters: int
    hidden: dict[str, Errors]  # by KINDS


def _as_billed(pool: Pool, meters: np.ndarray, feeder: np.ndarray, spans: np.ndarray) -> Billed:
    first, stop = np.tile(spans, len(meters))
    customer = np.repeat(np.arange(len(meters)), spans.shape[1])
    kwh = pool.energy[stop, meters[customer]] - pool.energy[first, meters[customer]]
    return Billed(meters, feeder, pool.traits[meters], pool.exports[meters], customer, first, stop, kwh)


def _hidden_feeders(pool: Pool, spans: np.ndarray, sizes: np.ndarray, rng: np.random.Generator) -> Billed:
    """Make feeders of random meters, and as many of meters that are like one another."""
    count = len(pool.rows)
    everybody = np.arange(count)
    distances = distances_to(_as_billed(pool, everybody, everybody, spans), pool)[0]
    likeness = distances[rng.integers(count, size=FEEDERS)].argsort(axis=1).argsort(axis=1)
    places = np.vstack([np.zeros((FEEDERS, count)), likeness / sizes[FEEDERS:, None]])
    ranks = (places + rng.random(places.shape)).argsort(axis=1).argsort(axis=1)
    feeder, meters = np.nonzero(ranks < sizes[:, None])
    return _as_billed(pool, meters, feeder, spans)


def _split(
    pool: Pool, spans: np.ndarray, sizes: np.ndarray, slots: int, rng: np.random.Generator
) -> np.ndarray:
    """Hide some meters. Return [direction, true peak or median or deviation, feeder] for their feeders."""
    is_hidden = rng.permutation(len(pool.rows)) < HIDDEN_SHARE * len(pool.rows)
    hidden = pool.only(is_hidden)
    largest = max(2 * len(hidden.rows) // 3, 1)
    billed = _hidden_feeders(hidden, spans, np.minimum(rng.choice(sizes, 2 * FEEDERS), largest), rng)
    series = read_series(pool.file, (len(pool.energy) - 1) * slots)
    drawn = draw_stand_ins(billed, pool.only(~is_hidden), rng)
    added = Additions.of_bills(billed, drawn, slots)
    ones = np.ones((len(billed.kwh), 1))
    themselves = added._replace(
        source=hidden.rows[billed.numbers[billed.customer], None], scale=ones, shift=0 * ones
    )
    known = np.zeros((2 * FEEDERS, series.shape[1]), np.float32)
    steps = np.ones(len(known), int)
    true, guess = (add_up(known, steps * np.nan, series, [each], steps) for each in (themselves, added))
    errors = model_errors(billed, drawn.has_few_similar, len(known))
    directions = (true.peak, guess.peak, errors[0]), (true.reverse, guess.reverse, errors[1])
    return np.array(
        [[real[:, 0], *centre_and_deviation(draws, known[:, 0], error)] for real, draws, error in directions]
    )


def _widening(peaks: np.ndarray, meters: int, limits: tuple[float, float]) -> float:
    """Return the factor under which nine in ten true peaks stay, drawn towards the usual one."""
    true, median, deviation = peaks
    if not len(true):
        return USUAL_WIDENING
    needed = np.quantile((true - median) / deviation, 0.9) / BOUND_DEVIATIONS
    return float(np.clip(np.average([needed, USUAL_WIDENING], weights=[meters, USUAL_METERS]), *limits))


def calibrate(pool: Pool, spans: np.ndarray, sizes: np.ndarray, slots: int, seed: int) -> Calibration:
    """Find how much to widen the draws, so that nine hidden feeders in ten are under the bound.

    Hidden meters get bills over these `spans` [first or stop, bill], and form feeders of about these sizes.
    """
    count = len(pool.rows)
    untested = Calibration(widening=USUAL_WIDENING, reverse_widening=USUAL_WIDENING, meters=count, hidden={})
    if count < 2 * MIN_METERS or not spans.size:
        return untested
    rng = np.random.default_rng(seed)
    pool = pool.from_feeder(pool.feeder.max() + 1)
    splits = [_split(pool, spans, np.clip(sizes, *SIZES), slots, rng) for _ in range(SPLITS)]
    forward, reverse = np.concatenate(splits, axis=2)
    true, median, deviation = forward
    is_valid = (true > 0) & (deviation > 0)
    of_kind = [is_valid & (np.arange(len(true)) // FEEDERS % 2 == kind) for kind in range(len(KINDS))]
    if not all(rows.any() for rows in of_kind):
        return untested
    widening = _widening(forward[:, is_valid], count, WIDENING)
    # Only where export is about as large as the load can it decide a rating.
    exporting = is_valid & (reverse[1] > median / 2)
    reverse_widening = _widening(reverse[:, exporting], int(pool.exports.sum()), REVERSE_WIDENING)
    is_under = true <= median + widening * BOUND_DEVIATIONS * deviation
    hidden = {
        kind: Errors(
            feeders=int(rows.sum()),
            bias=float(np.mean(median[rows] / true[rows]) - 1),
            error=float(np.mean(np.abs(median[rows] / true[rows] - 1))),
            under_bound=float(is_under[rows].mean()),
        )
        for kind, rows in zip(KINDS, of_kind, strict=True)
    }
    return Calibration(widening=widening, reverse_widening=reverse_widening, meters=count, hidden=hidden)
