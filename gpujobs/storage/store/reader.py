"""Reading a piece of a profile table, in blocks that stay in the cache."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gpujobs.compute.shards import join, where
from gpujobs.errors import InputError
from gpujobs.storage.columns import About, DayProfiles
from gpujobs.storage.identity import KeyRange, row_keys
from gpujobs.storage.shuffle.runs import rows_within
from gpujobs.storage.store.manifest import Part, opened
from gpujobs.storage.store.plausibility import largest
from gpujobs.storage.text import is_plain, visible

MAX_KWH = 1e12  # far above any meter, and its square still fits a float32
BLOCK_VALUES = 1 << 21  # at most, which is 8 MB of readings
DECODING_SECONDS = 6e-9  # of one core, per reading
MAX_BLOCK_ROWS = 1 << 16
GROUP_KEYS = "gpujobs.keys"  # in a part's footer: the range of keys of each row group


class RowRange(NamedTuple):
    """Neighbouring rows of a file."""

    file: str
    start: int
    stop: int
    part: Part | None = None  # its entry, if a manifest lists it


# From a part, and the keys of one of its row groups, to whether that group is read.
GroupFilter = Callable[[Part, KeyRange], bool]


class ShardSource(NamedTuple):
    """What one shard is read from."""

    number: int
    spans: list[RowRange]
    skipped: int = 0  # rows of other dates, which were not read and are counted here
    repeats: Path | None = None  # the runs that list rows to leave out
    groups: GroupFilter | None = None  # for parts that are in the order of their keys


class _Decoded(NamedTuple):
    meter: pa.Array
    date: pa.Array
    kwh: np.ndarray


def group_keys(file: pq.ParquetFile) -> list[KeyRange]:
    """Read the range of meter keys of each row group of a store's part."""
    return [KeyRange(*keys) for keys in json.loads(file.metadata.metadata[GROUP_KEYS.encode()])]


def groups_of(file: pq.ParquetFile, span: RowRange) -> tuple[range, np.ndarray]:
    """Return the row groups that hold a span's rows, and the first row of every group."""
    sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
    starts = np.cumsum([0, *sizes])
    return range(np.searchsorted(starts, span.start, "right") - 1, np.searchsorted(starts, span.stop)), starts


