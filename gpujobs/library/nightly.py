"""A night's labels against those of the days before: who is missing, and how the shares have moved."""

import uuid
from dataclasses import replace
from pathlib import Path
from typing import TypedDict, cast

import numpy as np
import pyarrow as pa

from gpujobs.compute.arrays import row_squares
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import Shards, take
from gpujobs.evaluation.moments import offsets
from gpujobs.evaluation.patterns import Labelled
from gpujobs.library.model import Library, RowLabels, label_columns
from gpujobs.profiles.calendar import iso_date
from gpujobs.storage.columns import About, MeterSums, OfMeters, meter_keys, meter_keys_of, undated
from gpujobs.storage.identity import row_keys
from gpujobs.storage.shuffle.by_meter import Terms, sum_by_meter
from gpujobs.storage.store.commit import carry_parts_forward, mark_replaced
from gpujobs.storage.store.manifest import Manifest, Part, opened
from gpujobs.storage.store.parts import days_of, listed
from gpujobs.storage.store.reader import ShardSource, read_piece
from gpujobs.storage.store.removal import Removal, remove_rows
from gpujobs.storage.store.table import DateFilter, ProfileTable, dates_column, write_part, write_rows

RECENT_DAYS = 14  # of shares
EXPECTED_DAYS = 7  # a meter that was labelled on one of these is expected again
MAX_MISSING = 0.05  # of the expected meters, before a warning
LABELS = "labels.parquet"
UNFIT = "unfit.parquet"
MISSING = "missing_meters.parquet"


class _Listed(OfMeters):
    cluster: np.ndarray  # the numbers that users see


class Night(TypedDict):
    date: str
    meters: int
    missing_meters: int
    zero_meters: int  # those of the missing that suddenly read zero
    new_meters: int
    dates: list[str]  # the recent ones that have labels, this one last
    sizes: np.ndarray  # [date, position], and the all-zero days last


def with_errors(shard: Labelled, centroids: np.ndarray) -> Labelled:
    """Add each row's squared distance from its centroid."""
    return cast(
        Labelled, {**shard, "squared_error": row_squares(offsets(shard["X"], shard["cluster"], centroids))}
    )


def _write(shard: RowLabels, library: Library, run: Path, generation: int) -> tuple[list[Part], int]:
    number = shard["about"]["part"]
    path = write_rows(
        shard, run / LABELS, label_columns(shard, library.numbers), f"{generation:04}-" if generation else ""
    )
    errors = shard["squared_error"]
    far = np.flatnonzero((errors > library.learned["far_beyond"]) & (shard["cluster"] >= 0))
    columns = {
        "cluster": library.numbers[shard["cluster"][far]].astype(np.int32),
        "error_ratio": errors[far] / (library.learned["mean_squared_error"] + 1e-12),
    }
    write_rows(take(meter_keys(shard), far), run / UNFIT, columns)
    if not len(shard["key"]) and (number or generation):
        path.unlink(missing_ok=True)
        return [], 0
    return [listed(path, meter_keys_of(shard), shard.get("date", np.empty(0, int)), generation)], len(far)


def write_listed_labels(
    labels: Shards[RowLabels], library: Library, run: Path, generation: int
) -> tuple[list[Part], int]:
    """Write the labels and the rows that fit no pattern.

    Give the labels' parts, and the count of the unfit.
    """
    return labels.sum_uncached(_write, library, run, generation)


def _mark(piece: ShardSource, folder: Path, wanted: DateFilter) -> dict[int, int]:
    names = read_piece(piece, [])
    meter = names["meter"]
    days = names["date"]
    rows = np.flatnonzero(wanted(days))
    mark_replaced(folder, piece.number, meter.take(rows), days[rows])
    return dict.fromkeys(np.unique(days[rows]).tolist(), 1)


def earlier_labels(
    engine: Engine, old: Manifest, table: ProfileTable, wanted: DateFilter, scratch: Path, run: Path
) -> list[Part]:
    """Bring an earlier run's labels into `run`, but for those of the days in `table`."""
    folder = scratch / f"relabelled-{uuid.uuid4().hex}"
    dates = Shards.over(table.pieces, engine, "").sum_uncached(_mark, folder, wanted)
    stale = {part.name for part in old.around(np.array(sorted(dates))).tables[LABELS]}
    return carry_parts_forward(engine, old, LABELS, stale, folder, run)


def labels_without(engine: Engine, old: Manifest, outdated: Removal, scratch: Path) -> Manifest:
    """Return a copy in scratch of the labels that are not outdated."""
    folder = scratch / f"trimmed-{uuid.uuid4().hex}"
    folder.mkdir()
    early = [
        part for part in old.tables[LABELS] if part.dates and part.dates[0][0] < cast(int, outdated.since)
    ]
    kept = remove_rows(engine, replace(old, tables={LABELS: early}), LABELS, outdated, folder)
    return replace(old, folder=folder, tables={LABELS: kept.parts})


