"""Sums by meter, when a meter's days may lie in any shard.

Each shard writes its own sums to a scratch file, sorted by a hash of the meter. Each new shard then adds
up one range of hashes from all those files, so nothing but counts passes through the driver.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from pathlib import Path
from typing import Concatenate, ParamSpec, TypedDict, TypeVar

import numpy as np
import pyarrow as pa

from gpujobs.compute.arrays import Array, beside
from gpujobs.compute.engines.journal import token
from gpujobs.compute.kernels import group_sums
from gpujobs.compute.shards import Shards, add
from gpujobs.storage.columns import MeterSums, OfMeters
from gpujobs.storage.files import replacing
from gpujobs.storage.identity import meter_keys, row_keys

BUCKETS = 4096
PART_VALUES = 1 << 22

# The values to add up, and each row's period (a date, or 0 for the whole time).
Terms = tuple[list[Array], np.ndarray]
M = TypeVar("M", bound=OfMeters)
P = ParamSpec("P")


def sum_by_meter(
    sources: Sequence[Shards[M]],
    scratch: Path,
    terms: Callable[Concatenate[M, P], Terms],
    *args: P.args,
    **_: P.kwargs,
) -> Shards[MeterSums]:
    """Add up each row's `terms` by meter and period, into shards on the host."""
    identity = token([shards.token for shards in sources], terms, args)
    spilled = (
        shards.total(_spill, scratch / f"sums-{identity}-{i}", terms, args)
        for i, shards in enumerate(sources)
    )
    values, files = reduce(add, spilled)
    part = np.cumsum(values) // min(PART_VALUES, max(values.sum() // 4, 200_000))
    firsts = np.flatnonzero(values)[np.unique(part[values > 0], return_index=True)[1]]
    edges = [*firsts.tolist(), BUCKETS]
    ranges = [(i, edges[i], edges[i + 1]) for i in range(len(firsts))]
    return Shards[tuple[int, int, int]](sources[0].engine, ranges, identity=identity).map(_merge, files)


class _Sums(TypedDict):
    meter: pa.DictionaryArray
    date: np.ndarray
    sums: np.ndarray


def _add_up(meter: pa.DictionaryArray, period: np.ndarray, blocks: list[Array]) -> _Sums:
    pairs = meter.indices.to_numpy().astype(np.int64) << 32 | period.astype(np.uint32)
    _, first, group = np.unique(pairs, return_index=True, return_inverse=True)
    sums = [group_sums(block, beside(block, group), len(first)) for block in blocks]
    return {"meter": meter.take(first), "date": period[first].astype(np.int32), "sums": np.column_stack(sums)}


def _spill(
    shard: OfMeters, folder: Path, terms: Callable[..., Terms], args: tuple
) -> tuple[np.ndarray, list[str]]:
    if not len(shard["key"]):
        return np.zeros(BUCKETS, np.int64), []
    blocks, period = terms(shard, *args)
    rows = _add_up(shard["meter"], period, blocks)
    bucket = (meter_keys(rows["meter"]) % BUCKETS).astype(np.int16)
    width = rows["sums"].shape[1]
    sums = pa.FixedSizeListArray.from_arrays(rows["sums"].ravel(), width)
    columns = {"bucket": bucket, "meter": rows["meter"].cast(pa.string()), "date": rows["date"], "sums": sums}
    batch = pa.record_batch(columns).take(np.argsort(bucket, kind="stable"))
    path = folder / f"{shard['about']['part']}.arrow"
    with replacing(path) as partial, pa.ipc.new_file(str(partial), batch.schema) as writer:
        writer.write(batch)
    return np.bincount(bucket, minlength=BUCKETS) * width, [str(path)]


def _merge(buckets: tuple[int, int, int], files: list[str]) -> MeterSums:
    part, slices = buckets[0], []
    for file in files:
        with pa.memory_map(file) as source:
            batch = pa.ipc.open_file(source).get_batch(0)
            slices.append(batch.take(np.arange(*np.searchsorted(batch["bucket"].to_numpy(), buckets[1:]))))
    batch = pa.concat_batches(slices).sort_by("meter")
    sums = batch["sums"].flatten().to_numpy().reshape(len(batch), -1)
    rows = _add_up(batch["meter"].dictionary_encode(), batch["date"].to_numpy(), [sums])
    return {**rows, "key": row_keys(rows["meter"], rows["date"]), "about": {"part": part, "dropped": {}}}
