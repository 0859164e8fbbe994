"""The kept shards of one worker: on its GPU, in its memory or on its disk.

Dask's own spilling does not suit passes. It evicts what was used longest ago, which is what the next pass
needs first; it writes a shard out again whenever it is used; and it counts an array that two shards share
twice. Here the newest set of shards stays, the rest moves down once, and each array counts once.
"""

import math
import os
import pickle
import tempfile
import threading
import weakref
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from gpujobs.compute.arrays import on_gpu, to_device, to_host

DEVICE, HOST = 0, 1
Place = tuple[str, int]  # a kept set's name, and a shard's number


class Held(NamedTuple):
    """What a shelf holds: shards, then bytes."""

    shards: int
    device: int
    host: int
    disk: int


class _File:
    def __init__(self, shard: Any, folder: str) -> None:
        handle, self.path = tempfile.mkstemp(prefix="shard-", dir=folder)
        weakref.finalize(self, Path(self.path).unlink, missing_ok=True)
        with os.fdopen(handle, "wb") as stream:
            pickle.dump(shard, stream, protocol=5)
            self.size = stream.tell()

    def load(self) -> Any:
        with open(self.path, "rb") as stream:
            return pickle.load(stream)


class _Entry(NamedTuple):
    shard: Any  # or a _File
    lowered: tuple[str, ...] = ()  # the columns that belong on the device, and are not there


def _arrays(shard: Any) -> dict[int, tuple[int, int]]:
    """Each array's tier and size, by its identity."""
    columns = shard.values() if isinstance(shard, dict) else ()
    return {id(c): (DEVICE if on_gpu(c) else HOST, c.nbytes) for c in columns if hasattr(c, "nbytes")}


class Shelf:
    """Without a folder, a shard that memory has no room for is dropped, and made again when it is needed."""

    def __init__(self, host_bytes: float, device_bytes: float = math.inf, folder: str | None = None) -> None:
        self.limits, self.folder = (device_bytes, host_bytes), folder
        self._used = [0, 0]
        self._users: Counter[int] = Counter()  # of each array
        self._sets: dict[str, dict[int, _Entry]] = {}  # from the oldest
        self._in_memory: dict[str, dict[int, None]] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[object, ...]:
        return Shelf, (self.limits[HOST], self.limits[DEVICE], self.folder)  # a copy starts empty

    def retain(self, names: Sequence[str]) -> None:
        """Keep these sets, which are given from the oldest, and forget all others."""
        with self._lock:
            for name in self._sets.keys() - names:
                self.narrow(name, [])
            self._sets = {name: self._sets.get(name, {}) for name in names}
            self._in_memory = {name: self._in_memory.get(name, {}) for name in names}

    def narrow(self, name: str, ranges: Sequence[range]) -> None:
        """Forget the shards of a set that lie outside these ranges."""
        with self._lock:
            for number in [n for n in self._sets.get(name, ()) if not any(n in own for own in ranges)]:
                self._remove(name, number)

    def get(self, name: str, number: int) -> Any:
        """Give a shard on its own device, or None. One that had moved down moves back if there is room."""
        if (entry := self._sets.get(name, {}).get(number)) is None:
            return None
        if not entry.lowered and not isinstance(entry.shard, _File):
            return entry.shard
        shard = entry.shard.load() if isinstance(entry.shard, _File) else entry.shard
        shard = {**shard, **{column: to_device(shard[column]) for column in entry.lowered}}
        with self._lock:
            more = [0, 0]
            for key, (tier, size) in _arrays(shard).items():
                more[tier] += size * (key not in self._users)
            if all(self._used[tier] + more[tier] <= self.limits[tier] for tier in (DEVICE, HOST)):
                self.put(name, number, shard)
        return shard

    def put(self, name: str, number: int, shard: Any) -> None:
        """Hold a shard of a retained set, at the cost of older sets if need be."""
        with self._lock:
            if name not in self._sets:
                return
            self._store(name, number, _Entry(shard))
            for tier in (DEVICE, HOST):
                for place in self._to_move(tier, name, number):
                    self._move_down(tier, *place)

    def held(self) -> Held:
        """Count the shards, and the bytes in each place."""
        with self._lock:
            entries = [entry.shard for own in self._sets.values() for entry in own.values()]
            on_disk = sum(file.size for file in entries if isinstance(file, _File))
            return Held(len(entries), self._used[DEVICE], self._used[HOST], on_disk)

    def _to_move(self, tier: int, name: str, number: int) -> Iterator[Place]:
        """While the tier is too full: shards of older sets whose going frees something, then the new one."""
        for older in takewhile(name.__ne__, self._sets):
            if self._used[tier] <= self.limits[tier]:
                return
            for other in list(self._in_memory[older]):
                arrays = _arrays(self._sets[older][other].shard).items()
                if any(own == tier and self._users[key] == 1 for key, (own, _) in arrays):
                    yield older, other
                    if self._used[tier] <= self.limits[tier]:
                        return
        if self._used[tier] > self.limits[tier] and number in self._in_memory[name]:
            yield name, number

    def _move_down(self, tier: int, name: str, number: int) -> None:
        shard, lowered = self._remove(name, number)
        if tier == DEVICE or self.folder:
            raised = tuple(column for column, values in shard.items() if on_gpu(values))
            shard = {**shard, **{column: to_host(shard[column]) for column in raised}}
            lower = _File(shard, self.folder) if self.folder and tier == HOST else shard
            self._store(name, number, _Entry(lower, lowered + raised))

    def _store(self, name: str, number: int, entry: _Entry) -> None:
        if number in self._sets[name]:
            self._remove(name, number)
        self._sets[name][number] = entry
        if not isinstance(entry.shard, _File):
            self._in_memory[name][number] = None
        for key, (tier, size) in _arrays(entry.shard).items():
            self._used[tier] += size * (key not in self._users)
            self._users[key] += 1

    def _remove(self, name: str, number: int) -> _Entry:
        entry = self._sets[name].pop(number)
        self._in_memory[name].pop(number, None)
        for key, (tier, size) in _arrays(entry.shard).items():
            self._users[key] -= 1
            if not self._users[key]:
                del self._users[key]
                self._used[tier] -= size
        return entry
