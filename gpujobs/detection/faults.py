"""Meters that are stuck, dead, impossibly negative or on another clock, with the dates."""

import numpy as np
import pandas as pd

from gpujobs.compute.kernels import group_sums
from gpujobs.detection.equipment import Quarters
from gpujobs.detection.rules import MIN_DAYS, exports_in_spikes, habits, is_large
from gpujobs.detection.signs import FAULTS, WIDTH, Signs
from gpujobs.profiles import calendar

CLOCK = "clock shifted"
RUNS = {"stuck": (7, 1), "dead": (7, 1), "negative": (1, 7)}  # the minimum days, and the maximum step
REASONS = (*RUNS, CLOCK)
WORD_DAYS = 46  # a quarter's days are the bits of two float64, whose sums are exact
MIN_SHIFT_HOURS = 4
MIN_PEERS = 20
MAX_PEERS = 600
LIKE_PEERS = 0.12  # a shape fits if it is like this share of the others
POOR_FIT = 0.3  # correlations
GOOD_FIT = 0.75
MIN_CONTRAST = 0.1  # of a mean day, as its deviation over its mean


def quarter_of(days: np.ndarray) -> np.ndarray:
    """Return each day's quarters since 1970."""
    return calendar.month_number(days) // 3


def fault_bits(faults: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Return terms whose sums over a quarter say on which of its days each fault showed."""
    terms = np.zeros((len(days), len(FAULTS), 2))
    row, fault = np.nonzero(faults)
    word, bit = np.divmod(days[row] - calendar.first_day(3 * quarter_of(days[row])), WORD_DAYS)
    terms[row, fault, word] = 2.0**bit
    return terms.reshape(len(days), -1)


def _runs(meter: np.ndarray, first: np.ndarray, last: np.ndarray, step: int) -> pd.DataFrame:
    """Join sorted spans of days that are at most `step` apart."""
    starts = np.ones(len(meter), bool)
    starts[1:] = (meter[1:] != meter[:-1]) | (first[1:] - last[:-1] > step)
    spans = pd.DataFrame({"meter": meter, "first": first, "last": last, "days": last - first + 1})
    return spans.groupby(np.cumsum(starts)).agg(
        {"meter": "first", "first": "first", "last": "last", "days": "sum"}
    )


def _bits(quarters: Quarters, fault: str) -> np.ndarray:
    return quarters.sums[:, WIDTH:].reshape(-1, len(FAULTS), 2)[:, FAULTS.index(fault)].astype(np.int64)


def _dated_faults(quarters: Quarters, reason: str) -> pd.DataFrame:
    words = _bits(quarters, reason)
    if reason == "negative":
        # The whole history decides, since in winter real panels too may export for a moment only.
        whole = Signs.of(group_sums(quarters.sums[:, :WIDTH], quarters.meter, quarters.meter[-1] + 1))
        is_faulty = exports_in_spikes(whole)[quarters.meter]
        words[is_faulty] |= _bits(quarters, "spike")[is_faulty]
    rows = np.flatnonzero(words.any(axis=1))
    row, day = np.nonzero((words[rows, :, None] >> np.arange(WORD_DAYS) & 1).reshape(-1, 2 * WORD_DAYS))
    dates = calendar.first_day(3 * quarters.quarter[rows])[row] + day
    least, step = RUNS[reason]
    runs = _runs(quarters.meter[rows[row]], dates, dates, step)
    return runs[runs["days"] >= least].assign(reason=reason)


def clock_shapes(kwh: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows whose sums by hour show a clear daily rhythm, and their centred unit vectors."""
    offsets = kwh - kwh.mean(axis=1, keepdims=True)
    deviation = offsets.std(axis=1)
    is_clear = (deviation > MIN_CONTRAST * kwh.mean(axis=1)) & (kwh.min(axis=1) > 0) & (days >= MIN_DAYS)
    rows = np.flatnonzero(is_clear)
    return rows, (offsets[rows] / deviation[rows, None] / 24**0.5).astype(np.float32)


def _fit(shapes: np.ndarray, peers: np.ndarray) -> np.ndarray:
    """Return the correlation that each shape reaches with LIKE_PEERS of the peers."""
    rank = max(int(LIKE_PEERS * len(peers)), 5)
    blocks = np.array_split(shapes, len(shapes) // 4096 + 1)
    return np.concatenate([-np.partition(-block @ peers.T, rank, axis=1)[:, rank] for block in blocks])


def _shifted_clocks(quarters: Quarters, peers: np.ndarray, span: tuple[int, int]) -> pd.DataFrame:
    signs = Signs.of(quarters.sums)
    rows, shapes = clock_shapes(signs.kwh, signs.days)
    judged = np.bincount(quarters.meter[rows], minlength=quarters.meter[-1] + 1)
    is_odd = _fit(shapes, peers) < POOR_FIT
    # A storage heater peaks at night by design.
    is_odd &= (is_large(signs) | ~habits(signs).any(axis=1))[rows]
    shifts = range(MIN_SHIFT_HOURS, 25 - MIN_SHIFT_HOURS)
    fits = np.max([_fit(np.roll(shapes[is_odd], shift, axis=1), peers) for shift in shifts], axis=0)
    rows = rows[is_odd][fits > GOOD_FIT]
    first, stop = (calendar.first_day(3 * (quarters.quarter[rows] + later)) for later in (0, 1))
    runs = _runs(quarters.meter[rows], first, stop - 1, 1)
    # One odd quarter among others is more often a season.
    runs = runs[(runs["days"] > 2 * WORD_DAYS) | (judged[runs["meter"]] == 1)]
    runs = runs.assign(first=runs["first"].clip(lower=span[0]), last=runs["last"].clip(upper=span[1]))
    return runs.assign(days=runs["last"] - runs["first"] + 1, reason=CLOCK)


def suspects(quarters: Quarters, peers: np.ndarray, span: tuple[int, int]) -> pd.DataFrame:
    """List each fault with its meter and dates. `peers` are `clock_shapes`, and `span` the input's dates."""
    found = [_dated_faults(quarters, reason) for reason in RUNS]
    if len(peers):
        found.append(_shifted_clocks(quarters, peers, span))
    return pd.concat(found).sort_values(["meter", "first"])
