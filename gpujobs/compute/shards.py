"""Shards are blocks of rows that stay where they are, while functions go to them."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from pathlib import Path
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, cast
from uuid import uuid4

import numpy as np
import pyarrow as pa

from gpujobs.compute.arrays import current_backend, namespace, take_rows, to_device, to_host
from gpujobs.compute.columns import DEVICE_COLUMNS, Features, Keyed, Shard
from gpujobs.compute.engines.checkpoints import token
from gpujobs.compute.engines.engine import Call, Engine, LocalEngine
from gpujobs.compute.engines.passes import Combine, Kept, Plan, Step, combined, through
from gpujobs.compute.resident import resident

S = TypeVar("S", covariant=True)
T = TypeVar("T", bound=Shard)
R = TypeVar("R")
F = TypeVar("F")
P = ParamSpec("P")

ARRAY_SHARD_ROWS = 1 << 15  # never a function of the thread count, so that sums round the same way
MIN_GROUPS = MAX_GROUP_SHARDS = 32


@dataclass(frozen=True)
class Shards(Generic[S]):
    """Rows in blocks that stay where they are.

    A shard may be read as a series of blocks. Functions then get one block at a time, so that their arrays
    stay in the cache.
    """

    engine: Engine
    plan: Plan
    identity: str = ""  # of the sources and the kept steps, for checkpoints
    in_blocks: bool = False
    _count: list[int] = field(default_factory=list)  # of the rows, once a pass has seen them

    @staticmethod
    def over(items: Sequence[R], engine: Engine, identity: str) -> "Shards[R]":
        """Make a shard of each item, such as a place in a file, for `map` to read. There is at least one."""
        return Shards(engine, Plan(items), identity)

    @staticmethod
    def of(columns: T, engine: Engine | None = None, rows: int | None = None) -> "Shards[T]":
        """Cut arrays into shards. They are on the host, or on the GPU of this task."""
        arrays = cast(dict[str, np.ndarray], columns)
        count = len(arrays["key"])
        engine = engine or LocalEngine()
        rows = rows or engine.shard_rows(ARRAY_SHARD_ROWS)
        blocks = [
            cast(T, {name: column[start : start + rows] for name, column in arrays.items()})
            for start in range(0, count, rows)
        ]
        shards = Shards.over(blocks, engine, token(columns, rows) if engine.checkpoints else "")
        shards._count.append(count)
        in_place = isinstance(engine, LocalEngine) and engine.backend != "cuda"
        if in_place:
            return shards
        return shards.on_device().persist()

    @staticmethod
    def shared(rows: Features, engine: Engine | None = None) -> "Shards[Features]":
        """Cut host rows that other tasks use too, and that nobody changes. Each GPU gets only one copy."""
        if engine is None and current_backend() == "cuda":
            rows = rows | {"X": resident(rows["X"])}
        return Shards.of(rows, engine)

    def _then(self, function: Callable[..., R], *args: object) -> "Shards[R]":
        plan = self.plan._replace(steps=(*self.plan.steps, (function, args)))
        return Shards(self.engine, plan, self.identity)

    def map(self, function: Callable[Concatenate[S, P], R], *args: P.args, **_: P.kwargs) -> "Shards[R]":
        """Return the shards `function(shard, *args)`, which are computed afresh on each pass until kept."""
        if self.in_blocks:
            return self.blocks().read_blocks(_each_block, function, args)
        return self._then(function, *args)

    def map_columns(
        self, function: Callable[Concatenate[S, P], R], *args: P.args, **_: P.kwargs
    ) -> "Shards[R]":
        """Map by a function that only changes columns, so that the rows need not be counted again."""
        return replace(self.map(function, *args, **_), _count=self._count)

    def read_blocks(
        self, function: Callable[Concatenate[S, P], Iterable[R]], *args: P.args, **_: P.kwargs
    ) -> "Shards[R]":
        """Map by a function that yields each shard as one block or more."""
        return replace(cast(Shards[R], self._then(function, *args)), in_blocks=True)

    def blocks(self) -> "Shards[Iterable[S]]":
        """Return each shard as the series of its blocks, for a function that goes through them itself."""
        if self.in_blocks:
            return Shards(self.engine, self.plan, self.identity)
        return self._then(_listed)

    def grouped(self, size: int | None = None) -> "Shards[S]":
        """Return fewer shards, each with the blocks of `size` neighbours. Kept shards stay as they are."""
        items = self.plan.sources
        if self.plan.kept:
            return self
        size = size or int(np.clip(len(items) // MIN_GROUPS, 1, MAX_GROUP_SHARDS))
        groups = [items[first : first + size] for first in range(0, len(items), size)]
        plan = Plan(groups, on_device=self.plan.on_device)
        sources = Shards[Sequence[object]](self.engine, plan, f"{self.identity}/{size}")
        return sources.read_blocks(_chained, self.blocks().plan.steps)

    def whole(self) -> "Shards[S]":
        """Return the shards with their blocks joined."""
        if not self.in_blocks:
            return self
        return replace(self._then(_joined_blocks), _count=self._count)

    def near_device(self) -> "Shards[S]":
        """Have passes run on the GPU workers, if there are any. The rows stay in host memory."""
        if self.engine.backend != "cuda":
            return self
        return replace(self, plan=self.plan._replace(on_device=True))

    def on_device(self: "Shards[T]") -> "Shards[T]":
        """Move the columns that kernels read to the GPUs, if there are any. Keep the result to do so once."""
        if self.engine.backend != "cuda":
            return self
        return self.whole().near_device().map_columns(_upload)

    def kept_on_device(self: "Shards[T]") -> "Shards[T]":
        """Move kept shards to any GPUs, for many passes of array code. Other shards stay as they are."""
        if self.engine.backend == "cuda" and self.are_kept:
            return self.on_device().persist()
        return self

    def persist(self) -> "Shards[S]":
        """Have the next pass leave the shards on their workers, as far as memory allows."""
        if not self.plan.steps:
            return self
        plan = self.plan._replace(kept=Kept(self.whole().plan), steps=())
        return Shards(self.engine, plan, self.token, _count=self._count)

    def fold(
        self,
        combine: Callable[[R, R], R],
        function: Callable[Concatenate[S, P], R],
        *args: P.args,
        **_: P.kwargs,
    ) -> R:
        """Combine each block's small host result, in the shards' order. `combine` must be associative."""
        return self.fold_into(_unchanged, combine, function, *args, **_)

    def fold_into(
        self,
        finish: Callable[[R], F],
        combine: Callable[[R, R], R],
        function: Callable[Concatenate[S, P], R],
        *args: P.args,
        **_: P.kwargs,
    ) -> F:
        """Fold, and return `finish` of the result, which itself never reaches the driver."""
        saved = self.engine.checkpoints
        key = ""
        if saved:
            key = token(self.token, finish, combine, function, args)
        run = partial(self._pass, finish, combine, function, args, saved.folder / key if saved else None)
        value, rows = self.engine.remember((key,), run)
        self._count[:] = [rows]
        return value

    def sum(self, function: Callable[Concatenate[S, P], R], *args: P.args, **_: P.kwargs) -> R:
        """Add up numbers, arrays, or tuples and dicts of them. Lists are joined."""
        return self.fold(add, function, *args, **_)

    def sum_uncached(self, function: Callable[Concatenate[S, P], R], *args: P.args, **_: P.kwargs) -> R:
        """Add up over whole shards and never from a checkpoint, so that `function` may write results."""
        return self.whole()._pass(_unchanged, add, function, args, None)[0]

    def listed(self) -> list[S]:
        """Return the shards themselves, wherever their columns are. The caller bounds their size."""
        return self.sum_uncached(_listed)

    def gather(self, function: Callable[Concatenate[S, P], T], *args: P.args, **_: P.kwargs) -> T:
        """Bring to the driver the rows that `function` picks. The caller bounds their number."""
        return self.map(function, *args, **_).fold_into(join, _piled, _pile)

    def _pass(
        self,
        finish: Call,
        combine: Combine,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        checkpoints: Path | None,
    ) -> tuple[Any, int]:
        both = partial(_both, combine)
        results = self.map(_counted, function, args)
        if self.in_blocks:
            plan = results._then(combined, both).plan
        else:
            plan = results.plan
        return self.engine.fold(plan, both, partial(_finished, finish), checkpoints)

    def remember(self, key: tuple[object, ...], compute: Callable[[], R]) -> R:
        """Return `compute()`, from a checkpoint if one was saved for these shards and this key."""
        return self.engine.remember((self.token, *key), compute)

    @property
    def are_kept(self) -> bool:
        """Return whether a pass starts from kept shards, and so reads nothing."""
        return self.plan.kept is not None

    @property
    def n_rows(self) -> int:
        """Count the rows of all shards. After any other pass, that is free."""
        if not self._count:
            self.sum(_nothing)
        return self._count[0]

    @cached_property
    def token(self) -> str:
        """Return a hash of the sources and the steps, under which checkpoints are saved."""
        if not self.engine.checkpoints:
            return ""
        return token(self.identity, self.plan.steps)

    def scratch_name(self, *key: object) -> str:
        """Name the scratch files of some work on these shards, so that a resumed job finds them again."""
        if self.engine.checkpoints:
            return token(self.token, *key)
        return uuid4().hex


def _each_block(blocks: Iterable[object], function: Callable[..., R], args: tuple[Any, ...]) -> Iterator[R]:
    return (function(block, *args) for block in blocks)


def _chained(items: Sequence[object], steps: Sequence[Step]) -> Iterator[Any]:
    for item in items:
        yield from through(steps, item)


def _listed(shard: R) -> list[R]:
    return [shard]


def _joined_blocks(blocks: Iterable[Any]) -> Any:
    return join(list(blocks))


def _unchanged(value: R) -> R:
    return value


def _nothing(shard: object) -> None:
    return None


def _counted(shard: object, function: Callable[..., Any], args: tuple[Any, ...]) -> tuple[Any, int]:
    return function(shard, *args), len(shard.get("key", ())) if isinstance(shard, dict) else 0


def _both(combine: Combine, left: tuple[Any, int], right: tuple[Any, int]) -> tuple[Any, int]:
    return combine(left[0], right[0]), left[1] + right[1]


def _finished(finish: Call, result: tuple[Any, int]) -> tuple[Any, int]:
    return finish(result[0]), result[1]


def _pile(shard: T) -> list[T]:
    return [download(shard)]


def _piled(left: list[T], right: list[T]) -> list[T]:
    if len(left) + len(right) < 64:
        return left + right
    return [join(left + right)]


def add(left: Any, right: Any) -> Any:
    """Add two results: numbers, arrays, or tuples and dicts of them. Lists are joined."""
    if left is None or right is None:
        return left if right is None else right
    if isinstance(left, tuple):
        sums = [add(a, b) for a, b in zip(left, right, strict=True)]
        if hasattr(left, "_fields"):
            return type(left)(*sums)
        return tuple(sums)
    if isinstance(left, dict):
        return {**left, **{name: add(left[name], b) if name in left else b for name, b in right.items()}}
    return left + right


def row_count(shard: Keyed) -> int:
    """Count the rows of one shard."""
    return len(shard["key"])


def _upload(shard: T) -> T:
    return cast(
        T,
        {
            name: to_device(cast(np.ndarray, column)) if name in DEVICE_COLUMNS else column
            for name, column in shard.items()
        },
    )


def download(shard: T) -> T:
    """Bring all of a shard's columns to the host."""
    return cast(T, {name: _host_column(column) for name, column in shard.items()})


