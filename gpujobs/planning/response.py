"""Daily energy against temperature, with heating and cooling change points, for many meters at once.

    kWh = base + heating × max(heating_below − T, 0) + cooling × max(T − cooling_above, 0)

A meter's days are reduced to sums in bands of temperature, from which every candidate fit follows. A change
point inside a band takes the band's nearer edge to say which days are on its slope.
"""

from typing import NamedTuple

import numpy as np

from gpujobs.compute.kernels.sums import group_sums

EDGES = np.arange(5.0, 30.0, 2.0)
BANDS = len(EDGES) + 1
TERMS = 6  # days, T, T², E, E·T, E²
HEATING_POINTS = np.arange(5.0, 22.1, 0.5)
COOLING_POINTS = np.arange(14.0, 29.1, 0.5)
MIN_DAYS = 30
MIN_SIDE_DAYS = 10
MIN_DEVIATION = 2.0  # °C
PENALTY = 4.0  # times ln(days) for a slope and its point: twice BIC's, as neighbouring days are alike
BLOCK_METERS = 1024
REASONS = ("", f"fewer than {MIN_DAYS} days with a temperature", "too narrow a range of temperature")


def day_terms(celsius: np.ndarray, kwh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms that each day adds to its band's sums, and that band."""
    terms = np.column_stack([np.ones(len(kwh)), celsius, celsius**2, kwh, kwh * celsius, kwh**2])
    return terms, np.searchsorted(EDGES, celsius, "right").astype(np.int32)


def band_sums(meter: np.ndarray, terms: np.ndarray, band: np.ndarray, count: int) -> np.ndarray:
    """Add terms up as [meter, band and term]. Those of meter -1 are left out."""
    return group_sums(terms, meter * BANDS + band, count * BANDS).reshape(count, BANDS * TERMS)


class Response(NamedTuple):
    """Each meter's response to temperature.

    Where there is none, the slope is 0 and its point NaN. Where there is a reason, all are NaN.
    """

    base: np.ndarray
    heating: np.ndarray
    heating_below: np.ndarray
    cooling: np.ndarray
    cooling_above: np.ndarray
    r_squared: np.ndarray
    cv_rmse: np.ndarray
    days: np.ndarray
    reason: np.ndarray  # a position in REASONS

    def at(self, celsius: np.ndarray | float) -> np.ndarray:
        """Return the kWh a day at these temperatures."""
        cold = np.fmax(self.heating_below - celsius, 0)
        warm = np.fmax(celsius - self.cooling_above, 0)
        return self.base + self.heating * cold + self.cooling * warm


class _Hinge(NamedTuple):
    """Sums by [meter, point] of the degrees h beyond each point, about their means."""

    mean: np.ndarray
    squares: np.ndarray  # infinite where too few days lie beyond it
    product: np.ndarray  # with energy

    def at(self, point: np.ndarray) -> "_Hinge":
        return _Hinge(*(np.take_along_axis(column, point[:, None], axis=1) for column in self))


def _hinge(sums: np.ndarray, points: np.ndarray, sign: int) -> _Hinge:
    below = np.cumsum(sums, axis=2)
    whole = sums.sum(axis=2, keepdims=True)
    side = below[:, :, np.abs(points[:, None] - EDGES).argmin(axis=1)]
    n, t, tt, e, et, _ = side if sign > 0 else whole - side
    total = sign * (n * points - t)
    mean = total / np.maximum(whole[0], 1)
    squares = n * points**2 - 2 * points * t + tt - mean * total
    usable = (n >= MIN_SIDE_DAYS) & (squares > 2 * MIN_SIDE_DAYS)
    return _Hinge(mean, np.where(usable, squares, np.inf), sign * (e * points - et) - mean * whole[3])


def _alone(hinge: _Hinge) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the best point, its slope, and the sum of squares that it explains."""
    gains = np.maximum(hinge.product, 0) ** 2 / hinge.squares
    point = gains.astype(np.float32).argmax(axis=1)
    best = hinge.at(point)
    slope = (np.maximum(best.product, 0) / best.squares)[:, 0]
    return point, slope, slope * best.product[:, 0]


def _together(heat: _Hinge, cool: _Hinge, n: np.ndarray, apart: np.ndarray | bool) -> tuple[np.ndarray, ...]:
    """Both slopes, and the sum of squares explained. No day is on both, which fixes their covariance."""
    shared = -n[:, None] * heat.mean * cool.mean
    determinant = heat.squares * cool.squares - shared**2
    heating = (heat.product * cool.squares - cool.product * shared) / determinant
    cooling = (cool.product * heat.squares - heat.product * shared) / determinant
    is_valid = apart & (heating > 0) & (cooling > 0) & (determinant > 1e-6 * shared**2)
    return heating, cooling, np.where(is_valid, heating * heat.product + cooling * cool.product, 0)


def _fit(sums: np.ndarray) -> Response:
    n, t, tt, e, _, ee = sums.sum(axis=2)
    heat = _hinge(sums, HEATING_POINTS, 1)
    cool = _hinge(sums, COOLING_POINTS, -1)
    total = np.maximum(ee - e**2 / n, 0)
    h, heating, by_heat = _alone(heat)
    c, cooling, by_cool = _alone(cool)
    # With both, each point is searched in turn with the other held, from a start that neither has biased.
    both_h = np.where(by_heat > 0, np.minimum(h, len(HEATING_POINTS) // 2), len(HEATING_POINTS) // 2)
    for _ in range(3):
        both_c = _together(heat.at(both_h), cool, n, HEATING_POINTS[both_h, None] <= COOLING_POINTS)[
            2
        ].argmax(axis=1)
        apart = COOLING_POINTS[both_c, None] >= HEATING_POINTS
        both_h = _together(heat, cool.at(both_c), n, apart)[2].argmax(axis=1)
    heating_too, cooling_too, by_both = (
        v[:, 0] for v in _together(heat.at(both_h), cool.at(both_c), n, True)
    )
    left = np.maximum(total - np.array([0 * n, by_heat, by_cool, by_both]), 1e-10 * ee)
    model = (n * np.log(left) + PENALTY * np.log(n) * np.array([0, 1, 1, 2])[:, None]).argmin(axis=0)
    h = np.where(model == 3, both_h, h)
    c = np.where(model == 3, both_c, c)
    heating = np.choose(model, [0, heating, 0, heating_too])
    cooling = np.choose(model, [0, 0, cooling, cooling_too])
    error = np.choose(model, left)
    values = (
        e / n - heating * heat.at(h).mean[:, 0] - cooling * cool.at(c).mean[:, 0],
        heating,
        np.where(heating > 0, HEATING_POINTS[h], np.nan),
        cooling,
        np.where(cooling > 0, COOLING_POINTS[c], np.nan),
        np.where(model > 0, 1 - error / total, 0),
        np.sqrt(error / n) / np.abs(e / n),
    )
    reason = np.select([n < MIN_DAYS, tt / n - (t / n) ** 2 < MIN_DEVIATION**2], [1, 2], 0)
    return Response._make(
        [*(np.where(reason, np.nan, column) for column in values), n.astype(np.int32), reason]
    )


def fit_response(sums: np.ndarray) -> Response:
    """Fit each row of `band_sums` by least squares, with only the terms that its days support."""
    by_term = sums.reshape(-1, BANDS, TERMS).transpose(2, 0, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        blocks = [
            _fit(np.ascontiguousarray(by_term[:, start : start + BLOCK_METERS]))
            for start in range(0, len(sums), BLOCK_METERS)
        ]
    return Response(*map(np.concatenate, zip(*blocks, strict=True)))


def fit_series(celsius: np.ndarray, kwh: np.ndarray) -> Response:
    """Fit one series of days, such as a population's mean. Days without a temperature are left out."""
    return fit_response(band_sums(np.where(np.isnan(celsius), -1, 0), *day_terms(celsius, kwh), 1))
