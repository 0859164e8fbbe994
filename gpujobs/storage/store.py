"""The profile store: Parquet tables of one row a meter and day, read and written a shard at a time."""

import datetime
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Extent, Shards
from gpujobs.errors import InputError
from gpujobs.storage.columns import About, DayProfiles, OfMeters
from gpujobs.storage.files import replacing
from gpujobs.storage.identity import row_keys

DAY_MINUTES = 1440
LARGEST_KWH = 1e12  # far above any meter, and its square still fits a float32
SHARD_VALUES = 1 << 22  # small row groups are joined up to this many readings
SLICE_VALUES = 13_000_000  # larger ones are cut, though each cut decodes the group from its start
BATCH_ROWS = 8192


def check_interval(minutes: int, key: str = "interval") -> None:
    """Raise InputError unless these minutes divide the day."""
    if minutes < 1 or DAY_MINUTES % minutes:
        raise InputError(f"{key}={minutes} does not divide the day. Use minutes such as 5, 15, 30 or 60.")


def slot_names(minutes: int) -> list[str]:
    """Name a day's slots by their starts, such as 00:30."""
    return [f"{start // 60:02}:{start % 60:02}" for start in range(0, DAY_MINUTES, minutes)]


@dataclass(frozen=True)
class Span:
    file: str
    group: int
    start: int
    stop: int


@dataclass(frozen=True)
class ProfileTable:
    interval: int
    rows: int
    pieces: list[list[Span]]
    dates: Extent  # in days since 1970, as far as the files' statistics tell

    def shards(self, engine: Engine) -> Shards[DayProfiles]:
        """Give the table's days as shards, on the host and not yet read."""
        return Shards.over(list(enumerate(self.pieces)), engine, "store").map(read_piece, self.interval)


def is_parquet(file: Path) -> bool:
    """Say whether a file starts as Parquet does."""
    with file.open("rb") as stream:
        return stream.read(4) == b"PAR1"


def parquet_metadata(file: Path) -> pq.FileMetaData:
    """Read a Parquet file's footer, or raise InputError if the file is not whole."""
    try:
        return pq.read_metadata(file)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file} is not a whole Parquet file ({error}). Copy or export it again.") from error


def _interval_of(names: Sequence[str]) -> int | None:
    slots = sorted(name for name in names if re.fullmatch(r"\d\d:\d\d", name))
    if not slots or not {"meter_id", "date"} <= set(names) or DAY_MINUTES % len(slots):
        return None
    return DAY_MINUTES // len(slots) if slots == slot_names(DAY_MINUTES // len(slots)) else None


def _date_extents(metadata: pq.FileMetaData) -> Iterator[Extent]:
    """Of each row group; empty where the writer left no statistics."""
    names = metadata.schema.names
    for group in range(metadata.num_row_groups):
        found = metadata.row_group(group).column(names.index("date")).statistics if "date" in names else None
        if found is not None and found.has_min_max and isinstance(found.min, datetime.date):
            yield Extent(
                *(end.toordinal() - datetime.date(1970, 1, 1).toordinal() for end in (found.min, found.max))
            )
        else:
            yield Extent()