def _batches(span: RowRange, wanted: GroupFilter | None, slots: list[str]) -> Iterator[pa.RecordBatch]:
    batch_rows = min(BLOCK_VALUES // max(len(slots), 1), MAX_BLOCK_ROWS)
    with opened(Path(span.file), span.part) as file:
        inside, starts = groups_of(file, span)
        stretches = [list(inside)]
        if span.part and span.part.keys:  # a block is then one row group, and so one range of meters
            keys = group_keys(file)
            stretches = [[group] for group in inside if not wanted or wanted(span.part, keys[group])]
        for groups in stretches:
            seen = int(starts[groups[0]])
            for batch in file.iter_batches(
                batch_rows, groups, ["meter_id", "date", *slots], use_threads=False
            ):
                if seen + len(batch) > span.start:
                    first = max(span.start - seen, 0)
                    yield batch.slice(first, span.stop - seen - first)
                seen += len(batch)
                if seen >= span.stop:
                    return


def _days(column: pa.Array, file: str) -> pa.Array:
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        raise InputError(f"{file}: the date column holds numbers. Save it as dates, or as 2024-01-31.")
    zoned = pa.types.is_timestamp(column.type) and column.type.tz
    if zoned:  # by pandas, since Arrow may have no database of time zones on Windows
        column = pa.array(column.to_pandas().dt.tz_localize(None))
    stamps = column.cast(pa.timestamp("ms"))
    days = stamps.cast(pa.date32(), safe=False)
    if (late := pc.index(pc.not_equal(days.cast(stamps.type), stamps), True).as_py()) >= 0:
        raise InputError(f"{file}: the date {stamps[late]} has a time of day. Save local dates with no time.")
    return days.cast(pa.int32())


@contextmanager
def _as_profiles(span: RowRange) -> Iterator[None]:
    try:
        yield
    except pa.ArrowException as error:
        raise InputError(
            f"{span.file}, from row {span.start + 1:,}: {error}. A profile table has meter_id, date and a "
            "column of numbers per slot; if this one does, the file is damaged."
        ) from error


def _readings(batch: pa.RecordBatch, slots: list[str]) -> np.ndarray:
    if not slots:
        return np.empty((len(batch), 0), np.float32)
    columns = batch.select(slots)
    if set(columns.schema.types) != {pa.float32()}:
        columns = pa.record_batch(
            [column.cast(pa.float32(), safe=False) for column in columns.columns], slots
        )
    return columns.to_tensor(null_to_nan=True).to_numpy()


def _refuse_infinite(kwh: np.ndarray, batch: pa.RecordBatch, slots: list[str], file: str) -> None:
    if largest(kwh) > MAX_KWH:
        row, slot = np.argwhere(np.abs(kwh) > MAX_KWH)[0].tolist()
        raise InputError(
            f"{file}: meter {batch['meter_id'][row]}, {str(batch['date'][row])[:10]} {slots[slot]} holds "
            f"{kwh[row, slot]:g}, which is infinite or beyond any meter. Correct it, or leave it blank."
        )


def _decoded(batch: pa.RecordBatch, slots: list[str], file: str) -> _Decoded:
    kwh = _readings(batch, slots)
    _refuse_infinite(kwh, batch, slots, file)
    return _Decoded(batch["meter_id"].cast(pa.string()), _days(batch["date"], file), kwh)


def _decoded_blocks(piece: ShardSource, slots: list[str]) -> Iterator[list[_Decoded]]:
    """Yield one list of batches or more. Small batches go together, so that no block is mostly overhead."""
    waiting: list[_Decoded] = []
    is_first = True
    for span in piece.spans:
        with _as_profiles(span):
            for batch in _batches(span, piece.groups, slots):
                waiting.append(_decoded(batch, slots, span.file))
                if sum(len(rows.kwh) for rows in waiting) * max(len(slots), 32) >= BLOCK_VALUES / 4:
                    yield waiting
                    waiting = []
                    is_first = False
    if waiting or is_first:
        no_kwh = np.empty((0, len(slots)), np.float32)
        yield waiting or [_Decoded(pa.array([], pa.string()), pa.array([], pa.int32()), no_kwh)]


def _named(batches: list[_Decoded], number: int) -> DayProfiles:
    """Make a block of the rows that have both a meter and a date, and count the others."""
    meter, date, kwh = batches[0]
    if len(batches) > 1:
        meter = pa.concat_arrays([batch.meter for batch in batches])
        date = pa.concat_arrays([batch.date for batch in batches])
        kwh = np.concatenate([batch.kwh for batch in batches])
    dropped = {}
    if meter.null_count or date.null_count:
        known = pc.and_(meter.is_valid(), date.is_valid())
        dropped["no_meter_or_date"] = known.false_count
        meter = meter.filter(known)
        date = date.filter(known)
        kwh = kwh[known.to_numpy(zero_copy_only=False)]
    if not is_plain(meter):
        coded = meter.dictionary_encode()  # so that each id is cleaned once
        meter = visible(coded.dictionary).take(coded.indices)
    days = date.to_numpy()
    about = About(part=number, dropped=dropped)
    return DayProfiles(meter=meter, date=days, key=row_keys(meter, days), kwh=kwh, about=about)


def read_blocks(piece: ShardSource, slots: list[str]) -> Iterator[DayProfiles]:
    """Yield a shard's blocks, with these slots alone. Known repeats are left out and counted."""
    runs = []
    if piece.repeats:
        runs = rows_within(piece.repeats, KeyRange(piece.number, piece.number))
    repeats = np.concatenate([np.empty(0, np.int32), *(run["row"].to_numpy() for run in runs)])
    seen = 0
    for number, batches in enumerate(_decoded_blocks(piece, slots)):
        block = _named(batches, piece.number)
        count = len(block["key"])
        is_new = np.ones(count, bool)
        is_new[repeats[(repeats >= seen) & (repeats < seen + count)] - seen] = False
        seen += count
        dropped = {"not_selected": 0 if number else piece.skipped, **block["about"]["dropped"]}
        dropped["repeated"] = count - int(is_new.sum())
        block["about"]["dropped"] = {reason: rows for reason, rows in dropped.items() if rows}
        yield where(block, is_new)


def read_piece(piece: ShardSource, slots: list[str]) -> DayProfiles:
    """Read one shard whole. With no slots, only its ids and dates are decoded."""
    return join(list(read_blocks(piece, slots)))
