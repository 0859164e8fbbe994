"""cuML's k-means and PCA: on one GPU inside a task, or across the GPU workers.

cuML adds in float32 and needs a copy of all of a GPU's rows, so it is called only where that is accurate
and fits. Only centres and components are taken from it, since its predict and transform tasks may run on
any worker. Where it does not apply or does not finish, the caller's own float64 passes do the work.
"""

from collections import Counter
from functools import partial
from importlib import import_module
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple, cast
from uuid import uuid4

import numpy as np

from gpujobs.compute import allocation
from gpujobs.compute.arrays import Array, device_bytes, namespace, to_host
from gpujobs.compute.columns import Features, features
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.engines.tasks import run_task
from gpujobs.compute.kernels import nearest
from gpujobs.compute.probe import working_gpus
from gpujobs.compute.shards import Shards

if TYPE_CHECKING:
    from gpujobs.compute.engines.dask_engine import DaskEngine

# Rows in one float32 sum on one GPU. A centre is off by 0.02% at this, by 1% at 4 million and by 7% at 10.
MOST_SUMMED_ROWS = 1_000_000
USABLE_POOL = 0.9
BUILT_IN = "float64 kernels"


class Attempt(NamedTuple):
    values: list[Any] | None  # cuML's fitted attributes, if it ran
    path: str  # what ran, and why, for metrics.json
    summed_rows: int = 0  # the most that one of its sums took


class _Call(NamedTuple):
    name: str
    options: dict[str, Any]
    wanted: tuple[str, ...]
    width: int
    copies: int  # of the rows, that the fit makes
    summed_share: float  # of a GPU's rows, that go into one sum


def kmeans_options(centres: np.ndarray, max_iter: int, least_shift: float) -> dict[str, Any]:
    """Give the arguments of cuML's KMeans for one run from these centres."""
    # cuML's tolerance is absolute, as ours is here, and may not be 0.
    tol = max(float(least_shift), 1e-30)
    return {"n_clusters": len(centres), "init": centres, "n_init": 1, "max_iter": max_iter, "tol": tol}


def pca_options(width: int) -> dict[str, Any]:
    """Give the arguments of cuML's PCA for all components."""
    return {"n_components": width, "svd_solver": "full"}


def estimator_class(path: str) -> Any:
    """Import a class by its dotted path."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def _attributes(model: Any, wanted: tuple[str, ...]) -> list[Any]:
    values = [getattr(model, name) for name in wanted]
    return [value if isinstance(value, int) else to_host(value) for value in values]


def _sizes(shard: Features, centres: np.ndarray) -> np.ndarray:
    return nearest(shard["X"], centres).weights


def kmeans(data: Shards[Features], centres: np.ndarray, max_iter: int, least_shift: float) -> Attempt:
    """Try Lloyd's iterations in cuML, for the centres and the number of iterations."""
    if data.engine.form != "cuda" or data.n_rows < len(centres) or max_iter < 1:
        return Attempt(None, BUILT_IN)
    share = data.total(_sizes, centres).max() / data.n_rows if data.n_rows > MOST_SUMMED_ROWS else 1.0
    options = kmeans_options(centres, max_iter, least_shift)
    return _fit(
        data, _Call("cluster.KMeans", options, ("cluster_centers_", "n_iter_"), centres.shape[1], 1, share)
    )


def pca(data: Shards[Features], width: int) -> Attempt:
    """Try cuML's PCA, for the mean, the components and their variances."""
    if data.engine.form != "cuda" or data.n_rows <= width:
        return Attempt(None, BUILT_IN)
    wanted = "mean_", "components_", "explained_variance_"
    return _fit(data, _Call("decomposition.PCA", pca_options(width), wanted, width, 2, 1.0))


def _passed_over(reason: str) -> Attempt:
    return Attempt(None, f"{BUILT_IN}, since {reason}")


def _objection(call: _Call, rows: int, free_bytes: float) -> str:
    """What speaks against giving cuML this many rows on one GPU."""
    if (summed := round(rows * call.summed_share)) > MOST_SUMMED_ROWS:
        return f"cuML would add {summed:,} rows in float32"
    return "cuML's copy of the rows would not fit on a GPU" * (
        rows * (4 * call.width * call.copies + 16) > free_bytes
    )


def _fit(data: Shards[Features], call: _Call) -> Attempt:
    if isinstance(data.engine, LocalEngine):
        return run_task("cuda", partial(_on_one_gpu, call), data)
    return data.remember((call,), partial(_across_gpus, data, call))


def _listed(shard: Features) -> list[Features]:
    return [features(shard)]


def _on_one_gpu(call: _Call, data: Shards[Features]) -> Attempt:
    if objection := _objection(call, data.n_rows, device_bytes() / 4):  # its worker's shards lie there too
        return _passed_over(objection)
    shards = data.write(_listed)
    xp = namespace(shards[0]["X"])
    weights = {"sample_weight": xp.concat([s["weight"] for s in shards])} if "weight" in shards[0] else {}
    model = estimator_class(f"cuml.{call.name}")(**call.options)
    model.fit(xp.concat([shard["X"] for shard in shards]), **weights)
    return Attempt(_attributes(model, call.wanted), "cuML", round(data.n_rows * call.summed_share))


def _features(shard: Features) -> Array:
    return shard["X"]


def _measured(shard: Features, pool: str) -> list[tuple[int, bool, float]]:
    """Return a shard's rows, whether they have weights, and the usable bytes of its GPU's pool."""
    return [(len(shard["key"]), "weight" in shard, USABLE_POOL * allocation.part_of(pool, device_bytes()))]


def _across_gpus(data: Shards[Features], call: _Call) -> Attempt:
    from gpujobs.compute.engines import collective

    engine = cast("DaskEngine", data.engine)
    if engine.without_cuml:
        return _passed_over(engine.without_cuml)
    sizes, weighted, pools = zip(*data.write(_measured, engine.settings.rmm_pool), strict=True)
    if any(weighted):  # cuML pairs rows with weights in tasks that could run on a CPU worker
        return _passed_over("the rows have weights")

    # The blocks get the keys of a Dask array's chunks, so that cuML finds them in place and moves nothing.
    name = f"X-{uuid4().hex}"
    chunk = np.cumsum(np.array(sizes) > 0) - 1
    keys = [(name, int(chunk[i]), 0) if size else (f"empty-{name}", i) for i, size in enumerate(sizes)]
    blocks = list(compress(engine.shards(data.map(_features).plan, key=keys), sizes))
    sizes = tuple(filter(None, sizes))
    engine.results(engine.client.map(bool, [[block] for block in blocks], resources={"GPU": 1}), [], "GPU")
    homes = engine.client.who_has(blocks)
    rows_by_gpu = Counter[str]()
    for block, size in zip(blocks, sizes, strict=True):
        rows_by_gpu[min(homes[block.key], default="")] += size
    rows = max(rows_by_gpu.values())
    free = min(pools) - 2 * rows * 4 * call.width  # the readings and their features lie there too
    if objection := _objection(call, rows, free) or _driver_objection(engine):
        return _passed_over(objection)
    values = collective.bounded(partial(_fit_blocks, engine, call, blocks, sizes), engine)
    if values is None:
        engine.client.cancel(blocks)
        engine.without_cuml = "cuML's fit across GPUs did not finish"
        return _passed_over(engine.without_cuml)
    return Attempt(values, "cuML", round(rows * call.summed_share))


def _driver_objection(engine: "DaskEngine") -> str:
    """cuML brings its model to the driver, which therefore needs a GPU that it can share with a worker."""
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
