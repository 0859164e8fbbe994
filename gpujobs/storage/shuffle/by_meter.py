"""Sums by meter, for days that may be in any shard, and a file of one value per meter."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.arrays import Array, to_host
from gpujobs.compute.kernels.sums import add_to_groups, group_sums
from gpujobs.compute.shards import Shards, add, row_count
from gpujobs.storage.columns import About, M, MeterSums, meter_keys_of
from gpujobs.storage.identity import meter_day_hashes
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.shuffle.exchange import RUN_BYTES, BucketRange, buckets_of, exchange
from gpujobs.system import replacing

# The values to add up, and each row's period (a date, or 0 for the whole time).
Terms = tuple[list[Array], np.ndarray]
T = TypeVar("T")
P = ParamSpec("P")
MIN_RUN_CELLS = 100_000  # more than the meters of two row groups


def sum_by_meter(
    sources: Sequence[Shards[M]],
    scratch: Path,
    terms: Callable[Concatenate[M, P], Terms],
    *args: P.args,
    **_: P.kwargs,
) -> Shards[MeterSums]:
    """Add up each row's `terms` by meter and period, into host shards in the order of the meters' keys.

    If the rows have a column "peak", the result has its maximum.
    """
    return sum_and_count(sources, scratch, row_count, terms, *args, **_)[0]


def sum_and_count(
    sources: Sequence[Shards[M]],
    scratch: Path,
    tally: Callable[[M], T],
    terms: Callable[Concatenate[M, P], Terms],
    *args: P.args,
    **_: P.kwargs,
) -> tuple[Shards[MeterSums], T]:
    """Return `sum_by_meter`, and the sum of `tally` over the sources from the same pass."""
    sums = [shards.grouped().blocks().read_blocks(_running_sums, tally, terms, args) for shards in sources]
    parts, counted = exchange(sums, _condensed, scratch)
    return parts.map(_as_sums), cast(T, counted)


def _as_column(sums: np.ndarray) -> pa.Array:
    return pa.FixedSizeListArray.from_arrays(sums.ravel(), sums.shape[1])


def _added(
    meter: pa.Array,
    meter_key: np.ndarray,
    period: np.ndarray,
    terms: list[np.ndarray],
    peak: np.ndarray,
    rows: np.ndarray,
) -> pa.RecordBatch:
    """Add up the terms of these rows into one row per meter and period, sorted by both."""
    order = rows[np.lexsort((period[rows], meter_key[rows]))]
    starts = np.ones(len(order), bool)
    starts[1:] = (np.diff(meter_key[order]) != 0) | (np.diff(period[order]) != 0)
    first = order[starts]
    group = np.full(len(period), -1, np.int32)
    group[order] = np.cumsum(starts) - 1
    sums = [group_sums(term, group, len(first)) for term in terms]
    return pa.record_batch(
        {
            "bucket": buckets_of(meter_key[first]),
            "meter_key": meter_key[first],
            "meter": meter.take(first).cast(pa.string()),
            "date": period[first].astype(np.int32),
            "peak": np.maximum.reduceat(peak[order], np.flatnonzero(starts)),
            "sums": _as_column(np.hstack(sums) if len(sums) > 1 else sums[0]),
        }
    )


class _KnownCells:
    """The meters and periods that a task has seen. Further rows of theirs are added in place."""

    def __init__(self, batch: pa.RecordBatch, widths: list[int]) -> None:
        self.batch = batch
        self.index = pd.Index(meter_day_hashes(batch["meter_key"].to_numpy(), batch["date"].to_numpy()))
        self.added = [np.zeros((len(batch), width)) for width in widths]
        self.peak = np.array(batch["peak"])

    def add(
        self, meter_key: np.ndarray, period: np.ndarray, terms: list[np.ndarray], peak: np.ndarray
    ) -> np.ndarray:
        """Add the rows of known cells, and return the positions of the others."""
        places = self.index.get_indexer(meter_day_hashes(meter_key, period))
        for sums, term in zip(self.added, terms, strict=True):
            add_to_groups(sums, term, places)
        is_higher = (places >= 0) & (peak > self.peak[places])
        np.maximum.at(self.peak, places[is_higher], peak[is_higher])
        return np.flatnonzero(places < 0)

    def summed(self) -> pa.RecordBatch:
        """Return the cells with all that has been added to them."""
        sums = np.hstack(self.added)
        sums += _sums_of(self.batch)
        cells = self.batch.drop_columns(["peak", "sums"])
        return cells.append_column("peak", self.peak).append_column("sums", _as_column(sums))


def _running_sums(
    blocks: Iterable[M], tally: Callable[[M], T], terms_of: Callable[..., Terms], args: tuple[object, ...]
) -> Iterator[tuple[pa.RecordBatch, T | None]]:
    """Add up blocks in which the same meters recur, as they do when a store is read by meter."""
    known: _KnownCells | None = None
    recent: list[pa.RecordBatch] = []  # of other cells
    for block in blocks:
        yield pa.record_batch({}), tally(block)
        if not row_count(block):
            continue
        values, period = terms_of(block, *args)
        terms = [to_host(term).reshape(len(period), -1) for term in values]
        meter_key = meter_keys_of(block)
        peak = cast(np.ndarray, block.get("peak", np.zeros(len(period), np.float32)))
        if known:
            new = known.add(meter_key, period, terms, peak)
        else:
            new = np.arange(len(meter_key))
        if len(new):
            recent.append(_added(block["meter"], meter_key, period, terms, peak, new))
        # Indexing again only when the cells have grown by half keeps the work linear.
        if known is None or sum(map(len, recent)) > len(known.batch) / 2:
            if known:
                batch = _condensed(pa.concat_batches([known.summed(), *recent]))
            else:
                batch = recent[0]
            recent = []
            known = None
            if len(batch) > MIN_RUN_CELLS and batch.nbytes > RUN_BYTES:
                yield batch, None
            else:
                known = _KnownCells(batch, [term.shape[1] for term in terms])
    if known:
        for batch in [known.summed(), *recent]:
            yield batch, None


def _sums_of(batch: pa.RecordBatch) -> np.ndarray:
    return batch["sums"].flatten().to_numpy().reshape(len(batch), -1)


def _condensed(batch: pa.RecordBatch) -> pa.RecordBatch:
    meter_key, period, peak = (batch[name].to_numpy() for name in ("meter_key", "date", "peak"))
    return _added(batch["meter"], meter_key, period, [_sums_of(batch)], peak, np.arange(len(batch)))


def _as_sums(source: tuple[BucketRange, pa.RecordBatch]) -> MeterSums:
    part, batch = source
    date = batch["date"].to_numpy()
    return MeterSums(
        meter=batch["meter"].dictionary_encode(),
        date=date,
        key=batch["meter_key"].to_numpy() + date.astype(np.uint64),
        sums=_sums_of(batch),
        peak=batch["peak"].to_numpy(),
        about=About(part=part.number, dropped={}),
    )


@dataclass(frozen=True)
class MeterFile:
    """A `ByMeter` of small integers, kept in a scratch file so that it is not sent with each task."""

    path: Path  # the keys in order, then the values

    @classmethod
    def of(
        cls, sums: Shards[MeterSums], scratch: Path, value: Callable[[MeterSums], np.ndarray]
    ) -> "MeterFile":
        """Write the result of `value` for each meter of the sums, sorted by key."""
        folder = scratch / f"meters-{sums.scratch_name(value)}"
        return cls(sums.fold_into(partial(_joined, folder), add, _write_values, value, folder))

    def find(self, meters: pa.Array) -> np.ndarray:
        """Return the meters' values, and 0 for any that the file lacks."""
        data = np.memmap(self.path, np.uint8, "r")
        split = len(data) // 10 * 8  # each meter has a key of 8 bytes and a value of 2
        return ByMeter(data[:split].view(np.uint64), data[split:].view(np.int16)).find(meters, 0)


def _write_values(shard: MeterSums, value: Callable[[MeterSums], np.ndarray], folder: Path) -> int:
    for name, column in (
        ("keys", np.unique(meter_keys_of(shard))),
        ("values", value(shard).astype(np.int16)),
    ):
        with replacing(folder / f"{name}-{shard['about']['part']}") as partial:
            column.tofile(partial)
    return 1


def _joined(folder: Path, parts: int) -> Path:
    with replacing(folder / "all") as partial, partial.open("wb") as stream:
        for name in ("keys", "values"):
            for part in range(parts):
                stream.write((folder / f"{name}-{part}").read_bytes())
    return folder / "all"
