"""The rows of a table that `read.where` selects."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.ingestion.files.table import FLAT, Batch, Table
from gpujobs.ingestion.parsing.declared import names_in
from gpujobs.ingestion.parsing.vocabulary import meter_ids


def _matches(cells: pa.Array, wanted: str) -> np.ndarray:
    """Mark the cells that equal a value such as A or A+B, or that lie in a range such as 5..9."""
    cells = pc.utf8_lower(meter_ids(cells))
    values = [value.lower() for value in (wanted, *names_in(wanted))]
    found = pc.is_in(cells, pa.array(values))
    for low, high in (run.groups() for value in values if (run := re.fullmatch(r"(\d+)\.\.(\d+)", value))):
        numbers = pc.if_else(pc.ascii_is_decimal(cells), cells, "nan").cast(pa.float64())
        inside = pc.and_(pc.greater_equal(numbers, float(low)), pc.less_equal(numbers, float(high)))
        found = pc.or_(found, inside)
    return found.to_numpy(zero_copy_only=False)


def selected(table: Table, batch: Batch, where: dict[int, str]) -> Batch:
    """Keep the rows that have the wanted value in each of these columns."""
    if not where:
        return batch
    rows = len(batch[next(iter(where))])
    kept = np.ones(rows, bool)
    for column, wanted in where.items():
        which, (cells,) = table.distinct([batch[column]], rows)
        kept &= _matches(cells, wanted)[which]
    found = {}
    for column, cells in batch.items():
        cells = cells.filter(np.repeat(kept, len(cells) // rows) if column == FLAT else kept)
        # A dictionary would keep the texts of the other rows.
        found[column] = cells.dictionary_decode() if isinstance(cells, pa.DictionaryArray) else cells
    return found
