"""cuML's k-means and PCA: on one GPU inside a task, or across the GPU workers.

cuML adds in float32 and needs a copy of a GPU's rows. Where all rows would be too many for either, it gets
every n-th. Only centres and components are taken from it, since its predict and transform tasks may run on
any worker. If it fails, the caller's own float64 passes do the work.
"""

import math
from collections import Counter
from functools import partial
from importlib import import_module
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple, cast
from uuid import uuid4

import numpy as np

from gpujobs.compute.arrays import Array, contiguous, device_bytes, namespace, to_device, to_host
from gpujobs.compute.columns import Features, features
from gpujobs.compute.engines.engine import Engine, LocalEngine
from gpujobs.compute.engines.tasks import run_task
from gpujobs.compute.probe import is_installed, working_gpus
from gpujobs.compute.shards import Shards, row_count

if TYPE_CHECKING:
    from gpujobs.compute.engines.dask_engine import DaskEngine

# Rows in one float32 sum on one GPU. A centre is off by 0.02% at this, by 1% at 4 million and by 7% at 10.
MAX_SUMMED_ROWS = 1_000_000
COPY_SHARE = 0.25  # of a GPU's memory, for cuML's copies; the shards lie there too
BUILT_IN = "float64 kernels"


class Attempt(NamedTuple):
    values: list[Any] | None  # cuML's fitted attributes, if it ran
    path: str  # what ran, and why, for metrics.json
    summed_rows: int = 0  # the most that one of its sums took
    failed: bool = False  # whether cuML raised an error


class _Call(NamedTuple):
    name: str
    options: dict[str, Any]
    wanted: tuple[str, ...]
    width: int
    copies: int  # of the rows, that the fit makes
    summed_share: float  # of a GPU's rows, that go into one sum


def kmeans_options(centres: np.ndarray, max_iter: int, min_shift: float) -> dict[str, Any]:
    """Return the arguments of cuML's KMeans for one run from these centres."""
    # cuML's tolerance is absolute, as ours is here, and may not be 0.
    tol = max(float(min_shift), 1e-30)
    return {"n_clusters": len(centres), "init": centres, "n_init": 1, "max_iter": max_iter, "tol": tol}


def pca_options(width: int) -> dict[str, Any]:
    """Return the arguments of cuML's PCA for all components."""
    return {"n_components": width, "svd_solver": "full"}


def estimator_class(path: str) -> Any:
    """Import a class by its dotted path."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def _attributes(model: Any, wanted: tuple[str, ...]) -> list[Any]:
    values = [getattr(model, name) for name in wanted]
    return [value if isinstance(value, int) else to_host(value) for value in values]


def kmeans(
    data: Shards[Features], centres: np.ndarray, max_iter: int, min_shift: float, largest_share: float
) -> Attempt:
    """Try Lloyd's iterations in cuML, for the centres and the number of iterations."""
    if data.engine.backend != "cuda" or data.n_rows < len(centres) or max_iter < 1:
        return Attempt(None, BUILT_IN)
    options = kmeans_options(centres.astype(np.float32), max_iter, min_shift)
    wanted = "cluster_centers_", "n_iter_"
    return _fit(data, _Call("cluster.KMeans", options, wanted, centres.shape[1], 1, largest_share))


def pca(data: Shards[Features], width: int) -> Attempt:
    """Try cuML's PCA, for the mean, the components and their variances."""
    if data.engine.backend != "cuda" or data.n_rows <= width:
        return Attempt(None, BUILT_IN)
    wanted = "mean_", "components_", "explained_variance_"
    return _fit(data, _Call("decomposition.PCA", pca_options(width), wanted, width, 2, 1.0))


def _passed_over(reason: str) -> Attempt:
    return Attempt(None, f"{BUILT_IN}, since {reason}")


def _stride(call: _Call, rows: int, gpu_bytes: int) -> int:
    """Return the least n for which cuML may have every n-th of the rows on one GPU."""
    copied_bytes = rows * (4 * call.width * call.copies + 16)
    return math.ceil(
        max(rows * call.summed_share / MAX_SUMMED_ROWS, copied_bytes / (COPY_SHARE * gpu_bytes), 1)
    )


def _finished(call: _Call, values: list[Any], rows: int, stride: int) -> Attempt:
    path = "cuML" if stride == 1 else f"cuML on one row in {stride}"
    return Attempt(values, path, round(rows / stride * call.summed_share))


def _fit(data: Shards[Features], call: _Call) -> Attempt:
    if isinstance(data.engine, LocalEngine):
        return _in_process(data, call)
    return data.remember((call,), partial(_on_workers, data, call))


def _in_process(data: Shards[Features], call: _Call) -> Attempt:
    if not is_installed("cuml"):
        return Attempt(None, BUILT_IN)
    engine = cast(LocalEngine, data.engine)
    if 4 * call.width * data.n_rows > engine.device_memory:
        return _passed_over("the rows exceed compute.device_memory")
    return engine.run(partial(_on_one_gpu, call), [data.map_columns(features).listed()])[0]


def _import_cuml(path: str) -> Any:
    """Import a class of cuML. The import would take CuPy's memory pool away, and slow every later launch."""
    import cupy

    allocator = cupy.cuda.get_allocator()
    try:
        return estimator_class(path)
    finally:
        cupy.cuda.set_allocator(allocator)


