"""Shards are blocks of rows that stay where they are, while functions go to them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, cast

import numpy as np
import pyarrow as pa

from gpujobs import progress
from gpujobs.compute.arrays import take_rows, to_device, to_host
from gpujobs.compute.columns import DEVICE_COLUMNS, Features, Keyed, Shard
from gpujobs.compute.engines.engine import Engine, LocalEngine
from gpujobs.compute.engines.journal import token

Step = tuple[Callable[..., Any], tuple[Any, ...]]

S = TypeVar("S", covariant=True)
T = TypeVar("T", bound=Shard)
R = TypeVar("R")
P = ParamSpec("P")

ARRAY_SHARD_ROWS = 1 << 15  # never a function of the thread count, so that sums round the same way


@dataclass(frozen=True)
class Shards(Generic[S]):
    engine: Engine
    sources: Sequence[Any]
    steps: tuple[Step, ...] = ()
    identity: str = ""  # of the sources, for checkpoints

    @classmethod
    def of(cls, columns: T, engine: Engine | None = None, rows: int = ARRAY_SHARD_ROWS) -> "Shards[T]":
        """Cut host arrays into shards."""
        arrays = cast(dict[str, np.ndarray], columns)
        count = len(arrays["key"])
        blocks = [
            {name: column[start : start + rows] for name, column in arrays.items()}
            for start in range(0, count, rows)
        ]
        engine = engine or LocalEngine()
        shards = Shards[T](engine, blocks, identity=token(columns, rows) if engine.journal else "")
        if isinstance(engine, LocalEngine) and engine.form != "cuda":
            return shards
        return shards.map(upload).keep()

    def map(self, function: Callable[Concatenate[S, P], R], *args: P.args, **_: P.kwargs) -> "Shards[R]":
        """Give the shards `function(shard, *args)`, which are computed afresh on each pass until kept."""
        return Shards(self.engine, self.sources, (*self.steps, (function, args)), self.identity)

    def keep(self) -> "Shards[S]":
        """Compute the shards once and hold them, if memory allows."""
        if not self.steps:
            return self
        held = self.engine.hold(partial(_through, self.steps), self.sources)
        return self if held is None else Shards(self.engine, held, identity=self.token)

    def call(self, function: Callable[..., Any], *args: Any) -> Callable[[Any], Any]:
        """Give the function that takes one of the sources to `function(shard, *args)`."""
        return partial(_through, (*self.steps, (function, args)))

    def each(self, function: Callable[Concatenate[S, P], R], *args: P.args, **_: P.kwargs) -> Iterator[R]:
        """Yield `function(shard, *args)` in order. It always runs, so it may write files."""
        for done, result in enumerate(self.engine.run(self.call(function, *args), self.sources), 1):
            progress.advance(done, len(self.sources), "shards")
            yield result

    def fold(
        self,
        combine: Callable[[R, R], R],
        function: Callable[Concatenate[S, P], R],
        *args: P.args,
        **_: P.kwargs,
    ) -> R:
        """Combine each shard's small host result, in the shards' order."""
        return self.remember(
            (combine, function, args), lambda: reduce(combine, self.each(function, *args, **_))
        )

    def total(self, function: Callable[Concatenate[S, P], R], *args: P.args, **_: P.kwargs) -> R:
        """Add up numbers, arrays, or tuples and dicts of them. Lists are joined."""
        return self.fold(add, function, *args, **_)

    def gather(self, function: Callable[Concatenate[S, P], T], *args: P.args, **_: P.kwargs) -> T:
        """Join on the driver the rows that `function` picks. The caller bounds their number."""
        return join(self.map(function, *args, **_).total(_listed_on_host))

    def remember(self, key: tuple[object, ...], compute: Callable[[], R]) -> R:
        """Give `compute()`, from a checkpoint if one was saved for these shards and this key."""
        return self.engine.remember((self.token, *key), compute)

    @cached_property
    def n_rows(self) -> int:
        """Count the rows of all shards."""
        return int(cast(Shards[Keyed], self).total(row_count))

    @cached_property
    def token(self) -> str:
        """Give a hash of the sources and the steps, under which checkpoints are saved."""
        return token(self.identity, self.steps) if self.engine.journal else ""


def _through(steps: tuple[Step, ...], value: Any) -> Any:
    for function, args in steps:
        value = function(value, *args)
    return value


def add(left: Any, right: Any) -> Any:
    """Add two results: numbers, arrays, or tuples and dicts of them. Lists are joined."""
    if isinstance(left, tuple):
        return tuple(add(a, b) for a, b in zip(left, right, strict=True))
    if isinstance(left, dict):
        return {**left, **{name: add(left[name], b) if name in left else b for name, b in right.items()}}
    return left + right


def row_count(shard: Keyed) -> int:
    """Count the rows of one shard."""
    return len(shard["key"])


def upload(shard: T) -> T:
    """Move the columns that kernels read to where this thread's kernels run."""
    return cast(
        T,
        {
            name: to_device(cast(np.ndarray, column)) if name in DEVICE_COLUMNS else column
            for name, column in shard.items()
        },
    )


def _listed_on_host(shard: T) -> list[T]:
    return [cast(T, {name: _host_column(column) for name, column in shard.items()})]


def _host_column(column: Any) -> Any:
    if isinstance(column, dict):
        return column
    if isinstance(column, pa.DictionaryArray):
        return column.dictionary_decode()  # or the whole dictionary would travel with a few rows
    return column if isinstance(column, pa.Array) else to_host(column)


def take(shard: T, rows: np.ndarray) -> T:
    """Give the rows at these host positions."""
    return cast(T, {name: _take_column(column, rows) for name, column in shard.items()})


def _take_column(column: Any, rows: np.ndarray) -> Any:
    if isinstance(column, dict):
        return column
    return column.take(rows) if isinstance(column, pa.Array) else take_rows(column, rows)


def where(shard: T, wanted: np.ndarray) -> T:
    """Give the rows for which `wanted` is true."""
    return shard if wanted.all() else take(shard, np.flatnonzero(wanted))


def join(shards: Sequence[T]) -> T:
    """Put the rows of host shards one after another."""
    return cast(T, {name: _joined([shard[name] for shard in shards]) for name in shards[0]})


def _joined(columns: list[Any]) -> Any:
    if isinstance(columns[0], dict):
        return columns[0]
    return (pa.concat_arrays if isinstance(columns[0], pa.Array) else np.concatenate)(columns)


def numbered(X: np.ndarray) -> Features:
    """Give the rows of an array their positions as keys."""
    return Features(key=np.arange(len(X), dtype=np.uint64), X=X)