def open_table(files: Sequence[Path]) -> ProfileTable | None:
    """Plan the shards of profile tables. None if the files are anything else, and need ingesting."""
    groups, intervals, dates = [], set(), Extent()
    for file in files:
        if not is_parquet(file):
            return None
        metadata = parquet_metadata(file)
        intervals.add(_interval_of(metadata.schema.names))
        dates = sum(_date_extents(metadata), dates)
        sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
        groups += [Span(str(file), group, 0, size) for group, size in enumerate(sizes) if size]
    interval = intervals.pop()
    if interval is None or intervals:
        return None
    rows = sum(group.stop for group in groups)
    if not rows:
        raise InputError(f"{files[0]} holds no rows. Export it again.")
    return ProfileTable(interval, rows, list(_plan(groups, rows, DAY_MINUTES // interval)), dates)


def _plan(groups: list[Span], rows: int, width: int) -> Iterator[list[Span]]:
    """The plan depends on the files alone, so that the number of workers changes no sum."""
    cut = int(np.clip(rows * width / 4, 400_000, SLICE_VALUES)) // width + 1
    full, size = min(cut, SHARD_VALUES // width), 0
    piece: list[Span] = []
    for group in groups:
        step = -(-group.stop // -(-group.stop // cut))
        for start in range(0, group.stop, step):
            span = Span(group.file, group.group, start, min(start + step, group.stop))
            if size and size + span.stop - start > full:
                yield piece
                piece, size = [], 0
            piece.append(span)
            size += span.stop - start
    yield piece


def _batches(span: Span, columns: list[str]) -> Iterator[pa.RecordBatch]:
    seen = 0
    with pq.ParquetFile(span.file) as file:
        for batch in file.iter_batches(BATCH_ROWS, [span.group], columns, use_threads=False):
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
    stamps = (pc.local_timestamp(column) if zoned else column).cast(pa.timestamp("ms"))
    days = stamps.cast(pa.date32(), safe=False)
    if (late := pc.index(pc.not_equal(days.cast(stamps.type), stamps), True).as_py()) >= 0:
        raise InputError(f"{file}: the date {stamps[late]} has a time of day. Save local dates with no time.")
    return days.cast(pa.int32())


def read_piece(piece: tuple[int, list[Span]], interval: int) -> DayProfiles:
    """Read one shard. Rows with no meter or no date are left out, and counted."""
    (part, spans), slots = piece, slot_names(interval)
    kwh = np.empty((sum(span.stop - span.start for span in spans), len(slots)), np.float32)
    meters, dates, filled = [], [], 0
    for span in spans:
        try:
            for batch in _batches(span, ["meter_id", "date", *slots]):
                block = np.stack([_readings(batch[slot]) for slot in slots])
                _refuse_infinite(block, batch, slots, span.file)
                kwh[filled : filled + len(batch)] = block.T
                meters.append(batch["meter_id"].cast(pa.string()))
                dates.append(_days(batch["date"], span.file))
                filled += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"{span.file}, row group {span.group}: {error}. A profile table has meter_id, date and a "
                "column of numbers a slot; if this one does, the file is damaged."
            ) from error
    meter, date = pa.concat_arrays(meters), pa.concat_arrays(dates)
    dropped = {}
    if meter.null_count or date.null_count:
        known = pc.and_(meter.is_valid(), date.is_valid())
        dropped["no_meter_or_date"] = known.false_count
        meter = meter.filter(known)
        date = date.filter(known)
        kwh = kwh[known.to_numpy(zero_copy_only=False)]
    meter, days = meter.dictionary_encode(), date.to_numpy()
    about = About(part=part, dropped=dropped)
    return {"meter": meter, "date": days, "key": row_keys(meter, days), "kwh": kwh, "about": about}


def _readings(column: pa.Array) -> np.ndarray:
    return column.cast(pa.float32(), safe=False).to_numpy(zero_copy_only=False)


def _refuse_infinite(block: np.ndarray, batch: pa.RecordBatch, slots: list[str], file: str) -> None:
    if (wild := np.abs(block) > LARGEST_KWH).any():
        slot, row = (int(place) for place in np.argwhere(wild)[0])
        raise InputError(
            f"{file}: meter {batch['meter_id'][row]}, {str(batch['date'][row])[:10]} {slots[slot]} holds "
            f"{block[slot, row]:g}, which is infinite or beyond any meter. Correct it, or leave it blank."
        )


def dates_column(days: np.ndarray) -> pa.Array:
    """Turn days since 1970 into the timestamps that our tables hold."""
    return pa.array(days.astype(np.int64) * 86_400_000, pa.timestamp("ms"))


def write_part(folder: Path, part: int | str, columns: Mapping[str, object]) -> None:
    """Write one Parquet file of a folder that reads as a single table."""
    table = pa.table(columns)
    repeating = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    with replacing(folder / f"part-{part:0>5}.parquet") as partial:
        pq.write_table(
            table,
            partial,
            row_group_size=1 << 17,
            use_dictionary=repeating,
            compression="zstd",
            compression_level=1,
        )


def write_profiles(
    folder: Path,
    part: int | str,
    meters: pa.Array,
    days: np.ndarray,
    kwh: np.ndarray,
    more: dict[str, np.ndarray] | None = None,
) -> None:
    """Write days as one part of a profile table, with any more columns."""
    slots = zip(slot_names(DAY_MINUTES // kwh.shape[1]), np.ascontiguousarray(kwh.T, np.float32), strict=True)
    write_part(
        folder,
        part,
        {"meter_id": meters.cast(pa.string()), "date": dates_column(days), **dict(slots), **(more or {})},
    )


def write_rows(shard: OfMeters, folder: Path, columns: Mapping[str, object]) -> None:
    """Write a shard's results beside each row's meter and, where it has one, its date."""
    names = {"meter_id": shard["meter"].cast(pa.string())}
    if "date" in shard:
        names["date"] = dates_column(shard["date"])
    write_part(folder, shard["about"]["part"], {**names, **columns})
