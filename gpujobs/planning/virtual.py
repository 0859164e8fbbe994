"""Virtual load profiles (Kim, Ko, Song and Choi): a class's typical days, scaled to monthly energy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from gpujobs.compute.arrays import row_sums
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.kernels import group_sums
from gpujobs.profiles import calendar

FOLDS = 5
PRIOR_DAYS = 10  # a kind of day with few examples leans on its class's other days


class Metered(NamedTuple):
    """Complete days of a sample of meters."""

    meter: np.ndarray
    date: np.ndarray
    kwh: np.ndarray
    classes: np.ndarray  # by meter, as positions
    attributes: np.ndarray  # by meter


def energy_features(
    meter: np.ndarray, month: np.ndarray, kwh: np.ndarray, days: np.ndarray, count: int
) -> np.ndarray:
    """Give what bills tell of a customer: the level of use, and each calendar month against it."""
    energy, covered = (
        np.bincount(meter * 12 + month % 12, values, count * 12).reshape(count, 12) for values in (kwh, days)
    )
    level = np.arcsinh(energy.sum(axis=1, keepdims=True) / np.maximum(covered.sum(axis=1, keepdims=True), 1))
    return np.hstack([level, np.where(covered > 0, np.arcsinh(energy / np.maximum(covered, 1)) - level, 0)])


def metered_features(metered: Metered) -> np.ndarray:
    """Give metered customers the features that their bills and attributes would give."""
    bills = energy_features(
        metered.meter,
        calendar.month(metered.date),
        row_sums(metered.kwh),
        np.ones(len(metered.date)),
        len(metered.classes),
    )
    return np.hstack([bills, metered.attributes])


@dataclass(frozen=True)
class Profiler:
    templates: np.ndarray  # [class, kind of day, slot]; the last class is everybody
    seasons: dict[str, str]
    holidays: str | None
    known: np.ndarray  # the classes that have meters
    weights: np.ndarray  # [feature and 1, known class]

    def kinds(self, dates: np.ndarray) -> np.ndarray:
        """Number each date's combination of season and day type."""
        return 3 * calendar.season(dates, self.seasons) + calendar.day_type(dates, self.holidays)

    def choose(self, features: np.ndarray) -> np.ndarray:
        """Pick the class with the least expected squared error, which need not be the likeliest."""
        shapes = self.templates[self.known].reshape(len(self.known), -1)
        shapes = shapes / np.maximum(np.abs(shapes).sum(axis=1, keepdims=True), 1e-12)
        gram = shapes @ shapes.T
        chances = softmax(features @ self.weights[:-1] + self.weights[-1], axis=1)
        return self.known[(np.diag(gram) - 2 * chances @ gram).argmin(axis=1)]

    def days(
        self, classes: np.ndarray, dates: np.ndarray, bill: np.ndarray, energy: np.ndarray
    ) -> np.ndarray:
        """Give a profile for each date, such that the days of bill b add up to energy[b]."""
        return scaled(self.templates[classes, self.kinds(dates)], bill, energy)


