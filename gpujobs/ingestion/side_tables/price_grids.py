"""A grid of prices, with a column for each hour, kind of day or month, as one price per row."""

import re
from dataclasses import replace

import numpy as np

from gpujobs.ingestion.parsing.vocabulary import means
from gpujobs.ingestion.side_tables import tariff_times as times
from gpujobs.ingestion.side_tables.bands import is_end
from gpujobs.ingestion.side_tables.price_columns import charge_in
from gpujobs.ingestion.side_tables.table import SideTable

_UNIT = r"(?i)[(\[].*[)\]]|[^\s_]+/[km]wh"
_HOUR = r"(?i)(?:he?|hour)? ?(\d\d?(?::\d\d)?)"


def _times_in(headers: list[str]) -> tuple[str, list[str]] | None:
    """Return the name of a column for the times that these headers state, and the times."""
    texts = [re.sub(r"(?i)price|rate|_", " ", re.sub(_UNIT, "", header)).strip() for header in headers]
    hours = [found[1] for text in texts if (found := re.fullmatch(_HOUR, text))]
    if len(hours) == len(texts) and len(hours) % 24 == 0:
        return "hour", hours
    if not all(text[:1].isalpha() for text in texts):
        return None
    if all(times.weekdays_in(text, (5, 6)) is not None for text in texts):
        return "days", texts
    if all(mask is not None for mask in times.seasons_in(texts)):
        return "months", texts
    return None


def unfolded(table: SideTable) -> SideTable | None:
    """Return a grid with one row for each price, or None if the table is no grid."""

    def is_timing(name: str) -> bool:
        is_named = means(name, "when", "period", "start", "end", "calendar") or is_end(name)
        return is_named and not (re.fullmatch(_HOUR, name) or _times_in([name]))

    grid = [
        name
        for name in table.columns
        if table.looks_numeric(name) and not (charge_in(name) or is_timing(name))
    ]
    units = {"".join(re.findall(_UNIT, name)) for name in grid}
    if len(grid) < 2 or len(units) > 1 or not (found := _times_in(grid)):
        return None
    kind, texts = found
    price = f"price {units.pop()}".strip()
    if table.has(kind) or table.has(price):
        return None
    columns = {name: np.tile(cells, len(grid)) for name, cells in table.columns.items() if name not in grid}
    columns[kind] = np.repeat(np.array(texts, object), len(table.rows))
    columns[price] = np.concatenate([table.text(name) for name in grid])
    return replace(table, columns=columns, rows=np.tile(table.rows, len(grid)))
