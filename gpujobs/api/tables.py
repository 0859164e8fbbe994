"""A pandas, Polars or Arrow table as a Parquet file, which the readers then take as they would any other."""

import datetime
from collections.abc import Hashable
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.dates import parse_stamp


def is_table(value: object) -> bool:
    """Say whether a value is a table in memory."""
    return hasattr(value, "__arrow_c_stream__") or hasattr(value, "collect_schema")


def _name(column: object) -> str:
    if isinstance(column, datetime.timedelta):
        column = (datetime.datetime.min + column).time()
    return column.isoformat("minutes") if isinstance(column, datetime.time) else str(column)


def _index_name(level: pd.Index, frame: pd.DataFrame) -> Hashable:
    """Return a column name for a level of the index, or None if it only numbers the rows."""
    if level.name is not None or level.dtype.kind in "iuf":
        return level.name
    if level.inferred_type in ("datetime64", "datetime", "date", "period"):
        return "date" if "00:00" in frame else "timestamp"
    return "timestamp" if len(level) and parse_stamp(str(level[0]), False) else "meter_id"


def _column(values: pd.Series | pd.Index) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        return pa.array(values.astype(str))
    try:
        return pa.array(values, from_pandas=True)
    except pa.ArrowException:  # of mixed types, which the readers judge as they would text
        return pa.array(values.astype("str"), from_pandas=True)


def _from_pandas(frame: pd.DataFrame | pd.Series) -> pa.Table:
    frame = frame.to_frame(frame.name or "value") if isinstance(frame, pd.Series) else frame
    if frame.columns.nlevels > 1:
        if any(len(frame.columns.unique(level)) > 1 for level in range(frame.columns.nlevels - 1)):
            raise InputError(
                "The table has several levels of columns. Select one quantity, such as frame['kwh']."
            )
        frame = frame.set_axis(frame.columns.get_level_values(-1), axis=1)
    frame = frame.rename(columns=_name)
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


def write_table(table: object, path: Path) -> None:
    """Write a table, with any index that has a meaning as its first columns."""
    if isinstance(table, pd.DataFrame | pd.Series):
        rows = _from_pandas(table)
    else:
        rows = pa.table(table.collect() if hasattr(table, "collect") else table)
    if not len(rows):
        raise InputError(f"The table given as {path.stem}= has no rows.")
    plain = {pa.string_view(): pa.large_string()}  # Polars' text
    kinds = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in rows.schema.types]
    columns = [
        pa.chunked_array(
            [
                pa.DictionaryArray.from_arrays(c.indices, c.dictionary.cast(plain.get(kind, kind)))
                for c in column.chunks
            ]
        )
        if pa.types.is_dictionary(column.type)
        else column
        for column, kind in zip(rows.columns, kinds, strict=True)
    ]
    rows = pa.Table.from_arrays(
        [c.cast(plain.get(k, k)) for c, k in zip(columns, kinds, strict=True)], rows.column_names
    )
    pq.write_table(rows, path, row_group_size=1 << 16, compression="none", use_dictionary=False)
