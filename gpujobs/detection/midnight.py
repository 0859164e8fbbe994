"""Sessions and bursts that cross midnight, whose two days may lie in different shards.

Each day sets one bit in masks that say how it starts and ends. The masks of a meter's quarter are sums, and a
shift by one bit then pairs each evening with the next morning.
"""

import numpy as np

from gpujobs.detection.rules import ratio
from gpujobs.detection.signs import CHARGER_EDGES, CHARGING_KW, HEAVY_KW, WIDTH, Signs, bins_of, excess_of

WORD_DAYS = 47  # bits of a float64; two words hold over a quarter, so its last day never meets its first
MASKS = 3  # of each end of a day: heavy, charging for one hour, charging for two hours or more
COLUMNS = 2 * (2 * MASKS + 1)  # for each end, the words of its masks and the kW of its single hours


def midnight_terms(kw: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Return the terms [day, COLUMNS] of hourly days. They may be summed over up to 92 consecutive days."""
    terms = np.zeros((len(kw), 2, COLUMNS // 2))
    rows = np.flatnonzero(np.maximum(kw[:, 0], kw[:, 23]) >= HEAVY_KW)
    excess = excess_of(kw[rows])
    outer = excess[:, [23, 0]]
    is_charging = outer >= CHARGING_KW
    is_long = is_charging & (excess[:, [22, 1]] >= CHARGING_KW)
    is_single = is_charging & ~is_long
    word, bit = np.divmod(days[rows] % (2 * WORD_DAYS), WORD_DAYS)
    for mask, is_set in enumerate((outer >= HEAVY_KW, is_single, is_long)):
        terms[rows, :, 2 * mask + word] = np.where(is_set, 2.0 ** bit[:, None], 0)
    terms[rows, :, -1] = np.where(is_single, outer, 0)
    return terms.reshape(len(kw), COLUMNS)


def _nights(evenings: np.ndarray, mornings: np.ndarray) -> np.ndarray:
    """Count the bits of masks [row, word] that are set on an evening and on the next morning."""
    carried = (mornings[:, ::-1] & 1) << (WORD_DAYS - 1)
    return np.bitwise_count(evenings & (mornings >> 1 | carried)).sum(axis=1, dtype=float)


def joined_at_midnight(sums: np.ndarray) -> np.ndarray:
    """Take sums whose last columns are `midnight_terms`, and return the others with each night as one."""
    ends = sums[:, -COLUMNS:].reshape(len(sums), 2, -1)
    masks = ends[..., :-1].astype(np.int64).reshape(len(sums), 2, MASKS, 2)
    late_heavy, late_single, late_long = masks[:, 0].swapaxes(0, 1)
    early_heavy, early_single, early_long = masks[:, 1].swapaxes(0, 1)
    joined = sums[:, :-COLUMNS].copy()
    signs = Signs.of(joined[:, :WIDTH])
    signs.bursts[:] -= _nights(late_heavy, early_heavy)
    signs.sessions[:, 23] += _nights(late_single, early_single | early_long)
    signs.sessions[:, 0] -= _nights(late_single | late_long, early_long)

    # A session of one hour on each side has not been given a power by either of its days.
    single_hours = np.bitwise_count(masks[:, :, 1]).sum(axis=2)
    kw = ratio(ends[..., -1], single_hours).max(axis=1)
    signs.charger[np.arange(len(sums)), bins_of(kw, CHARGER_EDGES)] += _nights(late_single, early_single)
    return joined
