"""The profile store: Parquet tables of one row a meter and day, their cut into shards, and their writing."""

import datetime
import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gpujobs.compute.engines.checkpoints import token
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Extent, Shards
from gpujobs.errors import InputError
from gpujobs.storage.columns import DayProfiles, OfMeters
from gpujobs.storage.identity import KeyRange, halvings
from gpujobs.storage.lookup import Excluded, MeterLimits
from gpujobs.storage.store.manifest import Manifest, Part, Remembered
from gpujobs.storage.store.reader import GroupFilter, RowRange, ShardSource, read_blocks
from gpujobs.system import replacing
from gpujobs.units import MINUTES_PER_DAY

SHARD_VALUES = 1 << 22  # small row groups are joined up to this many readings
SLICE_VALUES = 13_000_000  # larger ones are cut, though each cut decodes the group from its start
GROUP_ROWS = 1 << 15  # about, in a row group of a store


def check_interval(minutes: int, key: str = "interval") -> None:
    """Raise InputError unless these minutes divide the day."""
    if minutes < 1 or MINUTES_PER_DAY % minutes:
        raise InputError(f"{key}={minutes} does not divide the day. Use minutes such as 5, 15, 30 or 60.")


def slot_names(minutes: int) -> list[str]:
    """Name a day's slots by their starts, such as 00:30."""
    return [f"{start // 60:02}:{start % 60:02}" for start in range(0, MINUTES_PER_DAY, minutes)]


@dataclass(frozen=True)
class ProfileTable:
    interval: int
    rows: int
    pieces: list[ShardSource]
    dates: Extent  # in days since 1970, as far as a manifest or the files' statistics tell
    about: Remembered = field(
        default_factory=lambda: Remembered()
    )  # what its store records, such as its clock
    excluded: Excluded | None = None  # days that a job is to leave out
    limits: MeterLimits | None = None  # of the meters that have impossible readings
    days: Sequence[int] = ()  # the dates that have any row, in order, if they are known

    @property
    def is_undated(self) -> bool:
        """Say whether the rows are customers' mean days, whose one date means nothing."""
        return bool(self.about.get("undated"))

    def shards(self, engine: Engine, with_readings: bool | slice = True) -> Shards[DayProfiles]:
        """Return the table's days as shards that are not yet read, with all, some or none of their slots."""
        slots = slot_names(self.interval) if with_readings else []
        if isinstance(with_readings, slice):
            slots = slots[with_readings]
        first = self.pieces[0]
        starts = [span[:3] for span in first.spans]
        identity = token(self.rows, len(self.pieces), first.skipped, first.groups, starts)
        days = Shards.over(self.pieces, engine, identity).read_blocks(read_blocks, slots)
        if self.excluded:
            days = days.map(self.excluded)
        if self.limits:
            days = days.map(self.limits)
        return days

    @property
    def meters_per_group(self) -> float:
        """Estimate the most meters in a row group of a store. It is 0 for any other table."""
        parts = [span.part for piece in self.pieces for span in piece.spans if span.part and span.part.dates]
        rows = np.minimum([part.rows for part in parts], GROUP_ROWS)
        dates = [sum(last - first + 1 for first, last in part.dates) for part in parts]
        return float(np.max(rows / dates, initial=0))

    def by_meter(self, rank: Callable[[np.ndarray], np.ndarray] = np.zeros_like) -> "ProfileTable":
        """Cut a store's shards by ranges of keys, so that neighbours have the same meters on other dates.

        Sums by meter then need no shuffle. Other tables keep their shards. The dates come in the order of
        their `rank`, and then in their own.
        """
        spans = [span for piece in self.pieces for span in piece.spans]
        parts = [span.part for span in spans if span.part and span.part.keys]
        if len(parts) < len(spans):
            return self
        ranges = [cast(KeyRange, part.keys) for part in parts]
        shares = np.array([(keys.high - keys.low + 1) / 2**64 for keys in ranges])
        rows = np.array([part.rows for part in parts])
        # As many ranges as a usual part would have row groups, if it held every key.
        density = np.quantile(rows / np.maximum(shares, 2**-16), 0.5, weights=rows, method="inverted_cdf")
        count = halvings(min(density, self.rows), 1.25 * GROUP_ROWS)
        by_range: dict[int, list[tuple[RowRange, float]]] = {}
        firsts = np.array([part.dates[0][0] if part.dates else 0 for part in parts])
        for index in np.lexsort((firsts, rank(firsts))).tolist():
            span = spans[index]
            numbers = range(ranges[index].low * count >> 64, (ranges[index].high * count >> 64) + 1)
            for number in numbers:
                by_range.setdefault(number, []).append((span, (span.stop - span.start) / len(numbers)))
        pieces: list[ShardSource] = []
        for number, found in sorted(by_range.items()):
            groups = partial(_starts_within, KeyRange().share(number, count))
            rows_before = np.cumsum([0, *(size for _, size in found[:-1])])
            piece_of = rows_before // (self.rows / len(self.pieces))
            for _, group in groupby(zip(piece_of, found, strict=True), lambda pair: pair[0]):
                pieces.append(ShardSource(len(pieces), [span for _, (span, _) in group], groups=groups))
        return replace(self, pieces=[pieces[0]._replace(skipped=self.pieces[0].skipped), *pieces[1:]])

    def on_dates(self, wanted: "DateFilter") -> "ProfileTable":
        """Leave a store's parts unread if they have none of the wanted dates."""
        spans = [span for piece in self.pieces for span in piece.spans]
        if not all(span.part for span in spans):
            return self
        table = _table_of([(span, cast(Part, span.part).dates) for span in spans], self.interval, wanted)
        return replace(table, excluded=self.excluded, limits=self.limits)

    def within(self, wanted: GroupFilter) -> "ProfileTable":
        """Leave a store's other row groups unread. Other tables are read whole."""

        def is_needed(span: RowRange) -> bool:
            return not (span.part and span.part.keys) or wanted(span.part, span.part.keys)

        pieces = [p._replace(spans=list(filter(is_needed, p.spans)), groups=wanted) for p in self.pieces]
        return replace(self, pieces=[piece for piece in pieces if piece.spans] or pieces[:1])


