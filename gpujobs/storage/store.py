"""The profile store: Parquet tables of one row a meter and day, read and written a shard at a time."""

import datetime
import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.engines.journal import token
from gpujobs.compute.shards import Extent, Shards, where
from gpujobs.errors import InputError
from gpujobs.storage.columns import About, DayProfiles, OfMeters
from gpujobs.storage.files import replacing
from gpujobs.storage.identity import KeyRange, row_keys
from gpujobs.storage.manifest import Manifest, Part, opened
from gpujobs.storage.runs import rows_within
from gpujobs.storage.text import visible

DAY_MINUTES = 1440
LARGEST_KWH = 1e12  # far above any meter, and its square still fits a float32
SHARD_VALUES = 1 << 22  # small row groups are joined up to this many readings
SLICE_VALUES = 13_000_000  # larger ones are cut, though each cut decodes the group from its start
BATCH_ROWS = 8192
GROUP_ROWS = 1 << 15  # about, in a row group of a store


def check_interval(minutes: int, key: str = "interval") -> None:
    """Raise InputError unless these minutes divide the day."""
    if minutes < 1 or DAY_MINUTES % minutes:
        raise InputError(f"{key}={minutes} does not divide the day. Use minutes such as 5, 15, 30 or 60.")


def slot_names(minutes: int) -> list[str]:
    """Name a day's slots by their starts, such as 00:30."""
    return [f"{start // 60:02}:{start % 60:02}" for start in range(0, DAY_MINUTES, minutes)]


class Span(NamedTuple):
    """Neighbouring rows of a file."""

    file: str
    start: int
    stop: int
    part: Part | None = None  # its entry, if a manifest lists it


class Piece(NamedTuple):
    """What one shard is read from."""

    number: int
    spans: list[Span]
    skipped: int = 0  # rows of other dates, which were not read and are counted here
    repeats: Path | None = None  # the runs that list rows to leave out


