"""Shards: blocks of rows that stay where they are, while functions go to them.

A shard is a dict of columns of equal length. "X" holds the features, on the device; "key" is each
row's identity, on the host. A value that is itself a dict describes the shard as a whole.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa

from gpujobs import progress
from gpujobs.compute.arrays import take_rows, to_device, to_host
from gpujobs.compute.engines.engine import Engine, LocalEngine
from gpujobs.compute.engines.journal import token

Shard = dict[str, Any]
Step = tuple[Callable[..., Any], tuple[Any, ...]]

ARRAY_SHARD_ROWS = 1 << 15  # never a function of the thread count, so that sums round the same way
DEVICE_COLUMNS = ("X", "kwh", "weight", "cluster")


@dataclass(frozen=True)
class Shards:
    engine: Engine
    sources: Sequence[Any]
    steps: tuple[Step, ...] = ()
    identity: str = ""  # of the sources, for checkpoints

    @classmethod
    def of(cls, columns: Shard, engine: Engine | None = None, rows: int = ARRAY_SHARD_ROWS) -> "Shards":
        """Cut host arrays into shards. A row's identity is its position, unless "key" is given."""
        count = len(next(iter(columns.values())))
        columns = {"key": np.arange(count, dtype=np.uint64), **columns}
        blocks = [
            {name: column[start : start + rows] for name, column in columns.items()}
            for start in range(0, count, rows)
        ]
        engine = engine or LocalEngine()
        shards = cls(engine, blocks, identity=token(columns, rows) if engine.journal else "")
        if isinstance(engine, LocalEngine) and engine.form != "cuda":
            return shards
        return shards.map(upload).keep()

    def map(self, function: Callable[..., Shard], *args: Any) -> "Shards":
        """Shards that are `function(shard, *args)`, computed afresh on each pass until kept."""
        return replace(self, steps=(*self.steps, (function, args)))

    def keep(self) -> "Shards":
        """Compute the shards once and hold them, if memory allows."""
        if not self.steps:
            return self
        held = self.engine.hold(partial(_through, self.steps), self.sources)
        return self if held is None else Shards(self.engine, held, identity=self.token)

    def call(self, function: Callable[..., Any], *args: Any) -> Callable[[Any], Any]:
        """What takes one of the sources to `function(shard, *args)`."""
        return partial(_through, (*self.steps, (function, args)))

    def each(self, function: Callable[..., Any], *args: Any) -> Iterator[Any]:
        """Yield `function(shard, *args)` in order. It always runs, so it may write files."""
        for done, result in enumerate(self.engine.run(self.call(function, *args), self.sources), 1):
            progress.advance(done, len(self.sources), "shards")
            yield result

    def fold(self, combine: Callable[[Any, Any], Any], function: Callable[..., Any], *args: Any) -> Any:
        """Combine each shard's small host result, in the shards' order."""
        return self.remember((combine, function, args), lambda: reduce(combine, self.each(function, *args)))

    def total(self, function: Callable[..., Any], *args: Any) -> Any:
        """Add up numbers, arrays, or tuples and dicts of them. Lists are joined."""
        return self.fold(add, function, *args)

    def gather(self, function: Callable[..., Shard], *args: Any) -> Shard:
        """Join on the driver the rows that `function` picks. The caller bounds their number."""
        return join(self.map(function, *args).total(_listed_on_host))

    def remember(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        return self.engine.remember((self.token, *key), compute)

    @cached_property
    def n_rows(self) -> int:
        return int(self.total(row_count))

    @cached_property
    def token(self) -> str:
        return token(self.identity, self.steps) if self.engine.journal else ""


def _through(steps: tuple[Step, ...], value: Any) -> Any:
    for function, args in steps:
        value = function(value, *args)
    return value


def add(left: Any, right: Any) -> Any:
    if isinstance(left, tuple):
        return tuple(add(a, b) for a, b in zip(left, right, strict=True))
    if isinstance(left, dict):
        return {**left, **{name: add(left[name], b) if name in left else b for name, b in right.items()}}
    return left + right


def row_count(shard: Shard) -> int:
    return len(shard["key"])


def upload(shard: Shard) -> Shard:
    return {name: to_device(column) if name in DEVICE_COLUMNS else column for name, column in shard.items()}


def _listed_on_host(shard: Shard) -> list[Shard]:
    rows = {name: column for name, column in shard.items() if not isinstance(column, dict)}
    return [{name: _host_column(column) for name, column in rows.items()}]


def _host_column(column: Any) -> Any:
    if isinstance(column, pa.DictionaryArray):
        return column.dictionary_decode()  # or the whole dictionary would travel with a few rows
    return column if isinstance(column, pa.Array) else to_host(column)


def take(shard: Shard, rows: np.ndarray, columns: Iterable[str] | None = None) -> Shard:
    """The rows at the given host positions, of all columns or of those named that exist."""
    names = shard if columns is None else [name for name in columns if name in shard]
    return {name: _take_column(shard[name], rows) for name in names}


def _take_column(column: Any, rows: np.ndarray) -> Any:
    if isinstance(column, dict):
        return column
    return column.take(rows) if isinstance(column, pa.Array) else take_rows(column, rows)


def where(shard: Shard, wanted: np.ndarray) -> Shard:
    return shard if wanted.all() else take(shard, np.flatnonzero(wanted))


def join(shards: Sequence[Shard]) -> Shard:
    return {
        name: (pa.concat_arrays if isinstance(column, pa.Array) else np.concatenate)(
            [s[name] for s in shards]
        )
        for name, column in shards[0].items()
    }