def _starts_within(keys: KeyRange, part: Part, group: KeyRange) -> bool:
    return keys.low <= group.low <= keys.high


# From sorted days to whether each is wanted.
DateFilter = Callable[[np.ndarray], np.ndarray]
Group = tuple[RowRange, Sequence[tuple[float, float]]]  # rows, and the runs of dates that they may hold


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
    if not slots or not {"meter_id", "date"} <= set(names) or MINUTES_PER_DAY % len(slots):
        return None
    if slots != slot_names(MINUTES_PER_DAY // len(slots)):
        return None
    return MINUTES_PER_DAY // len(slots)


def _date_extents(metadata: pq.FileMetaData) -> Iterator[Extent]:
    """Return the extent of each row group's dates, which is empty where the writer left no statistics."""
    names = metadata.schema.names
    for group in range(metadata.num_row_groups):
        found = None
        if "date" in names:
            found = metadata.row_group(group).column(names.index("date")).statistics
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
        metadata = parquet_metadata(file)
        if not metadata.num_rows and len(files) > 1:  # an empty part need not have the others' columns
            continue
        start = 0
        intervals.add(_interval_of(metadata.schema.names))
        for group, dates in enumerate(_date_extents(metadata)):
            if size := metadata.row_group(group).num_rows:
                groups.append(
                    (RowRange(str(file), start, start + size), [(dates.low, dates.high)] if dates else [])
                )
            start += size
    if len(intervals) != 1 or (interval := intervals.pop()) is None:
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
        (RowRange(f"{manifest.folder}/profiles/{p.name}", 0, p.rows, p), p.dates) for p in parts
    ]
    table = _table_of(groups, manifest.about["interval"], wanted)
    return replace(table, about=manifest.about, days=manifest.days("profiles"))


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
        # A job needs a shard, to say what is wrong.
        spans = found or [spans[0]._replace(stop=spans[0].start + 1)]
    rows = sum(span.stop - span.start for span in spans)
    pieces = [
        ShardSource(i, piece_spans)
        for i, piece_spans in enumerate(_plan(spans, rows, MINUTES_PER_DAY // interval))
    ]
    return ProfileTable(interval, rows, [pieces[0]._replace(skipped=total - rows), *pieces[1:]], dates)


def _plan(groups: list[RowRange], rows: int, width: int) -> Iterator[list[RowRange]]:
    """Cut the files into shards by their sizes alone, so that the number of workers changes no sum."""
    cut = int(np.clip(rows * width / 4, 400_000, SLICE_VALUES)) // width + 1
    full = min(cut, SHARD_VALUES // width)
    size = 0
    piece: list[RowRange] = []
    for group in groups:
        length = group.stop - group.start
        step = -(-length // -(-length // cut))
        for start in range(group.start, group.stop, step):
            stop = min(start + step, group.stop)
            if size and size + stop - start > full:
                yield piece
                piece = []
                size = 0
            follows = piece and (piece[-1].file, piece[-1].stop) == (group.file, start)
            piece.append(group._replace(start=piece.pop().start if follows else start, stop=stop))
            size += stop - start
    yield piece


def dates_column(days: np.ndarray) -> pa.Array:
    """Turn days since 1970 into the timestamps that our tables hold."""
    return pa.array(days.astype(np.int64) * 86_400_000, pa.timestamp("ms"))


def parquet_options(rows: pa.Table) -> dict[str, object]:
    """Return the settings with which to write a part that starts with these rows."""
    floats = [field.name for field in rows.schema if pa.types.is_floating(field.type)]
    names = [name for name in rows.column_names if name not in floats]
    # Readings rounded to the Wh take half the room, and half the time to read, as a dictionary.
    rounded = (
        len(floats) > 4
        and pc.count_distinct(rows[floats[len(floats) // 2]][:8000]).as_py() < min(len(rows), 8000) / 3
    )
    coded = rows.column_names if rounded else names
    # A dictionary only slows ids that seldom come back, as on a night of many meters.
    if "meter_id" in coded and pc.count_distinct(rows["meter_id"][:1000]).as_py() == 1000:
        coded = [name for name in coded if name != "meter_id"]
    return {
        "use_dictionary": coded,
        "write_statistics": names,
        "compression": "zstd",
        "compression_level": 1,
        "write_page_checksum": True,
    }


def write_part(folder: Path, part: int | str, columns: Mapping[str, object]) -> Path:
    """Write one Parquet file of a folder that reads as a single table."""
    table = pa.table(columns)
    path = folder / f"part-{part:0>5}.parquet"
    with replacing(path) as partial:
        pq.write_table(table, partial, row_group_size=1 << 17, **parquet_options(table))
    return path


def write_profiles(
    folder: Path, part: int | str, meters: pa.Array, days: np.ndarray, kwh: np.ndarray
) -> Path:
    """Write days as one part of a profile table."""
    slots = zip(
        slot_names(MINUTES_PER_DAY // kwh.shape[1]), np.ascontiguousarray(kwh.T, np.float32), strict=True
    )
    return write_part(
        folder, part, {"meter_id": meters.cast(pa.string()), "date": dates_column(days), **dict(slots)}
    )


def write_rows(shard: OfMeters, folder: Path, columns: Mapping[str, object], prefix: str = "") -> Path:
    """Write a shard's results beside each row's meter and, where it has one, its date."""
    names = {"meter_id": shard["meter"].cast(pa.string())}
    if "date" in shard:
        names["date"] = dates_column(shard["date"])
    return write_part(folder, f"{prefix}{shard['about']['part']:05}", {**names, **columns})
