"""The distinct MCIs of all rows, sorted by the workers into scratch files and searched there."""

from itertools import groupby, pairwise
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from gpujobs.compute.sampling import sample
from gpujobs.compute.shards import Shards
from gpujobs.pricing.marginal_cost import Cost
from gpujobs.storage.shuffle.exchange import BUCKETS, BucketRange, exchange
from gpujobs.system import replacing

SPLITTER_ROWS = 200_000
OPEN_PIECES = 16


class _Piece(NamedTuple):
    family: int
    file: str  # [MCI or energy, value]
    size: int
    least: float


class SortedCosts:
    """One family's distinct MCIs in order, each with its energy. It is searched as an array would be."""

    def __init__(self, pieces: list[_Piece]) -> None:
        self._files = [piece.file for piece in pieces]
        self._least = np.array([piece.least for piece in pieces])
        self._starts = np.cumsum([0, *(piece.size for piece in pieces)])
        self._open: dict[int, np.ndarray] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_open": {}}

    def close(self) -> None:
        """Let go of the mapped files, which Windows could not otherwise delete."""
        self._open.clear()

    def _piece(self, number: int) -> np.ndarray:
        if number not in self._open:
            if len(self._open) >= OPEN_PIECES:
                del self._open[next(iter(self._open))]
            self._open[number] = np.asarray(np.load(self._files[number], mmap_mode="r"))
        return self._open[number]

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, position: int) -> float:
        position %= len(self)
        number = int(self._starts.searchsorted(position, "right")) - 1
        return float(self._piece(number)[0, position - self._starts[number]])

    def searchsorted(self, value: float, side: Literal["left", "right"]) -> int:
        """Count the MCIs below a value, or with side "right" those up to it."""
        number = max(int(self._least.searchsorted(value, "right")) - 1, 0)
        return int(self._starts[number] + self._piece(number)[0].searchsorted(value, side))

    def between(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Read the MCIs and the energies at these positions."""
        numbers = range(self._starts.searchsorted(start, "right") - 1, self._starts.searchsorted(stop))
        parts = [self._piece(n)[:, max(start - self._starts[n], 0) : stop - self._starts[n]] for n in numbers]
        mci, energy = np.hstack(parts)
        return mci, energy


def _condensed(batch: pa.RecordBatch) -> pa.RecordBatch:
    bucket, mci, energy = (batch[name].to_numpy() for name in ("bucket", "mci", "energy"))
    order = np.argsort(mci, kind="stable")
    order = order[np.argsort(bucket[order].astype(np.uint16), kind="stable")]
    bucket = bucket[order]
    mci = mci[order]
    firsts = np.flatnonzero((np.diff(mci, prepend=-np.inf) != 0) | (np.diff(bucket, prepend=-1) != 0))
    return pa.record_batch(
        {"bucket": bucket[firsts], "mci": mci[firsts], "energy": np.add.reduceat(energy[order], firsts)}
    )


def _bucketed(shard: Cost, splitters: np.ndarray) -> tuple[pa.RecordBatch, None]:
    bucket = shard["family"].astype(np.int32) * (len(splitters) + 1) + np.searchsorted(
        splitters, shard["mci"]
    )
    batch = pa.record_batch(
        {"bucket": bucket.astype(np.int32), "mci": shard["mci"], "energy": shard["energy"]}
    )
    return batch, None


def _write_pieces(source: tuple[BucketRange, pa.RecordBatch], per_family: int, folder: Path) -> list[_Piece]:
    part, batch = source
    family = batch["bucket"].to_numpy() // per_family
    pieces = []
    values = np.stack([batch["mci"].to_numpy(), batch["energy"].to_numpy()])
    for start, stop in pairwise([*np.flatnonzero(np.diff(family, prepend=-1)), len(family)]):
        file = folder / f"{part.number}-{family[start]}.npy"
        with replacing(file) as partial, partial.open("wb") as stream:
            np.save(stream, np.ascontiguousarray(values[:, start:stop]))
        pieces.append(_Piece(int(family[start]), str(file), int(stop - start), float(values[0, start])))
    return pieces


def sort_costs(costs: Shards[Cost], families: int, scratch: Path) -> dict[int, SortedCosts]:
    """Sort the MCIs within each family that has rows. No row passes through the driver but a sample."""
    per_family = BUCKETS // families
    some = np.sort(sample(costs, SPLITTER_ROWS, 0)["mci"])
    splitters = some[np.arange(1, per_family) * len(some) // per_family]
    parts, _ = exchange([costs.map(_bucketed, splitters).grouped()], _condensed, scratch)
    pieces = parts.sum(_write_pieces, per_family, scratch / f"costs-{parts.identity}")
    return {
        family: SortedCosts(list(family_pieces))
        for family, family_pieces in groupby(pieces, lambda piece: piece.family)
    }
