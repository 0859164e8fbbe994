"""What the calendar adds to the curve of energy against temperature: days off, and the time of year.

A meter's days are summed in cells, by band of temperature, quarter and kind of day.
"""

from typing import NamedTuple

import numpy as np

from gpujobs.planning.response import BANDS, TERMS, Response, fit_response
from gpujobs.profiles import calendar

QUARTERS = ("dec_feb", "mar_may", "jun_aug", "sep_nov")
CELL_SHAPE = (BANDS, len(QUARTERS), 2)  # the last is 1 for a day off
CELLS = BANDS * len(QUARTERS) * 2
CHANCE = 2.0  # times the sum of squares that an offset would explain in noise


class CalendarResponse(NamedTuple):
    """Offsets are in kWh a day, and each kind has a mean of zero over the meter's days."""

    curve: Response  # whose own figures of fit are those after days off are allowed for
    by_kind: np.ndarray  # [meter, workday or day off]
    by_quarter: np.ndarray
    r_squared: np.ndarray  # of the curve with its offsets
    cv_rmse: np.ndarray


def cell_of(band: np.ndarray, days: np.ndarray, days_off: calendar.DaysOff) -> np.ndarray:
    """Return each day's cell."""
    quarter = (calendar.month(days) + 1) % 12 // 3
    is_off = calendar.day_type(days, days_off) > 0
    return (band * len(QUARTERS) + quarter) * 2 + is_off


def _beyond_chance(explained: np.ndarray, variance: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    """Return the share of some offsets to keep, which is 0 if noise would explain as much."""
    return np.nan_to_num(np.clip(1 - CHANCE * count * variance / explained, 0, 1))


def _day_off_offsets(n: np.ndarray, e: np.ndarray, ee: np.ndarray) -> np.ndarray:
    """Compare days off with workdays of the same temperature and quarter."""
    means = e / np.maximum(n, 1)
    weights = n[..., 0] * n[..., 1] / np.maximum(n[..., 0] + n[..., 1], 1)
    weight = weights.sum(axis=(1, 2))
    contrast = np.nan_to_num((weights * (means[..., 1] - means[..., 0])).sum(axis=(1, 2)) / weight)
    variance = (ee - e * means).sum(axis=(1, 2, 3)) / np.maximum(n - 1, 0).sum(axis=(1, 2, 3))
    contrast *= _beyond_chance(contrast**2 * weight, variance, 1)
    share_off = n[..., 1].sum(axis=(1, 2)) / n.sum(axis=(1, 2, 3))
    return contrast[:, None] * np.column_stack([-share_off, 1 - share_off])


def fit_with_calendar(sums: np.ndarray) -> CalendarResponse:
    """Fit meters' sums [meter, cell, term]: first days off, then the curve, and then the quarters."""
    n, t, tt, e, et, ee = np.moveaxis(sums, 2, 0).reshape(TERMS, -1, *CELL_SHAPE)
    days, energy, squares = (term.sum(axis=(1, 2, 3)) for term in (n, e, ee))
    with np.errstate(divide="ignore", invalid="ignore"):
        by_kind = _day_off_offsets(n, e, ee)
        shift = by_kind[:, None, None]
        level = e - n * shift
        terms = n, t, tt, level, et - t * shift, ee - shift * (e + level)
        curve = fit_response(np.stack([term.sum(axis=(2, 3)) for term in terms], axis=2))

        n, t, level = (term.sum(axis=3) for term in (n, t, level))
        missed = (level - n * curve.at((t / np.maximum(n, 1)).T).T).sum(axis=1)
        counts = n.sum(axis=1)
        by_quarter = (missed / np.maximum(counts, 1) - (missed.sum(axis=1) / days)[:, None]) * (counts > 0)
        explained = (counts * by_quarter**2).sum(axis=1)
        error = (curve.cv_rmse * energy) ** 2 / days
        kept = _beyond_chance(explained, error / days, (counts > 0).sum(axis=1) - 1)
        error = np.maximum(error - kept * (2 - kept) * explained, 0)
        r_squared = np.clip(np.nan_to_num(1 - error / (squares - energy**2 / days)), 0, 1)
        cv_rmse = np.sqrt(error * days) / np.abs(energy)
    unfitted = np.where(curve.reason, np.nan, 0)
    return CalendarResponse(
        curve, by_kind + unfitted[:, None], by_quarter * kept[:, None], r_squared + unfitted, cv_rmse
    )
