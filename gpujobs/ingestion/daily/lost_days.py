"""Days that a file has rows for, and of which no reading is left."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from gpujobs.ingestion.daily.days import Days
from gpujobs.ingestion.inference.timestamps import NO_TIME
from gpujobs.ingestion.readings.intervals import local_offsets, paired
from gpujobs.ingestion.readings.registers import by_channel
from gpujobs.ingestion.readings.staged import Interpretation, MeterCounters, Records, starts_of
from gpujobs.storage.lakes.dates import Dates
from gpujobs.units import MINUTES_PER_DAY

# The reasons for leaving readings out that can take a whole day.
CAUSES = ("blank", "counted_in_another_register", "marked_invalid", "after_a_long_gap", "register_reset")


def _days_in_file(meaning: Interpretation, records: Records, dates: Dates) -> np.ndarray:
    """Return the `paired` meters and days that have at least two rows, or a row of slots, in a used flow."""
    times = meaning.times
    instants, offsets, _ = meaning.minutes
    if times.zoned and times.zone:
        offsets = local_offsets(instants, times.zone)
    wall = instants + offsets
    if times.at_end:
        wall = wall - 1
    stamp = records.stamp * meaning.width + meaning.width // 2  # a day's row counts as its middle slot
    date = (wall // MINUTES_PER_DAY)[stamp]
    starts = np.flatnonzero(starts_of(records.series, date))
    series = records.series[starts]
    used = by_channel(meaning, records, lambda _, channel: meaning.settings.uses(channel.flow), bool)
    # A single reading may be a register's last one, at midnight.
    several = np.diff(starts, append=len(date)) * meaning.width > 1
    wanted = used[series] & several & (times.instants[stamp[starts]] != NO_TIME)
    wanted &= (date[starts] >= dates[0]) & (date[starts] <= dates[1])
    return paired(records.meter[series], date[starts])[wanted]


def lost_days(
    kinds: Sequence[tuple[Interpretation, Records]], days: Days, dates: Dates, tally: MeterCounters
) -> np.ndarray:
    """Return the meter of each day that the records cover and that is not among `days`."""
    if not any(cause in tally for cause in CAUSES):
        return np.empty(0, np.int64)
    in_files = np.concatenate([_days_in_file(*kind, dates) for kind in kinds])
    meters = np.setdiff1d(in_files, days.keys) >> 32
    return meters[pc.not_equal(tally.ids, "").to_numpy(zero_copy_only=False)[meters]]
