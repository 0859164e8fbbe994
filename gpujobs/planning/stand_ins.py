"""Stand-ins: for each billed customer, real meters that are like it in size, season and attributes."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpujobs.planning.series import MIN_COVER, borrow_days, write_series
from gpujobs.planning.traits import NOT_STATED, UNKNOWN, Traits, exporters
from gpujobs.planning.virtual import Metered

MIN_METERS = 6
OTHER_YEAR = 1.0  # added to the squared distance of a meter whose dates, and so weather, are not the others'
MIN_POOL = 20  # however long the period
POOL_VALUES = 32_000_000
CANDIDATES = 48
DRAW_SPREAD = 20  # noise on the candidates' ranks, under which about the nearest ten are drawn
# The candidate with the lowest score is drawn. From the top, a score's bits hold the candidate's uses so far,
# its rank with noise, and its rank. So one minimum both chooses a candidate and says which it is.
RANK_BITS = 6
RANK_MASK = (1 << RANK_BITS) - 1
ONE_USE = np.uint32(1 << 17)
SEASON_WEIGHT = 9  # of the differences between bills, against that in their level
FAR = 2.0  # beyond the nearest, in squared distance; such a meter is no better than one that is used twice
NEVER = 1e4
MAX_RATIO = 3
SCALING_POWER = 0.7  # a larger customer has a smoother load
MIN_SIMILAR = 3
UNLIKE_RATIO = 2.5
TELLING_WEIGHT = 1.0  # of an attribute, from which a similar meter must match in both it and size


class Billed(NamedTuple):
    """Customers sorted by feeder, and their bills sorted by customer. Days are positions among the dates."""

    numbers: np.ndarray  # by customer, its position in the whole table
    feeder: np.ndarray
    traits: np.ndarray
    can_export: np.ndarray
    customer: np.ndarray  # by bill
    first: np.ndarray
    stop: np.ndarray
    kwh: np.ndarray

    def only(self, wanted: np.ndarray) -> "Billed":
        """Keep the customers under this mask."""
        bills = wanted[self.customer]
        return Billed(
            self.numbers[wanted],
            self.feeder[wanted],
            self.traits[wanted],
            self.can_export[wanted],
            (np.cumsum(wanted) - 1)[self.customer[bills]],
            self.first[bills],
            self.stop[bills],
            self.kwh[bills],
        )

    def total(self, values: np.ndarray) -> np.ndarray:
        """Add up the bills' values by customer."""
        return np.bincount(self.customer, values, len(self.feeder))


@dataclass(frozen=True)
class Pool:
    """The meters that may stand in. Their kW on all dates are the first series of a scratch file."""

    file: Path
    rows: np.ndarray  # by meter, in that file
    energy: np.ndarray  # [date + 1, meter] kWh before each date
    exports: np.ndarray
    traits: np.ndarray
    feeder: np.ndarray  # or -1
    is_apart: np.ndarray  # whether its days are mostly of other dates than the rest
    weights: np.ndarray  # by trait
    usual_kwh: float  # of a meter in a day, in either direction
    out_of_season: np.ndarray  # by date, whether no readings are from that time of the year
    draws: int = 40

    def only(self, wanted: np.ndarray) -> "Pool":
        """Keep the meters under this mask."""
        columns = {
            name: getattr(self, name)[wanted] for name in ("rows", "exports", "traits", "feeder", "is_apart")
        }
        return replace(self, energy=self.energy[:, wanted], **columns)

    def from_feeder(self, first: int) -> "Pool":
        """Count the feeders from this one, so that meters on earlier ones are on none."""
        return replace(self, feeder=self.feeder - first)


