"""Small charts as inline SVG. Sixty of them take milliseconds, and stay sharp in print."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from gpujobs.compute.arrays import Array

# Okabe and Ito's colour-blind-safe set. Lines differ by dash as well.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777"]
DASHES = ["none", "6 3", "2 2", "8 2 2 2"]
Values = Array  # a number, or several
Ticks = Sequence[tuple[float, str]]


@dataclass(frozen=True)
class Line:
    x: ArrayLike
    y: ArrayLike
    name: str = ""
    band: np.ndarray | Sequence[np.ndarray] | None = None  # low and high values
    style: str = "line"  # or "dots", "joined" (both) or "bars"


def _ticks(low: float, high: float, most: int, whole: bool = False) -> Ticks:
    rough = (high - low) / most
    steps = 10.0 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    step = max(steps[steps >= rough][0], float(whole))
    values = np.arange(np.ceil(low / step), np.floor(high / step + 1e-9) + 1) * step + 0.0
    scale, suffix = (1e6, "M") if step >= 1e5 else (1e3, "k") if step >= 1e3 else (1, "")
    return [(value, f"{value / scale:,.7g}{suffix}" if value else "0") for value in values]


def _span(arrays: Sequence[ArrayLike], pad: float, zero: bool = False) -> tuple[float, float]:
    values = np.concatenate([np.ravel(np.asarray(array, float)) for array in arrays] + [[0.0]] * zero)
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    margin = (high - low) * pad if high - low > 1e-9 * abs(high) else abs(high) / 10 or 1
    return low - margin * (low != 0), high + margin


class _Canvas:
    def __init__(
        self, size: tuple[int, int], xs: tuple[float, float], ys: tuple[float, float], left: float, top: float
    ):
        (self.width, self.height), self.xs, self.ys, self.left, self.top = size, xs, ys, left, top
        self.right, self.bottom = self.width - 16, self.height - 36
        self.parts: list[str] = []

    def x(self, values: Values) -> Values:
        return np.interp(values, self.xs, (self.left, self.right))

    def y(self, values: Values) -> Values:
        return np.interp(values, self.ys, (self.bottom, self.top))

    def points(self, x: Values, y: Values) -> str:
        return " ".join(
            f"{a:.1f},{b:.1f}" for a, b in zip(self.x(x), self.y(y), strict=True) if np.isfinite(b)
        )

    def text(self, x: float, y: float, words: str, anchor: str = "middle", extra: str = "") -> None:
        self.parts.append(
            f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{extra}>{escape(words)}</text>'
        )

    def stroke(self, points: str, colour: str, width: float = 1, dash: str = "none") -> None:
        look = f'stroke="{colour}" stroke-width="{width}" stroke-dasharray="{dash}"'
        self.parts.append(f'<polyline points="{points}" fill="none" {look}/>')

    def draw(self, line: Line, colour: str, dash: str) -> None:
        x, y = np.asarray(line.x, float), np.asarray(line.y, float)
        if line.band is not None:
            outline = f"{self.points(x, line.band[0])} {self.points(x[::-1], line.band[1][::-1])}"
            self.parts.append(f'<polygon points="{outline}" fill="{colour}" opacity=".18"/>')
        if line.style in ("line", "joined"):
            self.stroke(self.points(x, y), colour, 1.8, dash)
        for a, b in zip(x[np.isfinite(y)], y[np.isfinite(y)], strict=True):
            if line.style == "bars":
                self.stroke(
                    self.points([a, a], [0, b]),
                    colour,
                    round(0.8 * (self.right - self.left) / (len(x) + 1), 1),
                )
            elif line.style != "line":
                self.parts.append(
                    f'<circle cx="{self.x(a):.1f}" cy="{self.y(b):.1f}" r="2.4" fill="{colour}"/>'
                )


def _legend(lines: Sequence[Line], width: int) -> list[tuple[int, float, float]]:
    places, x, y = [], 6.0, 12.0
    for i, line in enumerate(lines):
        if line.name:
            length = 32 + 6.2 * len(line.name[:40])
            x, y = (6.0, y + 14) if x + length > width and x > 6 else (x, y)
            places.append((i, x, y))
            x += length
    return places


def chart(
    lines: Sequence[Line],
    x_label: str,
    y_label: str,
    *,
    x_ticks: Ticks | None = None,
    from_zero: bool = False,
    mark: float | None = None,
    wide: bool = False,
) -> Markup:
    """Draw lines, dots or bars on shared axes. `mark` adds a vertical rule at that x."""
    size = (520, 240) if wide else (270, 170)
    bars = any(line.style == "bars" for line in lines)
    xs = _span([line.x for line in lines] + [[place for place, _ in x_ticks or []]], 0 if x_ticks else 0.02)
    if bars:
        room = (xs[1] - xs[0]) / max(np.size(lines[0].x), 2) * 0.7
        xs = xs[0] - room, xs[1] + room
    bands = [line.band for line in lines if line.band is not None]
    ys = _span([line.y for line in lines] + bands, 0.05, from_zero or bars)
    y_ticks, legend = _ticks(*ys, 5), _legend(lines, size[0])
    left = 22 + 6.3 * max((len(words) for _, words in y_ticks), default=1)
    canvas = _Canvas(size, xs, ys, left, legend[-1][2] + 12 if legend else 8)
    for value, words in y_ticks:
        canvas.stroke(canvas.points(xs, [value, value]), "#8793a3" if value == 0 else "#e6eaef")
        canvas.text(left - 4, canvas.y(value) + 3.5, words, "end")
    whole = all(np.asarray(line.x).dtype.kind in "iu" for line in lines)
    for value, words in x_ticks or _ticks(*xs, 8 if wide else 6, whole):
        canvas.stroke(canvas.points([value, value], ys), "#eef1f4")
        canvas.text(canvas.x(value), canvas.bottom + 17, words)
    canvas.text((left + canvas.right) / 2, size[1] - 4, x_label)
    canvas.text(-(canvas.top + canvas.bottom) / 2, 10, y_label, extra=' transform="rotate(-90)"')
    if mark is not None:
        canvas.stroke(canvas.points([mark, mark], ys), "#1c2430", 1, "3 3")
    looks = [
        (COLOURS[i % len(COLOURS)], DASHES[(i + i // len(COLOURS)) % len(DASHES)]) for i in range(len(lines))
    ]
    for line, look in zip(lines, looks, strict=True):
        canvas.draw(line, *look)
    for i, x, y in legend:
        canvas.stroke(f"{x},{y - 3.5} {x + 18},{y - 3.5}", looks[i][0], 2, looks[i][1])
        canvas.text(x + 22, y, lines[i].name[:40], "start")
    label = escape(f"{y_label} against {x_label}")
    return Markup(
        f'<svg viewBox="0 0 {size[0]} {size[1]}" role="img" '
        f'aria-label="{label}">{"".join(canvas.parts)}</svg>'
    )


def day_chart(
    curves: Sequence[np.ndarray],
    y_label: str,
    names: Sequence[str] = (),
    bands: Sequence[np.ndarray] = (),
    wide: bool = False,
) -> Markup:
    """Draw curves over the day, with each value at its slot's middle."""
    hours = (np.arange(len(curves[0])) + 0.5) * 24 / len(curves[0])
    style = "line" if len(hours) > 6 else "joined"
    lines = [
        Line(hours, curve, names[i] if names else "", bands[i] if len(bands) else None, style)
        for i, curve in enumerate(curves)
    ]
    ticks = [(hour, f"{hour:02}:00") for hour in range(0, 25, 3 if wide else 6)]
    return chart(lines, "time of day", y_label, x_ticks=ticks, from_zero=True, wide=wide)