def _read_recent(item: tuple[int, Part], folder: Path, first: int) -> _Listed:
    with opened(folder / item[1].name, item[1]) as file:
        rows = file.read(["meter_id", "date", "cluster"], use_threads=False)
    rows = rows.filter((days_of(rows) >= first) & (days_of(rows) <= first + EXPECTED_DAYS))
    meter = rows["meter_id"].combine_chunks().dictionary_encode()
    days = days_of(rows)
    return {
        "meter": meter,
        "date": days,
        "key": row_keys(meter, days),
        "about": About(part=item[0], dropped={}),
        "cluster": rows["cluster"].to_numpy(),
    }


def _sizes(item: tuple[int, Part], folder: Path, numbers: np.ndarray, first: int) -> np.ndarray:
    with opened(folder / item[1].name, item[1]) as file:
        rows = file.read(["date", "cluster"], use_threads=False)
    positions = np.full(numbers.max() + 2, len(numbers))
    positions[numbers] = np.arange(len(numbers))
    cells = (days_of(rows) - first) * (len(numbers) + 1) + positions[rows["cluster"].to_numpy()]
    return np.bincount(
        cells[(cells >= 0) & (days_of(rows) <= first + RECENT_DAYS)],
        minlength=(RECENT_DAYS + 1) * (len(numbers) + 1),
    ).reshape(RECENT_DAYS + 1, -1)


def _days_seen(shard: _Listed, last: int) -> Terms:
    """Return sums with a bit for each day on which a meter was labelled, and for each on which it had use.

    The latest day is the highest bit.
    """
    bit = 2.0 ** (shard["date"] - last + EXPECTED_DAYS)
    return [bit, bit * (shard["cluster"] >= 0)], np.zeros_like(shard["date"])


def _write_missing(shard: MeterSums, last: int, folder: Path) -> tuple[int, int, int]:
    """Write the missing meters. Count them, those of them that read zero, and the new ones."""
    seen, used = shard["sums"].astype(np.int64).T
    tonight = 2**EXPECTED_DAYS
    was_zero_a_week_ago = (seen - used) % 2 == 1  # as at a site that closes on this day of the week
    reads_zero = (seen - used >= tonight) & (used > 0) & ~was_zero_a_week_ago
    rows = np.flatnonzero((seen < tonight) | reads_zero)
    latest = last - EXPECTED_DAYS + np.log2(np.where(reads_zero, used, seen)[rows]).astype(int)
    columns = {"last_seen": dates_column(latest), "reads_zero": reads_zero[rows]}
    write_rows(take(undated(shard), rows), folder, columns)
    return len(rows), int(reads_zero.sum()), int((seen == tonight).sum())


def date_to_judge(now: dict[int, int], before: dict[int, int], previous: int | None) -> int:
    """Choose the date that a night is about, from the labels on each date now and before it.

    It is the last of the dates that gained most, so that no stray date or correction takes its place.
    """
    today = int(np.datetime64("today", "D").astype(int))
    gains = {day: count - before.get(day, 0) for day, count in now.items() if count > before.get(day, 0)}
    gains = {day: gain for day, gain in gains.items() if day <= today + 1} or gains
    most = max(gains.values(), default=0)
    last = max((day for day, gain in gains.items() if 2 * gain >= most), default=None)
    while last is not None and last + 1 in gains:
        last += 1
    in_sequence = previous in now and any(previous - ago in now for ago in range(1, EXPECTED_DAYS + 1))
    if previous in now and (last is None or in_sequence):
        return max(previous, last or previous)
    return max(now) if last is None else last


def latest_night(engine: Engine, labels: Manifest, library: Library, scratch: Path, last: int) -> Night:
    """Compare a date's labels with those of the days before it, and write the meters that it lacks."""
    folder = labels.folder / LABELS

    def parts(days: int) -> Shards[tuple[int, Part]]:
        found = labels.around(np.arange(last - days, last + 1)).tables[LABELS]
        found = found or labels.tables[LABELS][:1]  # a pass needs a shard
        return Shards.over(list(enumerate(found)), engine, uuid.uuid4().hex)

    sizes = parts(RECENT_DAYS).sum_uncached(_sizes, folder, library.numbers, last - RECENT_DAYS)
    if sizes[-EXPECTED_DAYS - 1 :].any():
        recent = parts(EXPECTED_DAYS).map(_read_recent, folder, last - EXPECTED_DAYS)
        seen = sum_by_meter([recent], scratch, _days_seen, last)
        missing, zero, new = seen.sum_uncached(_write_missing, last, labels.folder / MISSING)
    else:
        nobody = {"meter_id": pa.array([], pa.string()), "last_seen": dates_column(np.empty(0))}
        nobody["reads_zero"] = pa.array([], pa.bool_())
        write_part(labels.folder / MISSING, 0, nobody)
        missing = zero = new = 0
    days = np.union1d(np.flatnonzero(sizes.any(axis=1)), RECENT_DAYS)
    dates = [iso_date(last - RECENT_DAYS + day) for day in days.tolist()]
    return Night(
        date=dates[-1],
        meters=int(sizes[-1].sum()) - zero,
        missing_meters=missing,
        zero_meters=zero,
        new_meters=new if len(days) > 1 else 0,
        dates=dates,
        sizes=sizes[days],
    )
