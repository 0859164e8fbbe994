"""Synthetic days: invented households and businesses, or real days resampled with noise."""

from dataclasses import dataclass

import numpy as np

from gpujobs.profiles import calendar
from gpujobs.storage.columns import DayProfiles
from gpujobs.units import MINUTES_PER_DAY

Bump = tuple[float, float, float]  # hour, width in hours, kW


@dataclass(frozen=True)
class CustomerClass:
    sector: str
    share: float
    base_kw: float
    weekday: tuple[Bump, ...]
    weekend: tuple[Bump, ...]
    winter: float  # how much higher the bumps are in January than on average
    noise: float


def _open(first: int, last: int, kw: float) -> tuple[Bump, ...]:
    return tuple((hour + 0.5, 0.7, kw / 1.75) for hour in range(first, last))


CLASSES = {
    "commuter": CustomerClass(
        "household",
        0.27,
        0.12,
        ((7, 0.8, 0.8), (19.5, 1.5, 0.9)),
        ((9, 1.4, 0.7), (19.5, 1.8, 0.8)),
        0.25,
        0.3,
    ),
    "evening": CustomerClass(
        "household", 0.23, 0.14, ((21.5, 1.4, 1.2),), ((13, 2.5, 0.2), (21.8, 1.5, 1.1)), 0.2, 0.3
    ),
    "at_home": CustomerClass(
        "household",
        0.18,
        0.15,
        ((11.5, 2.5, 0.55), (17.5, 1.1, 0.9)),
        ((12.5, 2.2, 0.7), (17.5, 1.2, 0.7)),
        0.3,
        0.3,
    ),
    "night_heating": CustomerClass(
        "household",
        0.1,
        0.18,
        ((2.5, 1.7, 2.6), (19, 1.6, 0.5)),
        ((2.5, 1.7, 2.6), (18.5, 2.2, 0.6)),
        0.65,
        0.2,
    ),
    "office": CustomerClass("business", 0.08, 1.2, _open(8, 17, 6), _open(9, 13, 0.3), 0.1, 0.08),
    "shop": CustomerClass("business", 0.06, 0.7, _open(10, 21, 4), _open(10, 20, 4.4), -0.1, 0.08),
    "restaurant": CustomerClass(
        "business", 0.04, 1.0, ((12.5, 1, 6), (20, 1.4, 8)), ((13, 1.2, 8), (20.5, 1.6, 10)), -0.05, 0.12
    ),
    "continuous": CustomerClass("business", 0.04, 14, _open(6, 22, 2), (), 0.05, 0.04),
}


def _noise(rng: np.random.Generator, shape: tuple[int, ...], spread: float) -> np.ndarray:
    """Positive factors with mean 1."""
    return np.exp(np.float32(spread) * rng.standard_normal(shape, np.float32) - np.float32(spread**2 / 2))


def _class_kw(
    kind: CustomerClass, meters: int, days: np.ndarray, hours: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    shifted = hours - rng.normal(0, 0.35, (meters, 1))
    shapes = np.zeros((meters, 2, len(hours)), np.float32)
    for place, bumps in enumerate((kind.weekday, kind.weekend)):
        for hour, width, kw in bumps:
            shapes[:, place] += kw * np.exp(-0.5 * (((shifted - hour + 12) % 24 - 12) / width) ** 2)
    season = (1 + kind.winter * np.cos(2 * np.pi * (days - 15) / 365.25)).astype(np.float32)
    active = shapes[:, (calendar.weekday(days) >= 5).astype(int)] * season[:, None]
    active *= _noise(rng, (meters, len(days), 1), kind.noise / 2)
    return (kind.base_kw + active) * _noise(rng, active.shape, kind.noise) * _noise(rng, (meters, 1, 1), 0.4)


def invented_days(
    meters: int, days: np.ndarray, interval: int, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Invent kWh as [meter, day, slot] in a northern climate, and give each meter's true class."""
    kinds = list(CLASSES.values())
    chosen = rng.choice(len(kinds), meters, p=[kind.share for kind in kinds])
    steps = -(-interval // 60)  # a long slot is the mean of several moments in it
    hours = (np.arange(MINUTES_PER_DAY // interval * steps) + 0.5) * interval / steps / 60
    kwh = np.empty((meters, len(days), MINUTES_PER_DAY // interval), np.float32)
    for number, kind in enumerate(kinds):
        kw = _class_kw(kind, int((chosen == number).sum()), days, hours, rng)
        kwh[chosen == number] = np.einsum("mdsi->mds", kw.reshape(*kw.shape[:2], kwh.shape[2], steps))
    sectors = np.array([kind.sector for kind in kinds])
    return kwh * np.float32(interval / 60 / steps), {
        "true_class": np.array(list(CLASSES))[chosen],
        "sector": sectors[chosen],
    }


def _kind_of_day(days: np.ndarray) -> np.ndarray:
    return 2 * calendar.season(days, calendar.NORTHERN_SEASONS) + (calendar.weekday(days) >= 5)


def resampled_days(
    meters: int, days: np.ndarray, real: DayProfiles, noise: float, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Draw each meter's days from one real meter's, of the same season and day type where it has any."""
    encoded = real["meter"].dictionary_encode()
    meter_key = encoded.indices.to_numpy().astype(np.int64)
    cells = meter_key * 8 + _kind_of_day(real["date"])
    order = np.argsort(cells, kind="stable")
    edges = np.searchsorted(cells[order], np.arange(8 * len(encoded.dictionary) + 1))
    donor = meter_key[rng.integers(len(meter_key), size=meters)][:, None]
    cell = donor * 8 + _kind_of_day(days)
    found = edges[cell + 1] > edges[cell]
    first = np.where(found, edges[cell], edges[donor * 8])
    last = np.where(found, edges[cell + 1], edges[donor * 8 + 8])
    kwh = real["kwh"][order[rng.integers(first, last)]]
    source = encoded.dictionary.take(donor[:, 0]).to_numpy(zero_copy_only=False)
    return kwh * _noise(rng, kwh.shape, noise), {"source_meter": source}
