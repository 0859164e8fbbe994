"""What a column's numbers show it to be, in any language.

Numbers come in order of time, with NaN for a blank and between meters. A test without numbers is not passed.
"""

import numpy as np

FEWEST = 8  # numbers that a test needs
MOST_PARTS = 60  # among which a subtotal is looked for
# The limits below are rules of thumb. The random layouts in tests/layouts check them.
MAX_OVERLAP = 0.25  # of the rows in which a tariff's least used register counts
DARK = 0.02  # of a solar column's highest hourly mean
TWILIGHT = 0.7  # the same, for its first and last lit hours
SOLAR_NOON = (9, 15.5)  # hours on the file's clock
MAX_AIR_STEP = 0.7  # a temperature's usual step, in standard deviations
EVENING_WARMTH = 0.15  # the share of the day's rise in temperature that is left late in the evening


def _known(numbers: np.ndarray) -> np.ndarray:
    return numbers[~np.isnan(numbers)]


def _mostly(found: np.ndarray, share: float = 0.9) -> bool:
    return len(found) >= FEWEST and found.mean() > share


def decimals(numbers: np.ndarray) -> int:
    """Count the decimal places with which numbers are written, up to four."""
    known = _known(numbers)
    return next((n for n in range(4) if np.allclose(known, known.round(n), rtol=2e-7, atol=1e-9)), 4)


def level(numbers: np.ndarray) -> float:
    """Return the mean size of the numbers."""
    if not len(known := _known(numbers)):
        return 0.0
    return float(np.abs(known).mean())


def is_steady(numbers: np.ndarray) -> bool:
    """Return whether a column keeps one value, which is not zero, for each meter."""
    known = _known(numbers)
    return bool(known.any()) and (
        _mostly(known == known[0], 0.999) or _mostly(_known(np.diff(numbers)) == 0, 0.999)
    )


def is_mains(numbers: np.ndarray) -> bool:
    """Say whether a column stays as near to a mains voltage or frequency as no load does."""
    known = _known(numbers)
    nominal = np.isclose(level(known), (120, 230, 400, 50, 60), rtol=(0.1, 0.1, 0.1, 0.005, 0.005)).any()
    return bool(nominal and len(known) >= FEWEST and known.std() < 0.02 * known.mean())


def is_counter(numbers: np.ndarray) -> bool:
    """Return whether a column rises and hardly ever falls."""
    steps = _known(np.diff(numbers))
    return _mostly(steps >= 0, 0.97) and (steps > 0).sum() > max(3, 10 * (steps < 0).sum())


def use_of(numbers: np.ndarray) -> np.ndarray:
    """Return a counter's rises, or else the numbers themselves. A leap over unseen rows is NaN."""
    if not is_counter(numbers):
        return numbers
    rises = np.diff(numbers, prepend=np.nan)
    return np.where((rises >= 0) & (rises < 20 * np.percentile(rises[rises > 0], 90)), rises, np.nan)


def _agree(ours: np.ndarray, theirs: np.ndarray, rounding: float) -> bool:
    busy = (np.abs(ours) + np.abs(theirs)) > 0
    close = np.isclose(ours[busy], theirs[busy], rtol=0.01, atol=rounding)
    return _mostly(close) and np.ptp(ours[busy]) > 4 * rounding


def _rounding(*columns: np.ndarray) -> float:
    return sum(0.51 * 10.0 ** -decimals(column) for column in columns)


def is_rise_of(rise: np.ndarray, counter: np.ndarray, lag: int) -> bool:
    """Return whether a column is a counter's rise since the row before (lag 1) or until the next (lag 0)."""
    steps = np.diff(counter)
    rises = np.nan_to_num(rise[lag:][: len(steps)])
    return is_counter(counter) and _agree(steps, rises, _rounding(counter, counter))


def holds_sums_of(coarse: np.ndarray, fine: np.ndarray) -> bool:
    """Return whether one column has, now and then, the sum of the other's rows from there or up to there."""
    rows = np.flatnonzero(~np.isnan(coarse))
    if len(rows) < 3 or 1.5 * len(rows) > len(_known(fine)):
        return False
    total = np.append(0, np.nancumsum(fine))
    ways = ((coarse[rows[:-1]], np.diff(total[rows])), (coarse[rows[1:]], np.diff(total[rows + 1])))
    return any(np.isclose(values, sums, rtol=0.02, atol=0.005).mean() > 0.9 for values, sums in ways)


