"""What a scan keeps of each row, in scratch files, for the light passes that need its totals first."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar, cast

import pyarrow as pa

from gpujobs.compute.shards import Shards, add, download, join
from gpujobs.storage.columns import About, OfMeters
from gpujobs.storage.shuffle.scratch import read_scratch_batch, write_scratch_batch

S = TypeVar("S")
M = TypeVar("M", bound=OfMeters)
T = TypeVar("T")
P = ParamSpec("P")


def spool(
    shards: Shards[S],
    scratch: Path,
    split: Callable[Concatenate[S, P], tuple[M, T]],
    *args: P.args,
    **_: P.kwargs,
) -> tuple[Shards[M], T]:
    """Scan once. `split` turns each block into columns of one value per row, and a result to add up.

    Return those columns as host shards, and the sum. A resumed job does not scan a finished range again.
    """
    name = shards.scratch_name(split, args)
    folder = scratch / f"spool-{name}"
    parts, total = shards.blocks().sum(_write, folder, split, args)
    return Shards.over(parts, shards.engine, name).map(_read, folder), cast(T, total)


def _write(
    blocks: Iterable[S], folder: Path, split: Callable[..., tuple[M, T]], args: tuple[object, ...]
) -> tuple[list[int], T | None]:
    kept = []
    total = None
    for block in blocks:
        rows, result = split(block, *args)
        kept.append(download(rows))
        total = add(total, result)
    columns = dict(join(kept))
    part = cast(About, columns.pop("about"))["part"]
    write_scratch_batch(folder, str(part), pa.record_batch(columns))
    return [part], total


def _read(part: int, folder: Path) -> M:  # type: ignore[type-var]
    batch = read_scratch_batch(folder / str(part))
    columns = {
        name: column if name == "meter" else column.to_numpy(zero_copy_only=False)
        for name, column in zip(batch.column_names, batch.columns, strict=True)
    }
    return cast(M, {**columns, "about": About(part=part, dropped={})})