def scaled(days: np.ndarray, bill: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """Scale days so that those of bill b add up to `energy[b]`."""
    net, gross = (np.bincount(bill, row_sums(values), len(energy)) for values in (days, np.abs(days)))
    days = np.where((net > 0.1 * gross)[bill, None], days, 1.0)  # a shape with no net use cannot be scaled
    return days * (energy / np.maximum(np.bincount(bill, row_sums(days), len(energy)), 1e-300))[bill, None]


def _leaning(sums: np.ndarray, counts: np.ndarray, prior: np.ndarray) -> np.ndarray:
    return (sums + PRIOR_DAYS * prior) / (counts[..., None] + PRIOR_DAYS)


def fit_profiler(
    metered: Metered, train: np.ndarray, k: int, seasons: dict[str, str], holidays: str | None
) -> Profiler:
    """Learn the classes' days and how to choose a class, from the meters where `train` is true."""
    blank = Profiler(np.empty(0), seasons, holidays, np.empty(0), np.empty(0))
    rows = train[metered.meter]
    cell = metered.classes[metered.meter[rows]] * 3 * len(seasons) + blank.kinds(metered.date[rows])
    shape = (k, len(seasons), 3)
    sums = group_sums(metered.kwh[rows], cell, int(np.prod(shape))).reshape(*shape, -1)
    counts = np.bincount(cell, minlength=np.prod(shape)).reshape(shape)
    sums, counts = (np.concatenate([a, a.sum(axis=0, keepdims=True)]) for a in (sums, counts))
    overall = sums.sum(axis=(1, 2)) / np.maximum(counts.sum(axis=(1, 2)), 1)[:, None]
    overall[counts.sum(axis=(1, 2)) == 0] = overall[-1]
    by_type = _leaning(sums.sum(axis=1), counts.sum(axis=1), overall[:, None])
    templates = _leaning(sums, counts, by_type[:, None]).reshape(k + 1, 3 * len(seasons), -1)
    X, y = metered_features(metered)[train], metered.classes[train]
    known, weights = np.unique(y), np.zeros((X.shape[1] + 1, len(set(y))))
    if len(known) > 1:
        mean = X.mean(axis=0)
        scale = np.where(X.std(axis=0) > 1e-9, X.std(axis=0), np.inf)
        model = LogisticRegression(C=0.3, max_iter=1000).fit((X - mean) / scale, y)
        slopes = model.coef_.T / scale[:, None]
        weights[:, -slopes.shape[1] :] = np.vstack([slopes, model.intercept_ - mean @ slopes])
    return Profiler(templates, seasons, holidays, known, weights)


def _errors(actual: np.ndarray, guess: np.ndarray, owner: np.ndarray, peaks: bool = False) -> float:
    """The mean over owners of absolute error as a share of their use, or of their peak's error."""
    if peaks:
        true, found = np.zeros((2, owner.max() + 1))
        np.maximum.at(true, owner, actual.max(axis=1))
        np.maximum.at(found, owner, guess.max(axis=1))
        missed = np.abs(found - true)
    else:
        missed, true = (np.bincount(owner, row_sums(np.abs(values))) for values in (guess - actual, actual))
    return float(np.mean(missed[true > 0] / true[true > 0])) if true.any() else np.nan


def validate(
    metered: Metered, k: int, seasons: dict[str, str], holidays: str | None, feeder_size: int, seed: int
) -> dict[str, dict[str, float]]:
    """Hide each fifth of the meters in turn, and estimate its days from its monthly energy alone."""
    count, features = len(metered.classes), metered_features(metered)
    place = np.random.default_rng(seed).permutation(count)
    months = calendar.month_number(metered.date)
    bill = np.unique(metered.meter.astype(np.int64) * 10_000 + months - months.min(), return_inverse=True)[1]
    energy = np.bincount(bill, row_sums(metered.kwh))
    guesses = {name: np.zeros_like(metered.kwh) for name in ("classes", "one_class", "one_average_profile")}

    def estimate(fold: int) -> None:
        profiler = fit_profiler(metered, place % FOLDS != fold, k, seasons, holidays)
        rows = place[metered.meter] % FOLDS == fold
        for name, classes in (("classes", profiler.choose(features)), ("one_class", np.full(count, k))):
            guesses[name][rows] = profiler.days(
                classes[metered.meter[rows]], metered.date[rows], bill[rows], energy
            )
        average = metered.kwh[~rows].mean(axis=0, dtype=float)
        days = np.broadcast_to(average, (rows.sum(), len(average)))
        guesses["one_average_profile"][rows] = scaled(days, bill[rows], energy)

    LocalEngine().tasks(estimate, range(min(FOLDS, count)))  # the sample is on the driver already
    feeder = place[metered.meter] % max(count // feeder_size, 1)
    _, first, cell = np.unique(
        feeder.astype(np.int64) << 32 | metered.date.astype(np.uint32), return_index=True, return_inverse=True
    )
    actual, found = group_sums(metered.kwh, cell, len(first)), {}
    for name, guess in guesses.items():
        summed = group_sums(guess, cell, len(first))
        found[name] = {
            "customer_error": _errors(metered.kwh, guess, metered.meter),
            "feeder_error": _errors(actual, summed, feeder[first]),
            "feeder_peak_error": _errors(actual, summed, feeder[first], True),
        }
    return found