@dataclass(frozen=True)
class ProfileTable:
    interval: int
    rows: int
    pieces: list[Piece]
    dates: Extent  # in days since 1970, as far as a manifest or the files' statistics tell

    def shards(self, engine: Engine) -> Shards[DayProfiles]:
        """Give the table's days as shards, on the host and not yet read."""
        identity = token(
            self.rows, len(self.pieces), self.pieces[0].skipped, [span[:3] for span in self.pieces[0].spans]
        )
        return Shards.over(self.pieces, engine, identity).map(read_piece, self.interval)

    def by_meter(self) -> "ProfileTable":
        """Cut a store's shards so that each has some meters on several nights, and neighbours have the same
        meters.

        Sums by meter then shrink at once. Other tables keep their shards.
        """
        whole = {span.file: span for piece in self.pieces for span in piece.spans}
        parts = [span.part for span in whole.values() if span.part and span.part.keys]
        if len(parts) < len(whole) or sum(part.rows for part in parts) != self.rows:
            return self
        slices = []
        for file, part in zip(whole, parts, strict=True):
            count = max(1, round(part.rows / GROUP_ROWS))
            size, longer = divmod(part.rows, count)
            for i in range(count):  # as its row groups were cut
                keys = cast(KeyRange, part.keys).share(i, count)
                span = Span(file, i * size + min(i, longer), (i + 1) * size + min(i + 1, longer), part)
                slices.append(((keys.low + keys.high) >> 49, part.dates[:1], span))
        spans = [span for *_, span in sorted(slices, key=lambda own: own[:2])]
        pieces = [
            Piece(i, own) for i, own in enumerate(_plan(spans, self.rows, DAY_MINUTES // self.interval))
        ]
        return replace(self, pieces=[pieces[0]._replace(skipped=self.pieces[0].skipped), *pieces[1:]])


# From sorted days to whether each is wanted.
DateFilter = Callable[[np.ndarray], np.ndarray]
Group = tuple[Span, Sequence[tuple[float, float]]]  # rows, and the runs of dates that they may hold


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


def open_table(files: Sequence[Path], wanted: DateFilter | None = None) -> ProfileTable | None:
    """Plan the shards of profile tables. None if the files are anything else, and need ingesting."""
    groups: list[Group] = []
    intervals = set()
    for file in files:
        if not is_parquet(file):
            return None
        metadata, start = parquet_metadata(file), 0
        intervals.add(_interval_of(metadata.schema.names))
        for group, dates in enumerate(_date_extents(metadata)):
            if size := metadata.row_group(group).num_rows:
                groups.append(
                    (Span(str(file), start, start + size), [(dates.low, dates.high)] if dates else [])
                )
            start += size
    interval = intervals.pop()
    if interval is None or intervals:
        return None
    if not groups:
        raise InputError(f"{files[0]} holds no rows. Export it again.")
    return _table_of(groups, interval, wanted)


def open_listed(manifest: Manifest, wanted: DateFilter | None = None) -> ProfileTable:
    """Plan the shards of a store from its manifest, without opening a part."""
    # Parts of the same meters stand together, so that sums by meter shrink early.
    parts = sorted(
        manifest.tables["profiles"], key=lambda p: ((p.keys or KeyRange()).low >> 54, p.dates[:1], p.name)
    )
    if not parts:
        raise InputError(f"{manifest.folder} holds no days yet. Add readings with ingest append=true.")
    groups: list[Group] = [
        (Span(f"{manifest.folder}/profiles/{p.name}", 0, p.rows, p), p.dates) for p in parts
    ]
    return _table_of(groups, manifest.about["interval"], wanted)


def _table_of(groups: list[Group], interval: int, wanted: DateFilter | None) -> ProfileTable:
    dates = sum((Extent(*run) for _, runs in groups for run in runs), Extent())
    spans = [span for span, _ in groups]
    total = sum(span.stop - span.start for span in spans)
    if wanted and dates and dates.high - dates.low < 100_000:
        days = np.arange(int(dates.low), int(dates.high) + 1)
        days = days[wanted(days)].tolist()
        found = [
            s
            for s, runs in groups
            if not runs or any(bisect_left(days, a) < bisect_right(days, b) for a, b in runs)
        ]
        spans = found or [
            spans[0]._replace(stop=spans[0].start + 1)
        ]  # a job needs a shard, to say what is wrong
    rows = sum(span.stop - span.start for span in spans)
    pieces = [Piece(i, own) for i, own in enumerate(_plan(spans, rows, DAY_MINUTES // interval))]
    return ProfileTable(interval, rows, [pieces[0]._replace(skipped=total - rows), *pieces[1:]], dates)


def _plan(groups: list[Span], rows: int, width: int) -> Iterator[list[Span]]:
    """The plan depends on the files alone, so that the number of workers changes no sum."""
    cut = int(np.clip(rows * width / 4, 400_000, SLICE_VALUES)) // width + 1
    full, size = min(cut, SHARD_VALUES // width), 0
    piece: list[Span] = []
    for group in groups:
        length = group.stop - group.start
        step = -(-length // -(-length // cut))
        for start in range(group.start, group.stop, step):
            stop = min(start + step, group.stop)
            if size and size + stop - start > full:
                yield piece
                piece, size = [], 0
            follows = piece and (piece[-1].file, piece[-1].stop) == (group.file, start)
            piece.append(group._replace(start=piece.pop().start if follows else start, stop=stop))
            size += stop - start
    yield piece


def _batches(span: Span, columns: list[str]) -> Iterator[pa.RecordBatch]:
    with opened(Path(span.file), span.part) as file:
        ends = np.cumsum(
            [0] + [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
        )
        groups = range(np.searchsorted(ends, span.start, "right") - 1, np.searchsorted(ends, span.stop))
        seen = int(ends[groups[0]])
        for batch in file.iter_batches(BATCH_ROWS, list(groups), columns, use_threads=False):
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


def _named(
    meters: list[pa.Array], dates: list[pa.Array]
) -> tuple[pa.DictionaryArray, np.ndarray, np.ndarray]:
    """The ids and days of the rows that have both, and which those are."""
    meter, date = pa.concat_arrays(meters), pa.concat_arrays(dates)
    known = pc.and_(meter.is_valid(), date.is_valid())
    coded = (meter.filter(known) if known.false_count else meter).dictionary_encode()
    if (plain := visible(ids := coded.dictionary)) is not ids:
        coded = plain.dictionary_encode().take(coded.indices)
    return coded, date.filter(known).to_numpy(), known.to_numpy(zero_copy_only=False)


@contextmanager
def _as_profiles(span: Span) -> Iterator[None]:
    try:
        yield
    except pa.ArrowException as error:
        raise InputError(
            f"{span.file}, from row {span.start + 1:,}: {error}. A profile table has meter_id, date and a "
            "column of numbers a slot; if this one does, the file is damaged."
        ) from error


def read_names(piece: Piece) -> tuple[pa.DictionaryArray, np.ndarray]:
    """Read only the ids and days of a shard."""
    meters, dates = [], []
    for span in piece.spans:
        with _as_profiles(span):
            for batch in _batches(span, ["meter_id", "date"]):
                meters.append(batch["meter_id"].cast(pa.string()))
                dates.append(_days(batch["date"], span.file))
    return _named(meters, dates)[:2]


def read_piece(piece: Piece, interval: int) -> DayProfiles:
    """Read one shard. Rows with no meter or no date, and any known repeats, are left out and counted."""
    slots = slot_names(interval)
    kwh = np.empty((sum(span.stop - span.start for span in piece.spans), len(slots)), np.float32)
    meters, dates, filled = [], [], 0
    for span in piece.spans:
        with _as_profiles(span):
            for batch in _batches(span, ["meter_id", "date", *slots]):
                block = np.stack([_readings(batch[slot]) for slot in slots])
                _refuse_infinite(block, batch, slots, span.file)
                kwh[filled : filled + len(batch)] = block.T
                meters.append(batch["meter_id"].cast(pa.string()))
                dates.append(_days(batch["date"], span.file))
                filled += len(batch)
    meter, days, known = _named(meters, dates)
    first = np.ones(len(days), bool)
    for run in rows_within(piece.repeats, KeyRange(piece.number, piece.number)) if piece.repeats else ():
        first[run["row"].to_numpy()] = False
    counts = {"not_selected": piece.skipped, "no_meter_or_date": (~known).sum(), "repeated": (~first).sum()}
    about = About(part=piece.number, dropped={reason: int(n) for reason, n in counts.items() if n})
    kwh = kwh if known.all() else kwh[known]
    return where(DayProfiles(meter=meter, date=days, key=row_keys(meter, days), kwh=kwh, about=about), first)


def _readings(column: pa.Array) -> np.ndarray:
    return column.cast(pa.float32(), safe=False).to_numpy(zero_copy_only=False)


def _refuse_infinite(block: np.ndarray, batch: pa.RecordBatch, slots: list[str], file: str) -> None:
    if max(np.fmax.reduce(block, None), -np.fmin.reduce(block, None)) > LARGEST_KWH:
        slot, row = (int(place) for place in np.argwhere(np.abs(block) > LARGEST_KWH)[0])
        raise InputError(
            f"{file}: meter {batch['meter_id'][row]}, {str(batch['date'][row])[:10]} {slots[slot]} holds "
            f"{block[slot, row]:g}, which is infinite or beyond any meter. Correct it, or leave it blank."
        )


def dates_column(days: np.ndarray) -> pa.Array:
    """Turn days since 1970 into the timestamps that our tables hold."""
    return pa.array(days.astype(np.int64) * 86_400_000, pa.timestamp("ms"))


def parquet_options(rows: pa.Table) -> dict[str, object]:
    """Give the settings with which to write a part that starts with these rows."""
    floats = [field.name for field in rows.schema if pa.types.is_floating(field.type)]
    names = [name for name in rows.column_names if name not in floats]
    # Readings rounded to the Wh take half the room, and half the time to read, as a dictionary.
    rounded = (
        len(floats) > 4
        and pc.count_distinct(rows[floats[len(floats) // 2]][:8000]).as_py() < min(len(rows), 8000) / 3
    )
    return {
        "use_dictionary": rounded or names,
        "write_statistics": names,
        "compression": "zstd",
        "compression_level": 1,
        "write_page_checksum": True,
    }


def write_part(folder: Path, part: int | str, columns: Mapping[str, object]) -> Path:
    """Write one Parquet file of a folder that reads as a single table."""
    table, path = pa.table(columns), folder / f"part-{part:0>5}.parquet"
    with replacing(path) as partial:
        pq.write_table(table, partial, row_group_size=1 << 17, **parquet_options(table))
    return path


def write_profiles(
    folder: Path, part: int | str, meters: pa.Array, days: np.ndarray, kwh: np.ndarray
) -> Path:
    """Write days as one part of a profile table."""
    slots = zip(slot_names(DAY_MINUTES // kwh.shape[1]), np.ascontiguousarray(kwh.T, np.float32), strict=True)
    return write_part(
        folder, part, {"meter_id": meters.cast(pa.string()), "date": dates_column(days), **dict(slots)}
    )


def write_rows(shard: OfMeters, folder: Path, columns: Mapping[str, object], prefix: str = "") -> Path:
    """Write a shard's results beside each row's meter and, where it has one, its date."""
    names = {"meter_id": shard["meter"].cast(pa.string())}
    if "date" in shard:
        names["date"] = dates_column(shard["date"])
    return write_part(folder, f"{prefix}{shard['about']['part']:05}", {**names, **columns})
