"""The shape that an unmetered customer is given on each date, by each of the candidate estimates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gpujobs.compute.kernels.sums import group_counts, group_sums
from gpujobs.ingestion.side_tables.temperatures import Temperatures
from gpujobs.planning.response import Response, fit_series
from gpujobs.planning.virtual import Metered, Profiler
from gpujobs.profiles import calendar
from gpujobs.profiles.normalise import blur

ESTIMATES = {
    "same_day": "The metered customers on the same day",
    "same_day_classes": "The metered customers of its class on the same day",
    "one_class": "Everybody's mean for the season and day type",
    "classes": "Its class's mean for the season and day type: the paper's virtual profiles",
    "one_average_profile": "One average profile",
}
WITH_CLASSES = {"same_day": "same_day_classes", "one_class": "classes", "one_average_profile": "classes"}
LOCAL_DAYS = 10.0  # the deviation of the Gaussian over dates
# The weight of the local mean against one day's homes. A day's broad departure from it is mostly weather and
# holidays, and its fine detail mostly chance.
PRIOR_HOMES = (30, 300)
BROAD_MINUTES = 90
PRIOR_CLASS_HOMES = 10
LARGE_PERCENTILE = 75  # a larger customer is scaled down to this one's size
YEAR_DAYS = 365.25


@dataclass(frozen=True)
class Shapes:
    dates: np.ndarray
    days: np.ndarray  # [class, date, slot]; the last class is everybody

    def with_flat(self) -> "Shapes":
        """Add a last shape that is flat, for the bills over whose days another has no net use."""
        return Shapes(self.dates, np.concatenate([self.days, np.ones_like(self.days[:1])]))

    def spread(
        self, classes: np.ndarray, first: np.ndarray, stop: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each bill's shape, and what scales it to one kWh. Days are positions among the dates."""
        sums = (
            np.pad(days.sum(axis=2, dtype=float), ((0, 0), (1, 0))).cumsum(axis=1)
            for days in (self.days, np.abs(self.days))
        )
        net, gross = sums
        usable = net[classes, stop] - net[classes, first] > 0.1 * (
            gross[classes, stop] - gross[classes, first]
        )
        shape = np.where(usable, classes, len(self.days) - 1)
        return shape, 1 / (net[shape, stop] - net[shape, first])

    def per_kwh(self) -> "Shapes":
        """Scale each class's days so that those of a calendar month add up to 1."""
        month = np.unique(calendar.month_number(self.dates), return_inverse=True)[1]

        def monthly(days: np.ndarray) -> np.ndarray:
            return group_sums(days.sum(axis=2).T, month, month.max() + 1).T[:, month, None]

        if not len(month):
            return self
        # A shape with no net use cannot be scaled.
        days = np.where(monthly(self.days) > 0.1 * monthly(np.abs(self.days)), self.days, 1.0)
        return Shapes(self.dates, days / monthly(days))


def _degrees(temperatures: Temperatures | None, response: Response | None, dates: np.ndarray) -> np.ndarray:
    """Return the population's daily kWh that the temperature of each date calls for; NaN without one."""
    if temperatures is None or response is None:
        return np.full(len(dates), np.nan)
    celsius = temperatures.on(dates)
    return np.where(np.isnan(celsius), np.nan, response.at(celsius))


def _local(
    sums: np.ndarray, counts: np.ndarray, kernels: Sequence[np.ndarray], prior: np.ndarray
) -> np.ndarray:
    """Return means under each kernel [wanted date, metered date] in turn.

    Where one has no days, the one before stands.
    """
    for kernel in kernels:
        prior = (kernel @ sums + prior) / (kernel @ counts[..., None] + 1)
    return prior


