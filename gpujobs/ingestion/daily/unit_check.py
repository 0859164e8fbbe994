"""The level of a delivery: its typical day, and how that compares with the same meters' stored days."""

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.daily.days import Days
from gpujobs.notices import Notice, notice

STEPS = 50  # per decade, in a histogram of logarithms
DECADES = 8  # on each side of 1
MANY_METERS = 100
MAX_RATIO = 3.5
MAX_RATIO_OF_FEW = 30.0
OTHER_UNIT = 200  # a meter so far from its level is likelier to be in another unit than to have changed
MAX_SHARE_FAR = 0.02
USUAL_SHARE_FAR = 0.005  # a large fleet has some homes that stood empty
MIN_READINGS = 12  # fewer say little of a level


def histogram(values: np.ndarray) -> np.ndarray:
    """Count values by their logarithm. Those of zero or less go into the first bin."""
    steps = np.round(np.log10(np.maximum(values, 1e-30)) * STEPS) + STEPS * DECADES
    return np.bincount(np.clip(steps, 0, 2 * STEPS * DECADES).astype(int), minlength=2 * STEPS * DECADES + 1)


def median_of(counts: np.ndarray) -> float:
    """Return the median of a `histogram`, to about 2%."""
    middle = int(np.searchsorted(np.cumsum(counts), counts.sum() / 2))
    if not middle:
        return 0.0
    return 10 ** (middle / STEPS - DECADES)


def ratios(new: Days, means: Days) -> np.ndarray:
    """Return the histogram of each meter's new mean reading over the mean of its stored days."""
    count = max(new.meter.max(initial=0), means.meter.max(initial=0)) + 1
    sizes = np.abs(new.kwh)
    readings, total = (
        np.bincount(new.meter, by_slot.sum(axis=1), count)
        for by_slot in (~np.isnan(sizes), np.nan_to_num(sizes))
    )
    before = np.bincount(means.meter, means.kwh[:, 0], count) / np.maximum(
        np.bincount(means.meter, minlength=count), 1
    )
    judged = (readings > 0) & (before > 0)
    ratio = total[judged] / readings[judged] / before[judged]
    return histogram(
        ratio[(readings[judged] >= MIN_READINGS) | (ratio > 200) | ((ratio < 1 / 200) & (ratio > 0))]
    )


def check_level(counts: np.ndarray, name: str) -> list[Notice]:
    """Raise InputError if many of a delivery's meters are far from their stored days, and warn of a few."""
    steps = np.arange(len(counts)) - STEPS * DECADES
    far = int(counts[1:][np.abs(steps[1:]) > STEPS * np.log10(OTHER_UNIT)].sum())
    total = counts.sum()
    many = counts.sum() >= MANY_METERS
    counts = counts if many else np.append(0, counts[1:])  # a few homes may stand empty
    ratio = median_of(counts)
    limit = MAX_RATIO if many else MAX_RATIO_OF_FEW
    if counts.any() and not 1 / limit <= ratio <= limit:
        raise InputError(
            f"{name} is unlike the store: its {counts.sum():,} known meter{'s' if counts.sum() > 1 else ''} "
            f"typically read {float(f'{ratio:.2g}'):,g} times "
            "their recent level. Nothing was added. Check read.unit and read.cumulative, or set "
            "accept_level=true if it is right."
        )
    unlike = f"{far:,} of its {total:,} known meters are over {OTHER_UNIT} times off their recent level"
    if far > max(MAX_SHARE_FAR * total, 2):
        raise InputError(
            f"{name} is unlike the store: {unlike}, as if they were in another unit. Nothing was added. "
            "Correct them, or set accept_level=true if they are right."
        )
    if far > USUAL_SHARE_FAR * total:
        return [
            notice(
                "meters_off_level",
                f"In this delivery, {unlike}. If that is a fault, action=undo of the job store takes it "
                "back.",
            )
        ]
    return []
