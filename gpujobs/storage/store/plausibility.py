"""The rule that decides which readings a meter's connection could carry.

A meter's size is the highest power that it holds for two adjacent readings that differ. An error code stands
alone or repeats exactly, so it never counts towards the size, however often it occurs.
"""

from dataclasses import dataclass, field
from typing import Final, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.notices import Notice, notice
from gpujobs.units import MINUTES_PER_DAY

# These were set on the London, Swiss and Fontana homes, and the Cambridge and Building Data Genome buildings.
IMPOSSIBLE_RATIO = 20  # times the meter's size
IMPOSSIBLE_KW = 200.0  # no lower reading is removed
DOUBTFUL_RATIO = 5
DOUBTFUL_KW = 30.0
SLIP_RATIO = 100  # times the median day's level, as from weeks in another unit; only above IMPOSSIBLE_KW
HANDFUL = 5  # days, which do not count towards the size when their own readings are in doubt
# These follow from the sizes of connections.
STEADY_KW = 900.0  # up to here, a value that repeats exactly may be a machine at full load
UNSIZED_KW = 50_000.0  # the limit of a meter whose readings never vary
PLANT_KW = 5_000.0  # a higher level is not believed of a meter whose quiet days are PLANT_RATIO times lower
PLANT_RATIO = 1_000
SAME_VALUE = 0.999  # the ratio from which two readings count as one value

# In a manifest: what `ingest` found. It has removed the impossible readings of a store that has this key.
SCREENED: Final = "screened"
CLEAN, DOUBTFUL = "clean", "doubtful"


class Example(NamedTuple):
    kw: float = 0.0  # without its sign
    meter: str = ""
    minute: int = 0  # since 1970

    def __str__(self) -> str:
        time = str(np.datetime64(self.minute, "m")).replace("T", " ")
        return f"{self.kw:,.0f} kW, at meter {self.meter} on {time}"


@dataclass(frozen=True)
class Outliers:
    """Some readings above their meters' limits. Adding two joins them, if their meters differ."""

    readings: int = 0
    meters: int = 0
    kwh: float = 0.0
    highest: Example = field(default_factory=Example)

    def __add__(self, other: "Outliers") -> "Outliers":
        return Outliers(
            self.readings + other.readings,
            self.meters + other.meters,
            self.kwh + other.kwh,
            max(self.highest, other.highest),
        )

    def __str__(self) -> str:
        return f"{self.readings:,} in all, at {self.meters:,} of the meters. The highest is {self.highest}."


class Screening(NamedTuple):
    impossible: Outliers = Outliers()
    doubtful: Outliers = Outliers()

    def notices(self, consequence: str) -> list[Notice]:
        """List the warnings. `consequence` is a sentence on what became of the impossible readings."""
        found = []
        if self.impossible.readings:
            text = (
                f"Impossible readings were treated as gaps: {self.impossible} {consequence} If they are "
                "real, set clean.max_kw to the highest power that a meter can carry."
            )
            found.append(notice("impossible_readings", text))
        if self.doubtful.readings:
            text = (
                "Implausible readings, far above their meters' usual highest load, were "
                f"kept: {self.doubtful} They set those meters' peaks, and carry {self.doubtful.kwh:,.0f} "
                "kWh. If they are faults, set clean.max_kw below them, or correct them."
            )
            found.append(notice("dominant_readings", text))
        return found


class Limits(NamedTuple):
    """By day, in kWh per slot."""

    impossible: np.ndarray
    doubtful: np.ndarray


def kw_per_kwh(kwh: np.ndarray) -> float:
    """Return the factor from the readings [day, slot] to their power."""
    return kwh.shape[1] / 24


