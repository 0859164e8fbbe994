"""Charts as plain data for Plotly, which draws them in the report and in a notebook."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from gpujobs.storage.files import Json

# Okabe and Ito's colour-blind-safe set. Lines differ by dash as well.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777"]
DASHES = ["solid", "dash", "dot", "dashdot"]
MAX_SLOTS = 144
MAX_POINTS = 2000
MODES = {"line": "lines", "dots": "markers", "joined": "lines+markers", "bars": None}


@dataclass(frozen=True)
class Line:
    x: ArrayLike
    y: ArrayLike
    name: str = ""
    band: np.ndarray | Sequence[np.ndarray] | None = None  # low and high values
    style: str = "line"  # or "dots", "joined" (both) or "bars"
    labels: Sequence[str] = ()  # of its points


def short(values: ArrayLike) -> list[float | None]:
    """Return numbers to five digits for a page, with None for any that is undefined."""
    return [
        float(f"{value:.5g}") if math.isfinite(value) else None
        for value in np.asarray(values, float).tolist()
    ]


def _traces(number: int, line: Line) -> Iterator[Json]:
    colour = COLOURS[number % len(COLOURS)]
    dash = DASHES[(number + number // len(COLOURS)) % len(DASHES)]
    some = slice(None, None, np.size(line.y) // (MAX_POINTS + 1) + 1)
    x = short(np.asarray(line.x)[some])
    name = escape(line.name, False)  # Plotly reads a few tags in names
    for edge, word in zip(() if line.band is None else line.band, ("low", "high"), strict=False):
        fill = {}
        if word == "high":
            fill = {"fill": "tonexty", "fillcolor": f"rgba{(*bytes.fromhex(colour[1:]), 0.18)}"}
        unseen = {
            "mode": "lines",
            "line": {"width": 0, "color": colour},
            "showlegend": False,
            "legendgroup": name,
        }
        yield {"x": x, "y": short(np.asarray(edge)[some]), "name": f"{name} {word}".strip(), **unseen, **fill}
    trace = {
        "x": x,
        "y": short(np.asarray(line.y)[some]),
        "name": name,
        "showlegend": bool(name),
        "legendgroup": name,
    }
    if line.labels:
        trace |= {"hovertext": [escape(label, False) for label in line.labels[some]]}
    if line.style == "bars":
        yield trace | {"type": "bar", "marker": {"color": colour}}
    else:
        marker = {"size": 5, "color": colour, "symbol": number % 4}
        yield trace | {
            "mode": MODES[line.style],
            "line": {"color": colour, "dash": dash, "width": 2},
            "marker": marker,
        }


@dataclass(frozen=True)
class Chart:
    lines: Sequence[Line]
    x_label: str
    y_label: str
    from_zero: bool = False
    mark: float | None = None  # a vertical rule at this x
    hours: int = 0  # between the ticks, if x is the time of day
    categories: Sequence[str] = ()  # the names of x = 0, 1, 2 and so on
    y_range: tuple[float, float] | None = None

    def figure(self) -> Json:
        """Return Plotly's data and layout."""
        axis = {
            "gridcolor": "#e6eaef",
            "zerolinecolor": "#8793a3",
            "automargin": True,
            "ticklabelstandoff": 3,
        }
        x: Json = axis | {"title": {"text": self.x_label, "standoff": 6}, "zeroline": False}
        if self.hours:
            ticks = list(range(0, 25, self.hours))
            x |= {
                "range": [0, 24],
                "tickvals": ticks,
                "ticktext": [f"{hour:02}:00" for hour in ticks],
                "tickangle": 0,
                "hoverformat": ".2f",
                "unifiedhovertitle": {"text": "%{x} hours after midnight"},
            }
        elif self.categories:
            names = [escape(name, False) for name in self.categories]
            x |= {"tickvals": list(range(len(names))), "ticktext": names}
        elif all(
            np.asarray(line.x).dtype.kind in "iu" and np.size(line.x) and np.ptp(line.x) < 8
            for line in self.lines
        ):
            x["dtick"] = 1
        rule = {
            "type": "line",
            "x0": self.mark,
            "x1": self.mark,
            "yref": "paper",
            "y0": 0,
            "y1": 1,
            "line": {"width": 1, "dash": "dot"},
        }
        layout = {
            "xaxis": x,
            "yaxis": axis
            | {
                "title": {"text": self.y_label, "standoff": 6},
                "hoverformat": ",.4~r",
                "rangemode": "tozero" if self.from_zero else "normal",
                **({"range": short(self.y_range)} if self.y_range else {}),
            },
            "shapes": [] if self.mark is None else [rule],
            "hovermode": "closest"
            if any(line.style == "dots" for line in self.lines) or len(self.lines) > 8
            else "x unified",
            "hoverdistance": -1,  # anywhere, and not only near a point
            "plot_bgcolor": "white",
            "margin": {"l": 10, "r": 20, "t": 10, "b": 10},
        }
        return {
            "data": [trace for item in enumerate(self.lines) for trace in _traces(*item)],
            "layout": layout,
        }


def coarse(days: np.ndarray) -> np.ndarray:
    """Average the slots on the last axis down to as many as a chart can show."""
    slots = days.shape[-1]
    step = next(n for n in range(1, slots + 1) if slots % n == 0 and slots // n <= MAX_SLOTS)
    return days.reshape(*days.shape[:-1], slots // step, step).mean(axis=-1)


def day_chart(
    curves: Sequence[ArrayLike],
    y_label: str,
    names: Sequence[str] = (),
    bands: Sequence[np.ndarray] = (),
    wide: bool = False,
) -> Chart:
    """Chart curves over the day, with each value at its slot's middle."""
    days = coarse(np.asarray(curves, float))
    hours = (np.arange(days.shape[1]) + 0.5) * 24 / days.shape[1]
    style = "line" if days.shape[1] > 6 else "joined"
    lines = [
        Line(hours, day, names[i] if names else "", coarse(bands[i]) if len(bands) else None, style)
        for i, day in enumerate(days)
    ]
    return Chart(lines, "time of day", y_label, from_zero=True, hours=3 if wide else 6)
