"""Sums by meter, when a meter's days may lie in any shard, and values by meter for any shard to look up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar
from uuid import uuid4

import numpy as np
import pyarrow as pa

from gpujobs.compute.arrays import Array, beside
from gpujobs.compute.engines.journal import token
from gpujobs.compute.kernels import group_sums
from gpujobs.compute.shards import Shards, add, row_count
from gpujobs.storage.columns import About, MeterSums, OfMeters
from gpujobs.storage.exchange import BUCKETS, Part, exchange
from gpujobs.storage.files import replacing
from gpujobs.storage.identity import meter_keys, used_keys

# The values to add up, and each row's period (a date, or 0 for the whole time).
Terms = tuple[list[Array], np.ndarray]
M = TypeVar("M", bound=OfMeters)
T = TypeVar("T")
P = ParamSpec("P")


def sum_by_meter(
    sources: Sequence[Shards[M]],
    scratch: Path,
    terms: Callable[Concatenate[M, P], Terms],
    *args: P.args,
    **_: P.kwargs,
) -> Shards[MeterSums]:
    """Add up each row's `terms` by meter and period, into host shards in the order of the meters' keys."""
    return sum_and_count(sources, scratch, row_count, terms, *args, **_)[0]


def sum_and_count(
    sources: Sequence[Shards[M]],
    scratch: Path,
    tally: Callable[[M], T],
    terms: Callable[Concatenate[M, P], Terms],
    *args: P.args,
    **_: P.kwargs,
) -> tuple[Shards[MeterSums], T]:
    """Give `sum_by_meter`, and the sum of `tally` over the sources from the same pass."""
    parts, counted = exchange(
        [shards.map(_own_sums, tally, terms, args) for shards in sources], _condensed, scratch
    )
    return parts.map(_as_sums), counted


def _added(meter: pa.Array, owner: np.ndarray, period: np.ndarray, blocks: list[Array]) -> pa.RecordBatch:
    """`owner` has the meters' keys."""
    order = np.lexsort((period, owner))
    starts = np.ones(len(order), bool)
    starts[1:] = (np.diff(owner[order]) != 0) | (np.diff(period[order]) != 0)
    first, group = order[starts], np.empty(len(order), np.int32)
    group[order] = np.cumsum(starts) - 1
    parts = [group_sums(block, beside(block, group), len(first)) for block in blocks]
    sums = np.column_stack(parts) if len(parts) > 1 or parts[0].ndim == 1 else parts[0]
    return pa.record_batch(
        {
            "bucket": (owner[first] // np.uint64(2**64 // BUCKETS)).astype(np.int32),
            "owner": owner[first],
            "meter": meter.take(first).cast(pa.string()),
            "date": period[first].astype(np.int32),
            "sums": pa.FixedSizeListArray.from_arrays(sums.ravel(), sums.shape[1]),
        }
    )


def _own_sums(
    shard: M, tally: Callable[[M], T], terms: Callable[..., Terms], args: tuple[object, ...]
) -> tuple[pa.RecordBatch, T]:
    if not len(shard["key"]):
        return pa.record_batch({}), tally(shard)
    blocks, period = terms(shard, *args)
    return _added(shard["meter"], meter_keys(shard["meter"]), period, blocks), tally(shard)


def _sums_of(batch: pa.RecordBatch) -> np.ndarray:
    return batch["sums"].flatten().to_numpy().reshape(len(batch), -1)


def _condensed(batch: pa.RecordBatch) -> pa.RecordBatch:
    return _added(batch["meter"], batch["owner"].to_numpy(), batch["date"].to_numpy(), [_sums_of(batch)])


def _as_sums(source: tuple[Part, pa.RecordBatch]) -> MeterSums:
    part, batch = source
    date = batch["date"].to_numpy()
    return MeterSums(
        meter=batch["meter"].dictionary_encode(),
        date=date,
        key=batch["owner"].to_numpy() + date.astype(np.uint64),
        sums=_sums_of(batch),
        about=About(part=part.number, dropped={}),
    )


@dataclass(frozen=True)
class MeterFile:
    """A small whole number for every meter, in a scratch file, so that no call has to carry them."""

    path: Path  # the keys in order, then the values

    @classmethod
    def of(
        cls, sums: Shards[MeterSums], scratch: Path, value: Callable[[MeterSums], np.ndarray]
    ) -> "MeterFile":
        """Write what `value` gives for each meter of the sums, in the order of their keys."""
        folder = scratch / f"meters-{token(sums.token, value) if sums.token else uuid4().hex}"
        return cls(sums.fold_into(partial(_joined, folder), add, _write_values, value, folder))

    def find(self, meters: pa.Array) -> np.ndarray:
        """Give the meters' values, and 0 for any that the file lacks."""
        data, wanted = np.memmap(self.path, np.uint8, "r"), meter_keys(meters)
        split = len(data) // 10 * 8
        keys, values = data[:split].view(np.uint64), data[split:].view(np.int16)
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[places] == wanted, values[places], 0)


def _write_values(shard: MeterSums, value: Callable[[MeterSums], np.ndarray], folder: Path) -> int:
    for name, column in (("keys", used_keys(shard["meter"])), ("values", value(shard).astype(np.int16))):
        with replacing(folder / f"{name}-{shard['about']['part']}") as partial:
            column.tofile(partial)
    return 1


def _joined(folder: Path, parts: int) -> Path:
    with replacing(folder / "all") as partial, partial.open("wb") as stream:
        for name in ("keys", "values"):
            for part in range(parts):
                stream.write((folder / f"{name}-{part}").read_bytes())
    return folder / "all"
