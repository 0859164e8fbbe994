"""A pandas, Polars or Arrow table as a Parquet file, which the readers then take as they would any other."""

import datetime
from collections.abc import Hashable, Set
from pathlib import Path
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gpujobs.errors import InputError
from gpujobs.ingestion.files.table import plain_column
from gpujobs.ingestion.inference.slots import slot_series
from gpujobs.ingestion.parsing.dates import parse_stamp
from gpujobs.ingestion.parsing.names import (
    has_role,
)
from gpujobs.ingestion.parsing.vocabulary import means


def is_table(value: object) -> bool:
    """Say whether a value is a table in memory."""
    is_arrow = hasattr(value, "__arrow_c_stream__")  # which a series of pandas 2 lacks
    return is_arrow or isinstance(value, pd.Series) or hasattr(value, "collect_schema")


def ids_as_table(key: str, value: object) -> object:
    """Turn a list, set, array or series of meter ids into a table. Anything else stays as it is."""
    if isinstance(value, pd.Series):
        is_numbered = value.index.name is None and value.index.dtype.kind in "iu"
        if value.dtype.kind == "b" and not is_numbered:  # a mask by meter
            value = value.index[value]
        elif not is_numbered and not means(str(value.name), "meter", "supply_point", "customer"):
            return value
    if not isinstance(value, Set | list | tuple | range) and np.ndim(value) != 1:  # type: ignore[arg-type]
        return value
    ids = pd.Series(sorted(value, key=str) if isinstance(value, Set) else np.asarray(value, object))
    if ids.map(lambda each: isinstance(each, bool | np.bool_)).any():
        raise InputError(f"{key}= holds True and False. Give the ids of the meters.")
    return pd.DataFrame({"meter_id": ids.to_numpy()})


def _name(column: object) -> str:
    if isinstance(column, datetime.timedelta):
        column = (datetime.datetime.min + column).time()
    if isinstance(column, datetime.time):
        return column.isoformat("minutes")
    return str(column)


def _index_name(level: pd.Index, frame: pd.DataFrame) -> Hashable:
    """Return a column name for a level of the index, or None if it only numbers the rows."""
    if level.name is not None:
        return level.name
    if level.dtype.kind in "iuf":  # numbers that repeat in the outer level are keys, as concat makes them
        outer = frame.index.nlevels > 1 and level.equals(frame.index.get_level_values(0))
        has_ids = any(means(str(name), "meter", "supply_point", "customer") for name in frame.columns[:30])
        if outer and not has_ids and 4 * level.nunique() <= len(level):
            return "meter_id"
        return None
    if level.inferred_type in ("datetime64", "datetime", "date", "period", "interval"):
        return "date" if "00:00" in frame else "timestamp"
    if len(level) and parse_stamp(str(level[0]), False):
        return "timestamp"
    return "meter_id"


def _as_text(values: pd.Series | pd.Index) -> pa.Array:
    """Convert values to text. The mask keeps blanks, which pandas 2 would spell as "nan"."""
    return pa.array(values.astype(str).to_numpy(object), pa.string(), mask=np.asarray(values.isna()))


def _column(values: pd.Series | pd.Index) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        return _as_text(values)
    first = None
    if values.dtype == object:
        first = next(iter(values.dropna()), None)
    if isinstance(values.dtype, pd.IntervalDtype) or isinstance(first, datetime.datetime | UUID | dict):
        # Arrow would bring all stamps to the offset of the first.
        return pa.array(map(_text, values), pa.string())
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # of mixed types, which the readers judge as they would text
        return _as_text(values)


def _text(value: object) -> str:
    if isinstance(value, pd.Interval):
        return f"{value.left} to {value.right}"
    if isinstance(value, dict) or pd.isna(value) is True:
        return ""
    return str(value)


def _one_level(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame with one level of columns, and keep what the others say, such as a unit."""
    levels = [list(map(_name, frame.columns.unique(level))) for level in range(frame.columns.nlevels)]
    of_quantities = [any(map(has_role, names[:9])) and len(names) < 9 for names in levels]
    indexes = map(frame.index.get_level_values, range(frame.index.nlevels))
    timed = any(isinstance(index, pd.DatetimeIndex) and not index.is_normalized for index in indexes)
    of_slots = not timed and any(slot_series(dict(enumerate(names))) for names in levels)
    if not of_slots and not any("" in names for names in levels):  # reset_index leaves blanks
        # The meters' level becomes rows: it is the longest that names no quantity.
        meters = max(
            range(len(levels)), key=lambda level: (not of_quantities[level], len(levels[level]), level)
        )
        frame = frame.set_axis(
            frame.columns.set_names(frame.columns.names[meters] or "meter_id", level=meters), axis=1
        )
        frame = frame.stack(meters, future_stack=True)
    labels = (name if isinstance(name, tuple) else [name] for name in frame.columns)
    return frame.set_axis([" ".join(map(_name, label)).strip() for label in labels], axis=1)


def _from_pandas(frame: pd.DataFrame | pd.Series) -> pa.Table:
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(frame.name or "value")
    frame = (_one_level(frame) if frame.columns.nlevels > 1 else frame).rename(columns=_name)
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    index = [
        (str(name), level)
        for level in levels
        if (name := _index_name(level, frame)) is not None and name not in frame
    ]
    columns = [*index, *frame.items()]
    return pa.Table.from_arrays(
        [_column(values) for _, values in columns], [str(name) for name, _ in columns]
    )


def _decoded(cells: pa.Array) -> pa.Array:
    if not isinstance(cells, pa.DictionaryArray):
        return cells
    return cells.dictionary_decode()


def write_table(table: object, path: Path) -> None:
    """Write a table, with any index that has a meaning as its first columns."""
    if isinstance(table, pd.DataFrame | pd.Series):
        rows = _from_pandas(table)
    else:
        rows = pa.table(table.collect() if hasattr(table, "collect") else table)
    if not len(rows):
        raise InputError(f"The table given as {path.stem}= has no rows.")
    columns = [
        pa.chunked_array([_decoded(plain_column(chunk)) for chunk in column.chunks])
        for column in rows.columns
    ]
    rows = pa.Table.from_arrays(columns, rows.column_names)
    pq.write_table(rows, path, row_group_size=1 << 16, compression="none", use_dictionary=False)