def _sums_by_class(metered: Metered, train: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the metered dates, kWh [class, date, slot] and homes [class, date]. Everybody is last."""
    seen, which = np.unique(metered.date, return_inverse=True)
    size = np.abs(np.bincount(metered.meter, metered.energy)) / np.bincount(metered.meter)
    large = np.percentile(size[train], LARGE_PERCENTILE)
    weight = np.minimum(1, large / np.maximum(size, 1e-12)).astype(np.float32)
    cell = np.where(train[metered.meter], metered.classes[metered.meter] * len(seen) + which, -1)
    rows = np.flatnonzero(cell >= 0)
    weighing = sparse.csr_array((weight[metered.meter[rows]], (cell[rows], rows)), (k * len(seen), len(cell)))
    sums = (weighing @ metered.kwh).reshape(k, len(seen), -1).astype(float)
    counts = group_counts(cell, k * len(seen)).reshape(k, -1)
    return seen, np.concatenate([sums, [sums.sum(axis=0)]]), np.concatenate([counts, [counts.sum(axis=0)]])


def _nearness(every: np.ndarray, seen: np.ndarray, days_off: calendar.DaysOff) -> list[np.ndarray]:
    """Return weights [date, metered date] of like days nearby: in any year, then in the same year."""
    is_rest_day = calendar.day_type(every, days_off) > 0
    is_same_kind = is_rest_day[:, None] == is_rest_day[np.searchsorted(every, seen)]
    return [weights * is_same_kind for weights in _gaussians(every, seen)]


def _gaussians(dates: np.ndarray, seen: np.ndarray) -> list[np.ndarray]:
    apart = dates[:, None] - seen
    round_the_year = (apart + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2
    return [np.exp(-0.5 * np.minimum((gap / LOCAL_DAYS) ** 2, 200)) for gap in (round_the_year, apart)]


def usual_days(
    by_date: tuple[np.ndarray, np.ndarray, np.ndarray], prior: Shapes, days_off: calendar.DaysOff
) -> np.ndarray:
    """Return the local means [class, date, slot] over nearby days of the same type, in any year.

    `by_date` has the metered dates, with their kWh and their homes. Where none is near, the prior stands.
    """
    seen, kwh, homes = by_date
    round_the_year, _ = _gaussians(prior.dates, seen)
    is_same_type = calendar.day_type(prior.dates, days_off)[:, None] == calendar.day_type(seen, days_off)
    return _local(kwh, homes, [round_the_year * is_same_type], prior.days)


def _same_day(
    metered: Metered,
    train: np.ndarray,
    profiler: Profiler,
    dates: np.ndarray,
    temperatures: Temperatures | None,
) -> np.ndarray:
    """Return shapes [class, date, slot] that follow the meters on each date. Everybody is last."""
    seen, sums, counts = _sums_by_class(metered, train, len(profiler.templates) - 1)
    every = np.union1d(dates, seen)
    seen_places = np.searchsorted(every, seen)
    kernels = _nearness(every, seen, profiler.days_off)
    local = _local(sums, counts, kernels, profiler.templates[:, profiler.kinds(every)])

    homes = counts[-1]
    mean = sums[-1] / np.maximum(counts[-1], 1)[:, None]
    usual = homes >= homes.max() / 4
    response = None
    if temperatures:
        response = fit_series(temperatures.on(seen[usual]), mean[usual].sum(axis=1))
    called_for = _degrees(temperatures, response, every)
    known = homes * np.isfinite(called_for[seen_places])
    # A day colder than those that its local mean came from uses more, slot by slot.
    summed_degrees = np.nan_to_num(called_for[seen_places]) * known
    typical = _local(summed_degrees[:, None], known, kernels, called_for[:, None])[:, 0]
    excess = np.nan_to_num(called_for - typical)
    seen_excess = excess[seen_places]
    residual = mean - local[-1, seen_places]
    slopes = (homes * seen_excess) @ residual / max(homes @ seen_excess**2, 1e-12)
    prior = local[-1] + excess[:, None] * slopes

    # Move towards what the meters did on the date itself, the more so the more of them there are.
    today = np.zeros_like(local)
    present = np.zeros((*local.shape[:2], 1))
    today[:, seen_places] = sums
    present[:, seen_places, 0] = counts
    surprise = today[-1] - present[-1] * prior
    broad = surprise @ blur(surprise.shape[1], BROAD_MINUTES, 1)
    fine = surprise - broad
    everybody = prior + broad / (present[-1] + PRIOR_HOMES[0]) + fine / (present[-1] + PRIOR_HOMES[1])

    # Each class departs from its usual day as everybody does, unless its own meters say otherwise.
    factor = np.divide(everybody, local[-1], out=np.ones_like(everybody), where=local[-1] > 0)
    factor = np.clip(factor, 0.2, 5)
    by_class = (today + PRIOR_CLASS_HOMES * local * factor) / (present + PRIOR_CLASS_HOMES)
    return np.concatenate([by_class[:-1], everybody[None]])[:, np.searchsorted(every, dates)]


def candidate_shapes(
    metered: Metered,
    train: np.ndarray,
    profiler: Profiler,
    dates: np.ndarray,
    temperatures: Temperatures | None,
) -> dict[str, Shapes]:
    """Learn each estimate's shapes for these sorted dates, from the meters where `train` is true."""
    seasonal = profiler.templates[:, profiler.kinds(dates)]
    plain = seasonal.copy()
    plain[-1] = group_sums(metered.kwh, train[metered.meter] - 1, 1)
    same_day = _same_day(metered, train, profiler, dates, temperatures)
    days = same_day, same_day, seasonal, seasonal, plain
    return {name: Shapes(dates, shape_days) for name, shape_days in zip(ESTIMATES, days, strict=True)}
