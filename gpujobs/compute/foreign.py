"""A user's own Dask or CuPy array as shards, which stay where the array is."""

from collections.abc import Callable
from uuid import uuid4

import numpy as np

from gpujobs.compute.arrays import Array, on_gpu, to_host
from gpujobs.compute.columns import Features
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.shards import Shards
from gpujobs.errors import InputError


def is_dask(X: object) -> bool:
    """Say whether a value is a Dask array or frame, without importing Dask."""
    return hasattr(X, "__dask_graph__")


def row_chunked(X: Array) -> Array:
    """Give a Dask array or frame as an array that is chunked by rows alone, in known sizes."""
    X = X.to_dask_array(lengths=True) if hasattr(X, "to_dask_array") else X
    if X.ndim != 2:
        raise InputError(f"X needs rows and columns, and its shape is {X.shape}.")
    return (X.copy().compute_chunk_sizes() if np.isnan(X.shape).any() else X).rechunk({1: -1})


def _block(number: int, source: Array, starts: np.ndarray, check: Callable[[Array], Array]) -> Features:
    if isinstance(source, str):
        from distributed import get_client

        rows = get_client().get_dataset(source).blocks[number].compute()
    else:
        rows = source.blocks[number].compute(scheduler="sync")
    rows = to_host(rows) if on_gpu(rows) else rows
    return Features(key=np.arange(starts[number], starts[number + 1], dtype=np.uint64), X=check(rows))


def dask_shards(X: Array, check: Callable[[Array], Array]) -> Shards[Features]:
    """Give each chunk as a shard. With a client they are kept on its workers; without, each pass computes
    them again."""
    from distributed import default_client

    from gpujobs.compute.engines.dask_engine import DaskEngine

    starts, numbers = np.cumsum([0, *X.chunks[0]]), np.flatnonzero(X.chunks[0]).tolist()
    try:
        client = default_client()
    except ValueError:
        return Shards.over(numbers, LocalEngine(), "").map(_block, X, starts, check)
    # Published, so that a worker can ask for chunks that the user has persisted.
    client.publish_dataset(X, name=(name := f"gpujobs-{uuid4().hex}"))
    engine = DaskEngine(client, ComputeSettings(), "numba")
    engine.published.append(name)
    return Shards.over(numbers, engine, "").map(_block, name, starts, check).keep()


def device_shards(X: Array, weight: Array | None) -> Shards[Features]:
    """Give a CuPy array as one shard, without copying it."""
    rows = Features(key=np.arange(X.shape[0], dtype=np.uint64), X=X)
    return Shards.over(
        [rows if weight is None else rows | {"weight": weight}], LocalEngine("cuda", threads=1), ""
    )
