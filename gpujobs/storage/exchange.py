"""Bringing together rows that belong together, when they may lie in any shard.

Each row has a bucket. A pass folds the shards' rows, and appends them in sorted runs to one scratch file
for each worker thread. Each new shard is then one range of buckets, read from those few files. The runs
follow the fold's fixed tree, so the number of workers does not change the order in which rows are added.
"""

import json
import os
import threading
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, TypeVar, cast
from uuid import uuid4

import numpy as np
import pyarrow as pa

from gpujobs.compute.engines.journal import token
from gpujobs.compute.shards import Shards, add
from gpujobs.storage.files import replacing

BUCKETS = 1 << 16
RUN_BYTES = 64 << 20
PART_BYTES = 32 << 20
LEAST_PART_BYTES = 1_600_000

# Sorts a batch by "bucket", and may put rows that belong together into one. It keeps equals in order.
Condense = Callable[[pa.RecordBatch], pa.RecordBatch]
T = TypeVar("T")
_thread = threading.local()


class _Pile(NamedTuple):
    tally: object  # the sum of what came with the batches
    runs: list[tuple[str, int]]  # a file and an offset each
    sizes: np.ndarray | int  # the runs' bytes by bucket
    rest: pa.RecordBatch | None  # rows that follow the runs, and are not yet written


class Part(NamedTuple):
    number: int
    first: int  # bucket
    stop: int


def _own_file() -> str:
    if getattr(_thread, "process", None) != os.getpid():
        _thread.process, _thread.file = os.getpid(), f"{uuid4().hex}.arrows"
    return _thread.file


def _flushed(folder: Path, pile: _Pile) -> _Pile:
    if pile.rest is None:
        return pile
    folder.mkdir(exist_ok=True)
    with (folder / _own_file()).open("ab") as stream:
        stream.write(bytes(-stream.tell() % 8))  # after a write that failed half way
        offset = stream.tell()
        with pa.ipc.new_stream(stream, pile.rest.schema) as writer:
            writer.write(pile.rest)
    sizes = np.bincount(pile.rest["bucket"].to_numpy(), minlength=BUCKETS) * (
        pile.rest.nbytes // len(pile.rest)
    )
    return _Pile(pile.tally, [*pile.runs, (_own_file(), offset)], pile.sizes + sizes, None)


def _pile(source: tuple[pa.RecordBatch, object]) -> _Pile:
    batch, tally = source
    return _Pile(tally, [], 0, batch if len(batch) else None)


def _piled(folder: Path, condense: Condense, left: _Pile, right: _Pile) -> _Pile:
    rests = [pile.rest for pile in (left, right) if pile.rest is not None]
    if right.runs or sum(rest.nbytes for rest in rests) > RUN_BYTES:
        left, rest = _flushed(folder, left), right.rest
    else:
        rest = condense(pa.concat_batches(rests)) if len(rests) > 1 else next(iter(rests), None)
    return _Pile(add(left.tally, right.tally), left.runs + right.runs, left.sizes + right.sizes, rest)


def _indexed(folder: Path, number: int, pile: _Pile) -> tuple[np.ndarray, object]:
    """Write the list of runs, which is too long for the driver, and give their sizes."""
    pile = _flushed(folder, pile)
    with replacing(folder / f"runs-{number}.json") as partial:
        partial.write_text(json.dumps(pile.runs))
    return pile.sizes + np.zeros(BUCKETS, np.int64), pile.tally


def _read(part: Part, folder: Path, sources: int, condense: Condense) -> tuple[Part, pa.RecordBatch]:
    files: dict[str, pa.Buffer] = {}
    slices = []
    for number in range(sources):
        for name, offset in json.loads((folder / f"runs-{number}.json").read_text()):
            if name not in files:
                with pa.memory_map(str(folder / name)) as file:
                    files[name] = file.read_buffer()
            run = pa.ipc.open_stream(files[name].slice(offset)).read_next_batch()
            first, stop = np.searchsorted(run["bucket"].to_numpy(), np.array(part[1:], np.int32))
            slices.append(run.slice(first, stop - first))
    return part, condense(pa.concat_batches(slices))


def exchange(
    sources: Sequence[Shards[tuple[pa.RecordBatch, T]]],
    condense: Condense,
    scratch: Path,
    on_device: bool = True,
) -> tuple[Shards[tuple[Part, pa.RecordBatch]], T]:
    """Regroup condensed batches by their int32 "bucket", into shards of neighbouring buckets.

    Each batch comes with a tally, and the sum of those is given too, so that counting takes no second
    pass.
    """
    identity = (
        token([shards.token for shards in sources], condense) if sources[0].engine.journal else uuid4().hex
    )
    folder = scratch / f"exchange-{identity}"
    combine = partial(_piled, folder, condense)
    sizes, tally = reduce(
        add,
        (
            shards.fold_into(partial(_indexed, folder, number), combine, _pile)
            for number, shards in enumerate(sources)
        ),
    )
    part = np.cumsum(sizes) // min(PART_BYTES, max(sizes.sum() // 4, LEAST_PART_BYTES))
    firsts = np.flatnonzero(sizes)[np.unique(part[sizes > 0], return_index=True)[1]].tolist()
    parts = [Part(i, *ends) for i, ends in enumerate(pairwise([*firsts, BUCKETS]))]
    shards = Shards.over(parts, sources[0].engine, identity, on_device)
    return shards.map(_read, folder, len(sources), condense), cast(T, tally)
