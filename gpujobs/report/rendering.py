"""Sections as report.html: one file that works offline. All text is escaped on the way out."""

import base64
import hashlib
import json
import re
from collections.abc import Sequence
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.resources import files
from importlib.util import find_spec
from numbers import Integral
from pathlib import Path
from typing import cast

import numpy as np
from jinja2 import Environment, Template
from markupsafe import Markup

from gpujobs import __version__
from gpujobs.report.charts import COLOURS, DASHES, coarse, day_chart, short
from gpujobs.report.page import (
    Alert,
    Explorer,
    Facts,
    Figures,
    Section,
    Shaded,
    Table,
    number,
    singular,
)
from gpujobs.storage.files import Json

MAX_BYTES = 2_800_000  # of our own, beside Plotly's 5 MB
MAX_ROWS = 2000  # of a table
MAX_COLUMNS = 80  # of a table
MAX_CELLS = 16_000  # of a table
MAX_FIGURES = 400  # of a block
MAX_CURVE_VALUES = 120_000  # of a block
PAGE_ROWS = 25  # that a table shows at first


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


@cache
def _policy_of(script: bytes) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script).digest()).decode()}'"


@cache
def _plotly() -> bytes:
    """Return the script that ships with Plotly's package, which is slow to import."""
    package = Path(str(cast(ModuleSpec, find_spec("plotly")).origin)).parent
    return (package / "package_data/plotly.min.js").read_bytes()


def _cell(value: object) -> tuple[str, float]:
    if isinstance(value, Shaded):
        return (value.text, value.depth)
    return (number(value), 0.0)


def _fact(fact: tuple[str, object]) -> tuple[str, str]:
    label, value = fact
    return singular(label) if isinstance(value, Integral) and value == 1 else label, number(value)


def _table(table: Table, share: float) -> Json:
    width = min(len(table.header), MAX_COLUMNS)
    rows = [
        list(map(_cell, row[:width]))
        for row in table.rows[: max(int(share * min(MAX_ROWS, MAX_CELLS // width)), 5)]
    ]
    caption = table.caption
    if len(rows) < len(table.rows):
        caption += f" The first {len(rows):,} of {len(table.rows):,} rows are here."
    if width < len(table.header):
        caption += f" The first {width} of {len(table.header):,} columns are here."
    figures = [
        all(re.fullmatch(r"[<>]?[-+]?[\d,.]+%?( [A-Z$]{1,3}| cents)?|undefined|", text) for text, _ in column)
        for column in zip(*rows, strict=True)
    ]
    return {
        "kind": "table",
        "header": table.header[:width],
        "rows": rows,
        "figures": figures,
        "caption": caption,
    }


def _explorer(whole: Explorer, share: float, data: list[Json]) -> Json:
    kw = coarse(whole.kw)
    some = whole.only(np.arange(min(len(kw), max(int(share * MAX_CURVE_VALUES / kw[0].size), 1))))
    count = len(some.names)
    curves = [[list(map(short, by_type)) for by_type in by_season] for by_season in kw[:count]]
    layout = day_chart([np.zeros(kw.shape[-1])], "kW", wide=True).figure()["layout"]
    data.append(
        {
            "names": some.names,
            "notes": some.notes,
            "kw": curves,
            "weights": some.weights.round(2).tolist(),
            "layout": layout,
        }
    )
    caption = whole.caption + (f" The first {count:,} of {len(kw):,} are here." if count < len(kw) else "")
    return vars(some) | {"kind": "explorer", "number": len(data) - 1, "caption": caption}


def _prepared(block: object, share: float, data: list[Json]) -> Json | None:
    """Return what the template needs of a block.

    Charts go into `data`, and are known by their place there.
    """
    if isinstance(block, Table):
        return _table(block, share) if block.rows else None
    if isinstance(block, Explorer):
        if not block.names:
            return None
        return _explorer(block, share, data)
    if isinstance(block, Figures):
        figures = block.figures[: max(int(share * MAX_FIGURES), 2)]
        first = len(data)
        data.extend(figure.chart.figure() for figure in figures)
        return {
            "kind": "figures",
            "figures": list(enumerate(figures, first)),
            "wide": block.wide,
            "all": len(block.figures),
        }
    if isinstance(block, Facts):
        return {"kind": "facts", "facts": dict(map(_fact, block.facts.items()))}
    if isinstance(block, Alert):
        return {"kind": "alert", "text": block.text}
    return {"kind": "text", "text": block} if block else None


@cache
def _template() -> Template:
    return Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(
        _source("page.html")
    )


def write_report(folder: Path, title: str, sections: Sequence[Section], anonymous: bool = False) -> None:
    """Write the sections as report.html.

    Long tables and galleries are cut until it is small enough, and say so.
    """
    page_script = _source("page.js").encode()
    for share in 0.5 ** np.arange(8):
        data: list[Json] = []
        shown = [
            (
                section.title,
                [found for block in section.blocks if (found := _prepared(block, share, data))],
            )
            for section in sections
        ]
        page = (
            _template()
            .render(
                title=title,
                sections=[section for section in shown if section[1]],
                version=__version__,
                anonymous=anonymous,
                page_rows=PAGE_ROWS,
                style=Markup(_source("page.css")),
                scripts=Markup(
                    f"{_policy_of(page_script)} {_policy_of(_plotly())}" if data else _policy_of(page_script)
                ),
                data=Markup(
                    json.dumps(
                        {"charts": data, "colours": COLOURS, "dashes": DASHES}, separators=(",", ":")
                    ).replace("<", "\\u003c")
                ),
            )
            .encode(errors="replace")
        )
        if len(page) <= MAX_BYTES:
            break
    with (folder / "report.html").open("wb") as stream:
        stream.writelines(
            [
                page,
                b'<script type="text/plain" id="plotly">',
                _plotly() if data else b"",
                b"</script>\n<script>",
                page_script,
                b"</script>\n</body>\n</html>\n",
            ]
        )