def held_levels(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's highest level over two adjacent values that differ, and over two that are equal."""
    lower = np.minimum(sizes[:, 1:], sizes[:, :-1])
    higher = np.maximum(sizes[:, 1:], sizes[:, :-1])
    varying = lower.max(axis=1, where=lower < SAME_VALUE * higher, initial=0)
    steady = lower.max(axis=1, where=lower >= SAME_VALUE * higher, initial=0)
    return varying, steady


def ranked(values: pd.Series, meter: np.ndarray, skipped: np.ndarray | int) -> pd.Series:
    """Return for each row its meter's highest value, after skipping so many higher ones."""
    is_counted = values.groupby(meter).rank(method="first", ascending=False) > skipped
    return values.where(is_counted, 0).groupby(meter).transform("max")


def handful_of(days: np.ndarray | int) -> np.ndarray:
    """Return how many of so many days are a handful."""
    return np.minimum(days // 10, HANDFUL)


def doubtful_kw(usual: pd.Series, median: pd.Series) -> pd.Series:
    """Return the power above which a reading is in doubt, from a meter's usual highest and median levels."""
    beyond_usual = (DOUBTFUL_RATIO * usual).clip(lower=DOUBTFUL_KW)
    return np.fmin(beyond_usual, (SLIP_RATIO * median).clip(lower=IMPOSSIBLE_KW))


def _limits_kw(meter: np.ndarray, kw: np.ndarray) -> tuple[pd.Series, pd.Series]:
    if kw.shape[1] == 1:  # a daily total is adjacent to that of the day before
        before = pd.Series(kw[:, 0]).groupby(meter).shift()
        kw = np.column_stack([before, kw])
    varying, steady = map(pd.Series, held_levels(kw))

    quiet = varying.where(varying > 0).groupby(meter).transform("quantile", 0.25)
    varying = varying.mask((varying > PLANT_KW) & (varying > PLANT_RATIO * quiet), 0)
    size = varying.groupby(meter).transform("max")
    steady = steady.where(steady <= STEADY_KW, 0).groupby(meter).transform("max") / SAME_VALUE
    impossible = np.maximum(IMPOSSIBLE_RATIO * size, steady).clip(lower=IMPOSSIBLE_KW)
    impossible = impossible.where(size > 0, UNSIZED_KW)

    days = (varying > 0).groupby(meter).transform("sum").to_numpy()
    usual = ranked(varying, meter, handful_of(days)).where(size > 0, steady)
    median = varying.where(varying > 0).groupby(meter).transform("median")
    return impossible, doubtful_kw(usual, median)


def limits_of(meter: np.ndarray, kwh: np.ndarray, max_kw: float | None) -> Limits:
    """Return the limits of days that are sorted by meter and date. `max_kw` replaces the automatic limit."""
    factor = kw_per_kwh(kwh)
    impossible = np.full(len(kwh), max_kw or np.inf)
    doubtful = np.full(len(kwh), np.inf)
    if largest(kwh) * factor > DOUBTFUL_KW:
        is_high = (np.abs(kwh) > DOUBTFUL_KW / factor).any(axis=1)
        rows = np.isin(meter, meter[is_high])
        automatic, doubtful[rows] = _limits_kw(meter[rows], np.abs(kwh[rows], dtype=np.float32) * factor)
        impossible[rows] = max_kw or automatic
    # In the readings' own precision, so that a reading at the limit is kept.
    return Limits((impossible / factor).astype(kwh.dtype), (doubtful / factor).astype(kwh.dtype))


def largest(kwh: np.ndarray) -> float:
    """Return the largest reading, whatever its sign."""
    return float(max(np.fmax.reduce(kwh, None, initial=0), -np.fmin.reduce(kwh, None, initial=0)))


def _outliers(
    ids: pa.Array, meter: np.ndarray, date: np.ndarray, kwh: np.ndarray, is_out: np.ndarray
) -> Outliers:
    row, slot = np.nonzero(is_out)
    if not len(row):
        return Outliers()
    sizes = np.abs(kwh[row, slot], dtype=float)
    tied = np.flatnonzero(sizes == sizes.max())
    minutes = date[row].astype(np.int64) * MINUTES_PER_DAY + slot * (MINUTES_PER_DAY // kwh.shape[1])
    # Ties are broken as in adding two, so that the example does not depend on the tasks.
    name, minute = max(zip(ids.take(meter[row[tied]]).to_pylist(), minutes[tied].tolist(), strict=True))
    highest = Example(float(sizes.max()) * kw_per_kwh(kwh), name, minute)
    return Outliers(len(row), len(np.unique(meter[row])), float(sizes.sum()), highest)


def screen(
    ids: pa.Array, meter: np.ndarray, date: np.ndarray, kwh: np.ndarray, limits: Limits
) -> tuple[np.ndarray, Screening]:
    """Mark the impossible readings [day, slot], and count them and the doubtful. `meter` indexes `ids`."""
    sizes = np.abs(kwh)
    is_impossible = sizes > limits.impossible[:, None]
    is_doubtful = (sizes > limits.doubtful[:, None]) & ~is_impossible
    found = (_outliers(ids, meter, date, kwh, is_out) for is_out in (is_impossible, is_doubtful))
    return is_impossible, Screening(*found)
