"""A report is a list of sections, and a section a list of blocks."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real

import numpy as np

from gpujobs.report.charts import Chart

METHOD = "Method"  # the title of the last section, which has what only some readers need
ROUNDING_ERROR = 1e-9
MANY = math.inf  # the meters behind a figure that is of all of them, or of none


class Personal(str):
    """A sentence that may name a meter or a file, or that gives a figure of only some meters."""

    meters: float = 0

    @classmethod
    def of(cls, text: str, meters: float) -> "Personal":
        """Mark a sentence whose figures come from this many meters."""
        sentence = cls(text)
        sentence.meters = meters
        return sentence


@dataclass(frozen=True)
class Title:
    subject: str
    origin: str = ""  # such as "in march.csv"; a file may be named after its meter


@dataclass(frozen=True)
class Figure:
    title: str
    chart: Chart
    caption: str = ""
    meters: float = MANY  # behind its curve of the fewest; an estimate errs on the low side


@dataclass(frozen=True)
class Figures:
    figures: Sequence[Figure]
    wide: bool = False


@dataclass(frozen=True)
class Shaded:
    """A table cell on a scale of blue, from 0 to 1."""

    text: str
    depth: float


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    personal: bool = False  # it names meters or files
    meters: np.ndarray | float = MANY  # behind each row


@dataclass(frozen=True)
class Facts:
    """A few large figures, by label. The label of a count is a plural."""

    facts: Mapping[str, object]
    meters: float = MANY  # behind its figure of the fewest


@dataclass(frozen=True)
class Alert:
    """A warning, which stands out from the text."""

    text: str


@dataclass(frozen=True)
class Explorer:
    """Curves over the day that the reader chooses among and overlays."""

    title: str
    names: Sequence[str]
    kw: np.ndarray  # [name, season, day type, slot]
    weights: np.ndarray  # [name, season, day type], for the mean of several
    seasons: Sequence[str] = ()
    day_types: Sequence[str] = ()
    notes: Sequence[str] = ()  # by name; with them, a name is searched for and not ticked
    meters: np.ndarray | float = MANY  # behind each name
    caption: str = ""
    opens_on_shape: bool = False
    unticked: Collection[str] = ()  # the names that would set the scale for all others
    meters_in_a_kind: np.ndarray | float = MANY  # the fewest behind a season and day type of each name

    def only(self, rows: np.ndarray) -> "Explorer":
        """Keep the curves at these positions."""
        names, notes = ([texts[row] for row in rows] if texts else () for texts in (self.names, self.notes))
        return replace(
            self, names=names, notes=notes, kw=self.kw[rows], weights=self.weights[rows], meters=MANY
        )

    def over_all_days(self) -> "Explorer":
        """Merge the seasons and day types."""
        weights = self.weights.sum(axis=(1, 2), keepdims=True)
        sums = (self.kw * self.weights[..., None]).sum(axis=(1, 2), keepdims=True)
        kw = sums / np.maximum(weights, 1)[..., None]
        return replace(self, kw=kw, weights=weights, seasons=(), day_types=())


Block = str | Figures | Table | Facts | Alert | Explorer


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)


def number(value: object, decimals: int | None = None) -> str:
    """Write a value for a reader: about three digits or these decimals, with separators for thousands.

    There is never an exponent or a negative zero.
    """
    if value is None or (isinstance(value, Real) and not math.isfinite(value)):
        return "undefined"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return str(value)
    size = abs(float(value))
    if decimals is not None:
        return f"{value:z,.{decimals}f}"
    if isinstance(value, Integral) or size >= 99.95 or size < ROUNDING_ERROR:
        return f"{float(value):z,.0f}"
    return np.format_float_positional(float(value), 3, fractional=False, trim="-")


def percent(share: float, signed: bool = False) -> str:
    """Write a share as a percentage that never shows a small one as zero."""
    if not math.isfinite(share):
        return "undefined"
    if signed:
        return f"{share:+z,.1%}"
    if ROUNDING_ERROR < share < 0.0005:
        return "<0.1%"
    return f"{share:z,.1%}"


def singular(words: str) -> str:
    """Put the first plural among some words into the singular."""
    return re.sub(r"(?<=[a-z][^sui'\W])s\b", "", words, count=1)


def counted(count: int, plural: str) -> str:
    """Write a count with its noun, in the singular for 1."""
    return f"{count:,} {singular(plural) if count == 1 else plural}"


def listing(words: Iterable[object]) -> str:
    """Join words with commas and a last "and"."""
    *first, last = map(str, words)
    if not first:
        return last
    return f"{', '.join(first)} and {last}"
