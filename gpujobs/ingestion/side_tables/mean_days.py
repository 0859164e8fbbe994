"""A table of one mean day per customer, which has no dates."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gpujobs.ingestion.inference.slots import slot_series
from gpujobs.ingestion.parsing.dates import parse_clock
from gpujobs.ingestion.parsing.quantities import quantity_in
from gpujobs.ingestion.parsing.vocabulary import means
from gpujobs.ingestion.side_tables.table import SideTable

ANY_DATE = "2001-01-17"  # a Wednesday without a change of clocks


def _in_rows(table: SideTable) -> bool:
    """Return whether there is one row per meter, and a column per slot."""
    ids = table.find("meter_id")
    names = dict(enumerate(table.columns))
    slots = {column for series in slot_series(names) for column in series.columns}
    # A column of dates that were not understood is no reason to ignore them.
    has_dates = any(means(name, "when") for column, name in names.items() if column not in slots)
    return bool(slots) and not has_dates and ids is not None and pd.Index(table.text(ids)).is_unique


def _in_columns(table: SideTable) -> bool:
    """Return whether the first column has each time of one day, and the others are meters."""
    times = next(iter(table.columns.values()))
    return len(table.columns) > 2 and pd.Index(times).is_unique and all(map(parse_clock, times))


def write_with_a_date(table: SideTable, path: Path) -> bool:
    """Write mean days as the readings of one date, or return False if the table is anything else."""
    columns = dict(table.columns)
    if _in_columns(table):
        times = columns.pop(next(iter(columns)))
        columns = {"time": times, **columns}
    elif not _in_rows(table):
        return False
    dated = {"date": np.full(len(table.rows), ANY_DATE), **columns}
    pq.write_table(pa.table({name: pa.array(cells, pa.string()) for name, cells in dated.items()}), path)
    return True


def unit_above(table: SideTable) -> str | None:
    """Return the unit that the lines above the header state, if any."""
    units = map(quantity_in, table.units_above(list(table.columns)[-1]))
    return next((unit.unit for unit in units if unit), None)
