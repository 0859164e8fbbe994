"""The classes behind virtual load profiles (Kim, Ko, Song and Choi), and who gets which."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from gpujobs.compute.kernels import group_sums
from gpujobs.compute.kernels.sums import group_counts
from gpujobs.ingestion.side_tables.bills import Bills
from gpujobs.profiles import calendar

PRIOR_DAYS = 10  # a kind of day with few examples leans on its class's other days
MONTHS = slice(1, 13)  # among the features


class Metered(NamedTuple):
    """Complete days of a sample of meters."""

    meter: np.ndarray
    date: np.ndarray
    kwh: np.ndarray
    classes: np.ndarray  # by meter, as positions
    attributes: np.ndarray  # by meter
    energy: np.ndarray  # of each day
    ids: np.ndarray  # by meter

    def imports_of(self, wanted: np.ndarray) -> "Metered":
        """Keep the meters under this mask, with any export taken as no use."""
        rows = wanted[self.meter]
        kwh = np.maximum(self.kwh[rows], 0)
        meter = (np.cumsum(wanted) - 1)[self.meter[rows]]
        by_meter = self.classes[wanted], self.attributes[wanted]
        return Metered(meter, self.date[rows], kwh, *by_meter, kwh.sum(axis=1), self.ids[wanted])


def energy_features(
    meter: np.ndarray, month: np.ndarray, kwh: np.ndarray, days: np.ndarray, count: int
) -> np.ndarray:
    """Return what bills tell of a customer: the level of use, and each calendar month against it.

    A month without data is NaN.
    """
    energy, covered = (
        np.bincount(meter * 12 + month % 12, values, count * 12).reshape(count, 12) for values in (kwh, days)
    )
    level = np.arcsinh(energy.sum(axis=1, keepdims=True) / np.maximum(covered.sum(axis=1, keepdims=True), 1))
    months = np.arcsinh(energy / np.where(covered > 0, covered, np.nan)) - level
    return np.hstack([level, months])


def _usual_months(features: np.ndarray) -> np.ndarray:
    """Return the mean customer's use in each calendar month, on the scale of `energy_features`."""
    months = features[:, MONTHS]
    return np.nansum(months, axis=0) / np.maximum(np.isfinite(months).sum(axis=0), 1)


def _over_the_year(features: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Complete the features of part of a year, as if the other months followed the usual course."""
    is_known = np.isfinite(features[:, MONTHS])
    season = (is_known @ usual / np.maximum(is_known.sum(axis=1), 1))[:, None]
    whole = features.copy()
    whole[:, :1] -= season
    whole[:, MONTHS] = np.where(is_known, features[:, MONTHS] + season, usual)
    return whole


def metered_features(metered: Metered) -> np.ndarray:
    """Return for metered customers the features that their bills and attributes would give."""
    bills = energy_features(
        metered.meter,
        calendar.month(metered.date),
        metered.energy,
        np.ones(len(metered.date)),
        len(metered.classes),
    )
    return np.hstack([bills, metered.attributes])


@dataclass(frozen=True)
class Profiler:
    templates: np.ndarray  # [class, kind of day, slot]; the last class is everybody
    seasons: dict[str, str]
    days_off: calendar.DaysOff
    known: np.ndarray  # the classes that have meters
    weights: np.ndarray  # [feature and 1, known class]
    usual_months: np.ndarray

    def kinds(self, dates: np.ndarray) -> np.ndarray:
        """Return a number for each date's combination of season and day type."""
        return 3 * calendar.season(dates, self.seasons) + calendar.day_type(dates, self.days_off)

    def monthly_kwh(self, bills: Bills) -> tuple[np.ndarray, ...]:
        """Cut bills into months, and return each piece's customer, month, kWh and days.

        A bill follows the seasons of the metered customers. Spread evenly, it would seem to have none.
        """
        bill, month, days = bills.by_month()
        weights = days * np.exp(self.usual_months[month % 12])
        kwh = bills.kwh[bill] * weights / np.bincount(bill, weights)[bill]
        return bills.customer[bill], month, kwh, days

    def choose(self, features: np.ndarray) -> np.ndarray:
        """Pick the class with the least expected squared error, which need not be the likeliest."""
        shapes = self.templates[self.known].reshape(len(self.known), -1)
        shapes = shapes / np.maximum(np.abs(shapes).sum(axis=1, keepdims=True), 1e-12)
        gram = shapes @ shapes.T
        features = _over_the_year(features, self.usual_months)
        chances = softmax(features @ self.weights[:-1] + self.weights[-1], axis=1)
        return self.known[(np.diag(gram) - 2 * chances @ gram).argmin(axis=1)]


def _leaning(sums: np.ndarray, counts: np.ndarray, prior: np.ndarray) -> np.ndarray:
    return (sums + PRIOR_DAYS * prior) / (counts[..., None] + PRIOR_DAYS)


def fit_profiler(
    metered: Metered, train: np.ndarray, k: int, seasons: dict[str, str], days_off: calendar.DaysOff
) -> Profiler:
    """Learn the classes' days and how to choose a class, from the meters where `train` is true."""
    blank = Profiler(np.empty(0), seasons, days_off, np.empty(0), np.empty(0), np.empty(0))
    cell = metered.classes[metered.meter] * 3 * len(seasons) + blank.kinds(metered.date)
    cell[~train[metered.meter]] = -1
    shape = (k, len(seasons), 3)
    sums = group_sums(metered.kwh, cell, int(np.prod(shape))).reshape(*shape, -1)
    counts = group_counts(cell, int(np.prod(shape))).reshape(shape)
    sums, counts = (np.concatenate([a, a.sum(axis=0, keepdims=True)]) for a in (sums, counts))
    overall = sums.sum(axis=(1, 2)) / np.maximum(counts.sum(axis=(1, 2)), 1)[:, None]
    overall[counts.sum(axis=(1, 2)) == 0] = overall[-1]
    by_type = _leaning(sums.sum(axis=1), counts.sum(axis=1), overall[:, None])
    templates = _leaning(sums, counts, by_type[:, None]).reshape(k + 1, 3 * len(seasons), -1)
    features = metered_features(metered)[train]
    usual_months = _usual_months(features)
    X = _over_the_year(features, usual_months)
    y = metered.classes[train]
    known = np.unique(y)
    weights = np.zeros((X.shape[1] + 1, len(set(y))))
    if len(known) > 1:
        mean = X.mean(axis=0)
        scale = np.where(X.std(axis=0) > 1e-9, X.std(axis=0), np.inf)
        model = LogisticRegression(C=0.3, max_iter=1000).fit((X - mean) / scale, y)
        slopes = model.coef_.T / scale[:, None]
        weights[:, -slopes.shape[1] :] = np.vstack([slopes, model.intercept_ - mean @ slopes])
    return Profiler(templates, seasons, days_off, known, weights, usual_months)
