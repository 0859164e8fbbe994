"""A user's own Dask or CuPy array as shards, which stay where the array is."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from gpujobs.compute.arrays import Array, Backend, current_backend, on_gpu, to_device, to_host
from gpujobs.compute.columns import Features
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.shards import Shards
from gpujobs.errors import InputError


def is_dask(X: object) -> bool:
    """Return whether a value is a Dask array or frame, without importing Dask."""
    return hasattr(X, "__dask_graph__")


def row_chunked(X: Array) -> Array:
    """Return a Dask array or frame as an array that is chunked by rows alone, in known sizes."""
    if hasattr(X, "to_dask_array"):
        X = X.to_dask_array(lengths=True)
    if X.ndim != 2:
        raise InputError(f"X needs rows and columns, and its shape is {X.shape}.")
    return (X.copy().compute_chunk_sizes() if np.isnan(X.shape).any() else X).rechunk({1: -1})


def _chunk(start: int, rows: Array) -> tuple[int, Array]:
    return start, rows


def _computed(chunk: Array) -> tuple[int, Array]:
    return chunk.compute(scheduler="sync")


def _checked(chunk: tuple[int, Array], check: Callable[[Array], Array]) -> Features:
    start, rows = chunk
    if on_gpu(rows):
        if current_backend() == "cuda":
            rows = to_device(rows)
        else:
            rows = to_host(rows)
    return Features(key=np.arange(start, start + rows.shape[0], dtype=np.uint64), X=check(rows))


def dask_shards(X: Array, check: Callable[[Array], Array]) -> Shards[Features]:
    """Return each chunk as a shard.

    With a client they are kept on its workers; without, each pass computes them again. Chunks of CuPy stay on
    their GPUs.
    """
    from dask import delayed
    from distributed import default_client

    from gpujobs.compute.engines.dask_engine import DaskEngine
    from gpujobs.compute.engines.roster import tag_gpu_workers, workers_with

    starts = np.cumsum([0, *X.chunks[0]]).tolist()
    blocks = X.to_delayed().ravel()
    chunks = [delayed(_chunk)(starts[number], blocks[number]) for number in np.flatnonzero(X.chunks[0])]
    backend: Backend = "cuda" if on_gpu(X._meta) else "numba"
    try:
        client = default_client()
    except ValueError:
        local = LocalEngine(backend, device=X._meta.device.id if backend == "cuda" else None)
        return Shards.over(chunks, local, "").near_device().map(_computed).map(_checked, check)
    tag_gpu_workers(client)
    if backend == "cuda" and not workers_with(client, "GPU"):
        warnings.warn(
            "X is on GPUs, but no worker is dask-cuda's or has the resource GPU. Fitting on CPUs.",
            stacklevel=2,
        )
        backend = "numba"
    engine = DaskEngine(client, ComputeSettings(), backend)
    return Shards.over(chunks, engine, "").near_device().map(_checked, check).persist()


def device_shards(X: Array, weight: Array | None) -> Shards[Features]:
    """Return a CuPy array as one shard, without copying it."""
    rows = Features(key=np.arange(X.shape[0], dtype=np.uint64), X=X)
    if weight is not None:
        rows["weight"] = weight
    return Shards.over([rows], LocalEngine("cuda", threads=1, device=X.device.id), "").near_device()


def frame_header(X: object) -> pd.DataFrame | None:
    """Return a pandas frame with the columns of any library's frame, and no rows. An array has none."""
    names = getattr(X, "column_names", None) or getattr(X, "columns", None)
    if names is None:
        return None
    return pd.DataFrame(columns=list(names))