def make_pool(
    metered: Metered, traits: Traits, feeder: np.ndarray, dates: np.ndarray, file: Path, seed: int
) -> Pool:
    """Lay out the meters that have the seasons of most of these dates, and write their series."""
    borrowed = borrow_days(metered.meter, metered.date, dates)
    meters = np.flatnonzero(borrowed.in_season >= MIN_COVER)
    if not len(meters):
        meters = np.array([borrowed.in_season.argmax()])
    slots = metered.kwh.shape[1]
    most = max(POOL_VALUES // (len(dates) * slots), MIN_POOL)
    meters = np.sort(np.random.default_rng(seed).permutation(meters)[:most])
    kwh = metered.kwh[borrowed.rows[meters]]
    write_series(file, kwh * np.float32(slots / 24))
    return Pool(
        file,
        np.arange(len(meters), dtype=np.int32),
        np.pad(metered.energy[borrowed.rows[meters]].T.astype(float), ((1, 0), (0, 0))).cumsum(axis=0),
        exporters(metered)[meters],
        traits.of_meters[meters],
        feeder[meters],
        borrowed.together[meters] < MIN_COVER,
        traits.weights,
        float(np.median(np.abs(kwh).sum(axis=2).mean(axis=1))) or 1.0,
        borrowed.out_of_season,
    )


def _level(kwh: np.ndarray, mean: np.ndarray, exports: np.ndarray, pool: Pool) -> np.ndarray:
    """Put kWh a day on a scale of ratios, on which an empty month is not far. Net use has a plain scale."""
    used = np.maximum(kwh, 0) + 0.2 * np.maximum(mean, 0) + 1e-3 * pool.usual_kwh
    return np.where(exports, kwh / pool.usual_kwh, np.log(used)).astype(np.float32)


def distances_to(billed: Billed, pool: Pool) -> tuple[np.ndarray, np.ndarray]:
    """Return squared distances [customer, meter] over the customers' own bills, and the gaps in level."""
    dates = len(pool.energy)
    spans, span = np.unique(billed.first * dates + billed.stop, return_inverse=True)
    first, stop = np.divmod(spans, dates)
    daily = (pool.energy[stop] - pool.energy[first]) / (stop - first)[:, None]
    theirs = _level(daily, pool.energy[-1] / (dates - 1), pool.exports, pool)
    days = billed.stop - billed.first
    mean = billed.total(billed.kwh) / billed.total(days)
    ours = _level(billed.kwh / days, mean[billed.customer], billed.can_export[billed.customer], pool)
    shares = (days / billed.total(days)[billed.customer]).astype(np.float32)
    weighing, with_ours = (
        sparse.csr_array((values, (billed.customer, span)), (len(mean), len(spans)))
        for values in (shares, shares * ours)
    )
    gap = with_ours.sum(axis=1)[:, None] - weighing @ theirs
    squares = billed.total(shares * ours**2).astype(np.float32)[:, None]
    squares = squares - 2 * (with_ours @ theirs) + weighing @ theirs**2
    found = gap**2 + SEASON_WEIGHT * (squares - gap**2)
    for trait in np.flatnonzero(pool.weights):
        weights = (pool.weights[trait] / (1 + (pool.traits[:, trait] == UNKNOWN))).astype(np.float32)
        found += (billed.traits[:, [trait]] != pool.traits[:, trait]) * weights
    found += np.float32(OTHER_YEAR) * pool.is_apart
    found[billed.can_export[:, None] != pool.exports] += NEVER
    return found, gap


def _has_few_similar(billed: Billed, pool: Pool, gap: np.ndarray) -> np.ndarray:
    """Mark the customers of whose size, or of whose kind, there are too few meters."""
    is_like = (np.abs(gap) < np.log(UNLIKE_RATIO)) & (billed.can_export[:, None] == pool.exports)
    found = is_like.sum(axis=1) < MIN_SIMILAR
    for ours, theirs, weight in zip(billed.traits.T, pool.traits.T, pool.weights, strict=True):
        if np.sum(theirs != UNKNOWN) < MIN_METERS:
            continue
        if weight >= TELLING_WEIGHT:  # a large laboratory and a small office do not make a large office
            similar = (is_like & (ours[:, None] == theirs)).sum(axis=1)
        else:
            similar = np.bincount(theirs[theirs != UNKNOWN], minlength=ours.max() + 1)[ours]
        found |= (similar < MIN_SIMILAR) & (ours != NOT_STATED)
    return found


def _preferences(count: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Return 256 ways to score the candidates, as [way, candidate, draw]."""
    ranks = np.arange(count, dtype=np.uint32)[:, None]
    noise = rng.integers(DRAW_SPREAD * 16, size=(256, count, draws), dtype=np.uint32)
    noisy_ranks = ranks * 16 + noise
    return noisy_ranks << RANK_BITS | ranks


def _draw(
    feeder: np.ndarray, candidates: np.ndarray, is_far: np.ndarray, pool: Pool, rng: np.random.Generator
) -> np.ndarray:
    """Draw a candidate [customer, draw], which is one that the feeder has not used if that can be."""
    feeders, starts, place = np.unique(feeder, return_index=True, return_inverse=True)
    preferences = _preferences(candidates.shape[1], pool.draws, rng)
    # [feeder, meter, draw]. A feeder's own meters start as used.
    is_own = feeders[:, None] == pool.feeder
    uses = np.repeat((ONE_USE * is_own)[:, :, None], pool.draws, axis=2)
    sizes = np.bincount(place)
    order = np.lexsort((rng.random(len(feeder)), place))
    drawn = np.empty((len(feeder), pool.draws), np.int32)
    for turn in range(sizes.max()):  # one customer of each feeder at a time
        active = np.flatnonzero(sizes > turn)
        rows = order[starts[active] + turn]
        scores = uses[active[:, None], candidates[rows]]
        scores += preferences[rng.integers(len(preferences), size=len(rows))]
        scores += (is_far[rows] * ONE_USE)[:, :, None]
        drawn[rows] = scores.min(axis=1) & RANK_MASK
        chosen = np.take_along_axis(candidates[rows], drawn[rows], axis=1)
        uses[active[:, None], chosen, np.arange(pool.draws)] += ONE_USE
    return np.take_along_axis(candidates, drawn, axis=1)


class StandIns(NamedTuple):
    """By bill and draw, a customer's kW is `scale` times a series of the pool's file, plus `shift`."""

    source: np.ndarray
    scale: np.ndarray
    shift: np.ndarray
    has_few_similar: np.ndarray  # by customer


def _scaling(billed: Billed, pool: Pool, meters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bring stand-ins to their bills by a factor and a constant. Net meters get only the constant."""
    dates = len(pool.energy)
    spans, span = np.unique(billed.first * dates + billed.stop, return_inverse=True)
    by_span = (pool.energy[spans % dates] - pool.energy[spans // dates]).astype(np.float32)
    theirs = by_span[span[:, None], meters]
    ours = billed.kwh.astype(np.float32)[:, None]
    tiny = np.float32(1e-3 * pool.usual_kwh)
    starts = np.flatnonzero(np.diff(billed.customer, prepend=-1))
    overall = np.add.reduceat(ours, starts) / np.maximum(np.add.reduceat(theirs, starts), tiny)
    # What a customer has beyond the largest ratio cannot be taken for a constant load.
    beyond = np.maximum(overall / MAX_RATIO, 1)[billed.customer]
    ratio = np.maximum(ours, 0) / np.maximum(theirs, tiny)
    scale = beyond * np.minimum(ratio / beyond, MAX_RATIO) ** SCALING_POWER
    scale = np.minimum(scale, ratio * np.float32(MAX_RATIO ** (1 - SCALING_POWER)))
    if pool.exports.any():
        scale[pool.exports[meters] & billed.can_export[billed.customer, None]] = 1
    hours = 24 * (billed.stop - billed.first).astype(np.float32)
    return scale, (ours - scale * theirs) / hours[:, None]


def draw_stand_ins(billed: Billed, pool: Pool, rng: np.random.Generator) -> StandIns:
    """Draw stand-ins for each customer, and scale them to its bills."""
    if not len(billed.feeder):
        nothing = np.empty((0, pool.draws), np.float32)
        return StandIns(nothing.astype(np.int32), nothing, nothing, np.empty(0, bool))
    distances, gap = distances_to(billed, pool)
    count = min(CANDIDATES, len(pool.rows))
    candidates = np.argpartition(distances, count - 1, axis=1)[:, :count]
    nearest = np.take_along_axis(distances, candidates, axis=1)
    order = np.argsort(nearest, axis=1)
    candidates, nearest = (np.take_along_axis(values, order, axis=1) for values in (candidates, nearest))
    excess = nearest - nearest[:, :1]
    is_far = np.select([excess > NEVER / 2, excess > FAR], [2000, 1], 0).astype(np.uint32)
    meters = _draw(billed.feeder, candidates, is_far, pool, rng)[billed.customer]
    return StandIns(pool.rows[meters], *_scaling(billed, pool, meters), _has_few_similar(billed, pool, gap))
