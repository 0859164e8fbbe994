"""Power that is sampled at instants, as a logger does, turned into the mean power of each interval."""

import numpy as np
import pandas as pd

from gpujobs.ingestion.readings.staged import starts_of

SAMPLED_INTERVAL = 5  # minutes, unless read.interval is given
MAX_HOLD = 120  # seconds for which a sample holds, unless the logger's usual step is longer
MIN_COVERAGE = 0.5  # of an interval; with less, it is a gap


def mean_powers(
    series: np.ndarray, seconds: np.ndarray, power: np.ndarray, interval: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the time-weighted mean power of each interval of each series.

    Each sample holds until the next one. The result has, per interval, the position of a sample of that
    series, the start in seconds, and the mean, which is NaN if the samples cover too little of the interval.
    """
    order = np.lexsort((seconds, series))
    series, start, power = series[order], seconds[order], power[order]
    last = np.roll(starts_of(series), -1)
    steps = np.diff(start, append=0)
    owner = np.cumsum(starts_of(series)) - 1
    moving = ~last & (steps > 0)
    usual = pd.Series(steps[moving]).groupby(owner[moving]).median()
    usual = usual.reindex(range(owner[-1] + 1), fill_value=1).to_numpy(np.int64)[owner]
    outage = last | (steps > np.maximum(MAX_HOLD, 3 * usual))
    end = start + np.where(outage, usual, steps)

    # Cut each sample's span at the ends of the intervals.
    length = interval * 60
    pieces = np.maximum(end - 1, start) // length - start // length + 1
    sample = np.repeat(np.arange(len(start)), pieces)
    slot = start[sample] // length + np.arange(len(sample)) - (np.cumsum(pieces) - pieces)[sample]
    held = np.minimum(end[sample], (slot + 1) * length) - np.maximum(start[sample], slot * length)
    first = np.flatnonzero(starts_of(series[sample], slot))
    covered = np.add.reduceat(held, first)
    mean = np.add.reduceat(held * power[sample], first) / np.maximum(covered, 1)
    mean[covered < MIN_COVERAGE * length] = np.nan
    return order[sample[first]], slot[first] * length, mean
