"""Standard profiles on hidden London homes, over ten splits into halves."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import gpujobs
from benchmarks.harness import Bench, Row

SPLITS = 10
CELL = ["month", "day_type", "time"]


def _error(year: pd.DataFrame, hidden: pd.DataFrame) -> float:
    """Spread each home's energy over the days that it has, and compare the sum with the true one."""
    shares = year.drop(columns="class").set_index("date")
    share_of_day = shares.sum(axis=1)[hidden.index.get_level_values("date")].set_axis(hidden.index)
    annual = hidden.sum(axis=1).groupby("meter_id").transform("sum") / share_of_day.groupby(
        "meter_id"
    ).transform("sum")
    actual = hidden.groupby("date").sum()
    estimate = shares.mul(annual.groupby("date").sum(), axis=0)
    return (estimate - actual).abs().sum(axis=None) / actual.sum(axis=None)


def _covered(fitted: pd.DataFrame, hidden: pd.DataFrame) -> tuple[float, float]:
    """Return the share of the hidden homes' cells in the band: as it is, and widened for their own noise."""
    fitted, hidden = fitted.set_index(CELL), hidden.set_index(CELL)
    miss = (hidden.kw_per_mwh - fitted.kw_per_mwh).abs() / (fitted.high_kw_per_mwh - fitted.kw_per_mwh)
    return (miss <= 1).mean(), (miss <= np.sqrt(1 + fitted.meters / hidden.meters)).mean()


def measure(bench: Bench) -> Iterator[Row]:
    files = [bench.data / f"{name}.parquet" for name in ("london-2013", "london-2013-more")]
    days = pd.concat(map(pd.read_parquet, files)).dropna()
    meters = days.meter_id.unique()
    by_day = days.set_index(["meter_id", "date"])
    errors, coverage = [], []
    for split in range(SPLITS):
        hidden = np.random.default_rng(split).permutation(meters)[: len(meters) // 2]
        keys = {"holidays": "GB-ENG", "progress": False}
        runs = [
            gpujobs.typical(days, exclude=hidden, shapes=shapes, **keys) for shapes in ("smooth", "months")
        ]
        errors.append([_error(run.year, by_day.loc[hidden]) for run in runs])
        coverage.append(
            _covered(runs[0].typical_days, gpujobs.typical(days, only=hidden, **keys).typical_days)
        )
    smooth, months = (f"{np.mean(e):.1%} ({min(e):.1%} to {max(e):.1%})" for e in zip(*errors, strict=True))
    yield Row(f"Error of the year, {len(meters) // 2} hidden homes", smooth, f"`shapes=months`: {months}")
    plain, widened = (f"{np.mean(c):.0%} ({min(c):.0%} to {max(c):.0%})" for c in zip(*coverage, strict=True))
    yield Row("Hidden values in the 90% band, widened for their own noise", widened, f"not widened: {plain}")