def _host_column(column: Any) -> Any:
    if isinstance(column, dict):
        return column
    if isinstance(column, pa.DictionaryArray):
        return column.dictionary_decode()  # or the whole dictionary would travel with a few rows
    if isinstance(column, pa.Array):
        return column
    return to_host(column)


def take(shard: T, rows: np.ndarray) -> T:
    """Return the rows at these host positions."""
    return cast(T, {name: _take_column(column, rows) for name, column in shard.items()})


def _take_column(column: Any, rows: np.ndarray) -> Any:
    if isinstance(column, dict):
        return column
    if isinstance(column, pa.Array):
        return column.take(rows)
    return take_rows(column, rows)


def where(shard: T, wanted: np.ndarray) -> T:
    """Return the rows for which `wanted` is true."""
    if wanted.all():
        return shard
    return take(shard, np.flatnonzero(wanted))


def join(shards: Sequence[T]) -> T:
    """Put the rows of shards one after another. The rows that they have lost are added up."""
    if len(shards) == 1:
        return shards[0]
    return cast(T, {name: _joined([shard[name] for shard in shards]) for name in shards[0]})


def _joined(columns: list[Any]) -> Any:
    if isinstance(columns[0], dict):
        return {**columns[0], "dropped": reduce(add, (about["dropped"] for about in columns))}
    if isinstance(columns[0], pa.Array):
        return pa.concat_arrays(columns)
    return namespace(columns[0]).concat(columns)


def numbered(X: np.ndarray) -> Features:
    """Give the rows of an array their positions as keys."""
    return Features(key=np.arange(len(X), dtype=np.uint64), X=X)


@dataclass(frozen=True)
class Extent:
    """The least and the greatest of some numbers. Adding two gives the extent of both."""

    low: float = math.inf
    high: float = -math.inf

    @classmethod
    def of(cls, values: np.ndarray) -> "Extent":
        """Return the extent of host values, which is empty if there are none."""
        if len(values):
            return cls(values.min().item(), values.max().item())
        return cls()

    def __add__(self, other: "Extent") -> "Extent":
        return Extent(min(self.low, other.low), max(self.high, other.high))

    def __bool__(self) -> bool:
        return self.low <= self.high