def _on_one_gpu(call: _Call, shards: list[Features]) -> Attempt:
    xp = namespace(shards[0]["X"])
    rows = sum(map(row_count, shards))
    stride = _stride(call, rows, device_bytes())
    try:
        weights = {}
        if "weight" in shards[0]:
            weights["sample_weight"] = xp.concat([shard["weight"][::stride] for shard in shards])
        model = _import_cuml(f"cuml.{call.name}")(**call.options)
        model.fit(xp.concat([shard["X"][::stride, :] for shard in shards]), **weights)
        return _finished(call, _attributes(model, call.wanted), rows, stride)
    except Exception as error:  # of any kind, since our own kernels can finish the fit
        return _passed_over(f"cuML failed ({error!r})")._replace(failed=True)


def _strided(shard: Features, stride: int) -> Array:
    return contiguous(shard["X"][::stride, :])


class _Place(NamedTuple):
    worker: str
    rows: int
    weighted: bool
    gpu_bytes: int


def _place(shard: Features) -> list[_Place]:
    """Say where a shard is and how large, which reads none of its rows."""
    from distributed import get_worker

    return [_Place(get_worker().address, row_count(shard), "weight" in shard, device_bytes())]


def _on_workers(data: Shards[Features], call: _Call) -> Attempt:
    engine = cast("DaskEngine", data.engine)
    places = data.sum_uncached(_place)
    rows_by_gpu = Counter[str]()
    for place in places:
        rows_by_gpu[place.worker] += place.rows
    if len(+rows_by_gpu) == 1:
        return engine.on_one_gpu(partial(_on_one_gpu, call), engine.shards(data.plan))
    if objection := engine.without_cuml or _driver_objection(engine):
        return _passed_over(objection)
    if places[0].weighted:  # cuML pairs rows with weights in tasks that could run on a CPU worker
        return _passed_over("the rows have weights")

    rows = max(rows_by_gpu.values())
    stride = _stride(call, rows, min(place.gpu_bytes for place in places))
    sizes = [-(-place.rows // stride) for place in places]
    # The blocks get the keys of a Dask array's chunks, so that cuML finds them in place and moves nothing.
    name = f"X-{uuid4().hex}"
    chunk = np.cumsum(np.array(sizes) > 0) - 1
    keys = [(name, int(chunk[i]), 0) if size else (f"empty-{name}", i) for i, size in enumerate(sizes)]
    blocks = list(compress(engine.shards(data.map(_strided, stride).plan, key=keys), sizes))
    values = _across_gpus(engine, call, blocks, tuple(filter(None, sizes)))
    if values:
        return _finished(call, values, rows, stride)
    return _passed_over(engine.without_cuml)


def _across_gpus(
    engine: "DaskEngine", call: _Call, blocks: list[Any], sizes: tuple[int, ...]
) -> list[Any] | None:
    from gpujobs.compute.engines import collective

    ready = engine.client.map(len, [[block] for block in blocks], resources={"GPU": 1})
    engine.results(ready, [], on_device=True)
    values = collective.bounded(partial(_fit_blocks, engine, call, blocks, sizes), engine)
    if values is None:
        engine.client.cancel(blocks)
        engine.without_cuml = "cuML's fit across GPUs did not finish"
    return values


def centre_across_gpus(engine: Engine, blocks: list[np.ndarray]) -> Attempt:
    """Have cuML alone find the mean of these rows, with one block on each GPU, so that it must use NCCL."""
    engine = cast("DaskEngine", engine)
    if objection := _driver_objection(engine):
        return Attempt(None, objection)
    name = f"X-{uuid4().hex}"
    futures = [
        engine.client.submit(run_task, "cuda", to_device, block, key=(name, number, 0), workers=[worker])
        for number, (worker, block) in enumerate(zip(engine.workers("GPU"), blocks, strict=True))
    ]
    start = np.zeros_like(blocks[0][:1])
    call = _Call("cluster.KMeans", kmeans_options(start, 2, 0), ("cluster_centers_",), start.shape[1], 1, 1.0)
    values = _across_gpus(engine, call, futures, tuple(map(len, blocks)))
    return Attempt(values or [np.full(start.shape, np.nan)], "cuML" if values else engine.without_cuml)


def _driver_objection(engine: "DaskEngine") -> str:
    """Return the reason why this driver cannot run cuML across GPUs, if there is one.

    cuML brings its model to the driver, which therefore needs a GPU that it can share with a worker.
    """
    gpus = working_gpus(engine.settings.start_seconds)
    if not gpus.working:
        engine.without_cuml = "the driver has no GPU for cuML's model"
    elif gpus.exclusive:
        engine.without_cuml = "the GPUs are in exclusive-process mode"
    return engine.without_cuml


def _fit_blocks(engine: "DaskEngine", call: _Call, blocks: list[Any], rows: tuple[int, ...]) -> list[Any]:
    import cupy
    import dask.array
    from distributed import Future

    cupy.cuda.Device(working_gpus(engine.settings.start_seconds).emptiest.number).use()  # for cuML's model
    meta = cupy.empty((0, call.width), dtype="float32")
    graph = {block.key: block for block in blocks}
    array = dask.array.Array(graph, blocks[0].key[0], (rows, (call.width,)), meta=meta)
    model = (
        estimator_class(f"cuml.dask.{call.name}")(client=engine.client, **call.options)
        .fit(array)
        .internal_model
    )
    if isinstance(model, Future):
        return engine.client.submit(_attributes, model, call.wanted, resources={"GPU": 1}).result()
    return _attributes(model, call.wanted)