def multiple_of(ours: np.ndarray, theirs: np.ndarray) -> float | None:
    """Return the one factor that turns their numbers into ours, if there is one."""
    both = (np.abs(ours) > 0) & (np.abs(theirs) > 0)
    if not both.any():
        return None
    factor = float(np.median(ours[both] / theirs[both]))
    rounding = _rounding(ours) + abs(factor) * _rounding(theirs)
    if not _agree(ours, factor * theirs, rounding):
        return None
    return factor


def parts_of(total: np.ndarray, others: list[np.ndarray]) -> list[int]:
    """Find two or more of the others that add up to a column, to within their rounding."""
    rows = ~np.isnan(total)
    table = np.nan_to_num(np.array(others).reshape(len(others), len(total)).T[rows])
    sizes = np.abs(table).sum(axis=0)
    smaller = np.flatnonzero((sizes > 0) & (sizes < np.abs(total[rows]).sum()))

    def add_up(parts: np.ndarray) -> bool:
        if len(parts) < 2:
            return False
        of_parts = _rounding(table[:, parts]) * min(len(parts), 2 * np.sqrt(len(parts)))
        return _agree(total[rows], table[:, parts].sum(axis=1), _rounding(total) + of_parts)

    if add_up(smaller):
        return smaller.tolist()
    if not 2 < len(smaller) < min(MOST_PARTS, rows.sum() - FEWEST):
        return []
    from scipy.optimize import nnls

    chosen = smaller[nnls(table[:, smaller], total[rows], maxiter=100 * len(smaller))[0] > 0.5]
    return chosen.tolist() if add_up(chosen) else []


def take_turns(columns: list[np.ndarray]) -> bool:
    """Say whether each column counts at some time and hardly any two together, as a tariff's registers do."""
    using = np.array([use_of(column) > 0 for column in columns])
    together = using.sum(axis=0) > 1
    return bool(using.any(axis=1).all()) and together.sum() < MAX_OVERLAP * using.sum(axis=1).min()


def follows_sun(numbers: np.ndarray, hours: np.ndarray) -> bool:
    """Return whether a column is nothing at night, and rises and sets around the middle of the day."""
    use = np.abs(use_of(numbers))
    seen = ~np.isnan(use) & ~np.isnan(hours)
    hour = hours[seen].astype(int) % 24
    counts = np.bincount(hour, minlength=24)
    means = np.bincount(hour, use[seen], 24) / np.maximum(counts, 1)
    lit = np.flatnonzero(means > DARK * means.max())
    if counts.min() == 0 or not 3 < len(lit) < 19:
        return False
    noon = np.average(np.arange(24), weights=means)
    tapers = means[lit[[0, -1]]].max() < TWILIGHT * means.max()
    return bool(tapers and SOLAR_NOON[0] < noon < SOLAR_NOON[1] and lit[0] > 1 and lit[-1] < 23)


def has_range_of_temperature(numbers: np.ndarray) -> bool:
    """Return whether a column could be the air's temperature in °C or °F."""
    known = _known(numbers)
    if len(known) < FEWEST or known.min() < -45 or known.max() > 115 or not 1 < np.ptp(known) < 100:
        return False
    return bool(known.min() < 0 or np.median(known) > 3)


def follows_the_day(numbers: np.ndarray, hours: np.ndarray) -> bool:
    """Return whether a column moves as the air does: smoothly, highest after noon, and falling all night."""
    spans = ((3, 6), (13, 17), (22, 24))
    parts = [_known(numbers[(hours >= first) & (hours < last)]) for first, last in spans]
    if not all(map(len, parts)):
        return False
    dawn, afternoon, evening = (part.mean() for part in parts)
    smooth = level(np.diff(numbers)) < MAX_AIR_STEP * np.nanstd(numbers)
    return bool(smooth and dawn + EVENING_WARMTH * (afternoon - dawn) < evening < afternoon)
