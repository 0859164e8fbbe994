"""An external sort, which brings together rows that belong together when they may lie in any shard.

Each row has a bucket. A pass writes the rows to scratch files as sorted runs, and each new shard reads one
range of buckets from the runs that have any. Input that is already in order, such as a store that is read by
meter, leaves a shard only a few runs to open. Otherwise a second pass first merges the runs, so that the
work stays in proportion to the data. The number of workers never changes the order of the rows.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple, TypeVar, cast
from uuid import uuid4

import numpy as np
import pyarrow as pa

from gpujobs.compute.shards import Shards, add
from gpujobs.storage.shuffle.scratch import read_scratch_batch, write_scratch_batch

BANDS = BAND_BUCKETS = 256
BUCKETS = BANDS * BAND_BUCKETS
RUN_BYTES = PART_BYTES = 32 << 20
MIN_PART_BYTES = 1_600_000
MAX_OPEN_RUNS = 256

# Sorts a batch by "bucket", and may put rows that belong together into one. It keeps equals in order.
Condense = Callable[[pa.RecordBatch], pa.RecordBatch]
T = TypeVar("T")


class _Run(NamedTuple):
    name: str
    sizes: np.ndarray  # bytes by band


class BucketRange(NamedTuple):
    number: int
    first: int  # bucket
    stop: int
    runs: list[str]


def buckets_of(keys: np.ndarray) -> np.ndarray:
    """Return the bucket of each uint64 hash, in the order of the hashes."""
    return (keys // np.uint64(2**64 // BUCKETS)).astype(np.int32)


def by_bucket(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Sort a batch by bucket, and keep all its rows."""
    return batch.take(np.argsort(batch["bucket"].to_numpy().astype(np.uint16), kind="stable"))


def _write(batch: pa.RecordBatch, folder: Path) -> tuple[list[_Run], np.ndarray]:
    sizes = np.bincount(batch["bucket"].to_numpy(), minlength=BUCKETS) * (batch.nbytes // len(batch))
    run = _Run(uuid4().hex, sizes.reshape(BANDS, -1).sum(axis=1))
    write_scratch_batch(folder, run.name, batch)
    return [run], sizes


def _write_runs(blocks: Iterable[tuple[pa.RecordBatch, T]], condense: Condense, folder: Path) -> tuple:
    written = tally = None
    waiting: list[pa.RecordBatch] = []
    for batch, counted in blocks:
        tally = add(tally, counted)
        if len(batch):
            waiting.append(batch)
        if sum(batch.nbytes for batch in waiting) > RUN_BYTES:
            written = add(written, _write(condense(pa.concat_batches(waiting)), folder))
            waiting = []
    if waiting:
        written = add(written, _write(condense(pa.concat_batches(waiting)), folder))
    return written, tally


def _read(part: BucketRange, condense: Condense, folder: Path) -> tuple[BucketRange, pa.RecordBatch]:
    slices = []
    for name in part.runs:
        run = read_scratch_batch(folder / name)
        first, stop = np.searchsorted(run["bucket"].to_numpy(), np.array([part.first, part.stop], np.int32))
        slices.append(pa.concat_batches([run[first:stop]]))  # a copy, so that the file is unmapped
    return part, condense(pa.concat_batches(slices))


def _merge(part: BucketRange, condense: Condense, folder: Path) -> list[_Run]:
    return _write(_read(part, condense, folder)[1], folder)[0]


def _bands_of(runs: list[_Run]) -> np.ndarray:
    return np.array([run.sizes > 0 for run in runs])


def _merges(runs: list[_Run]) -> Iterable[BucketRange]:
    """Plan new runs that each hold one band, from as many of these as fit."""
    for band in range(BANDS):
        inside = [run for run in runs if run.sizes[band]]
        merge_of = np.cumsum([run.sizes[band] for run in inside]) // RUN_BYTES
        for _, group in groupby(zip(merge_of, inside, strict=True), lambda pair: pair[0]):
            yield BucketRange(
                0, band * BAND_BUCKETS, (band + 1) * BAND_BUCKETS, [run.name for _, run in group]
            )


def exchange(
    sources: Sequence[Shards[tuple[pa.RecordBatch, T]]],
    condense: Condense,
    scratch: Path,
) -> tuple[Shards[tuple[BucketRange, pa.RecordBatch]], T]:
    """Regroup batches by their int32 "bucket", into condensed shards of neighbouring buckets.

    Each batch comes with a tally. The sum of those is returned too, so that counting takes no second pass.
    """
    engine = sources[0].engine
    identity = sources[0].scratch_name([shards.token for shards in sources], condense)
    folder = scratch / f"exchange-{identity}"
    written = tally = None
    for shards in sources:
        written, tally = add((written, tally), shards.blocks().sum(_write_runs, condense, folder))
    runs, sizes = written or ([], np.zeros(BUCKETS, np.int64))

    part_of = np.cumsum(sizes) // min(PART_BYTES, max(sizes.sum() // 4, MIN_PART_BYTES))
    firsts = np.flatnonzero(sizes)[np.unique(part_of[sizes > 0], return_index=True)[1]].tolist()
    if len(firsts) > MAX_OPEN_RUNS and _bands_of(runs).sum(axis=0).max() > MAX_OPEN_RUNS:
        merges = Shards.over(list(_merges(runs)), engine, identity)
        runs = merges.sum(_merge, condense, folder)
    has_band = _bands_of(runs)
    parts = []
    for number, (first, stop) in enumerate(pairwise([*firsts, BUCKETS])):
        needed = has_band[:, first // BAND_BUCKETS : (stop - 1) // BAND_BUCKETS + 1].any(axis=1)
        parts.append(BucketRange(number, first, stop, [runs[i].name for i in np.flatnonzero(needed)]))
    return Shards.over(parts, engine, identity).map(_read, condense, folder), cast(T, tally)
