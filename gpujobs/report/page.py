"""A report is a list of sections, and a section a list of blocks. All text is escaped on the way out."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from numbers import Integral, Real
from pathlib import Path

from jinja2 import Environment
from markupsafe import Markup

from gpujobs import __version__

MOST_TABLE_ROWS = 250


@dataclass(frozen=True)
class Figure:
    title: str
    svg: Markup
    caption: str = ""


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


@dataclass(frozen=True)
class Facts:
    """A few large figures, by label."""

    facts: Mapping[str, object]


@dataclass(frozen=True)
class Alert:
    """A warning, which stands out from the text."""

    text: str


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[str | Figures | Table | Facts | Alert] = field(default_factory=list)


def number(value: object) -> str:
    """Write a value for a reader: about three digits, with separators for thousands."""
    if value is None or (isinstance(value, Real) and not math.isfinite(value)):
        return "undefined"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return str(value)
    if isinstance(value, Integral) or abs(float(value)) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.0f}" if abs(float(value)) >= 100 else f"{value:.3g}"


def percent(share: float) -> str:
    """Write a share as a percentage that never shows a small one as zero."""
    if not math.isfinite(share):
        return "undefined"
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def counted(count: int, plural: str) -> str:
    """Write a count with its noun, in the singular for 1."""
    return f"{count:,} {plural.removesuffix('s') if count == 1 else plural}"


def listing(words: Iterable[object]) -> str:
    """Join words with commas and a last "and"."""
    *first, last = map(str, words)
    return f"{', '.join(first)} and {last}" if first else last


def _is_figure(cell: object) -> bool:
    return not isinstance(cell, str) or bool(re.fullmatch(r"<?-?[\d,.]+%?", cell))


def write_report(folder: Path, title: str, sections: Sequence[Section]) -> None:
    """Write the sections as report.html, one file that opens offline."""
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "number": number,
        "kind": lambda block: type(block).__name__,
        "is_figure": _is_figure,
    }
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    html = template.render(title=title, sections=sections, version=__version__, most_rows=MOST_TABLE_ROWS)
    (folder / "report.html").write_text(html, encoding="utf-8", errors="replace")
