"""cuML's k-means and PCA: on one GPU inside a task, or across the GPU workers.

Only centres and components are taken from cuML. Its predict and transform tasks may run on any worker,
so rows are labelled by our own kernels. Each function returns None where cuML does not apply or does
not finish, and the caller's own loop over the shards then does the work.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future as Promise
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np

from gpujobs import progress
from gpujobs.compute.arrays import namespace, to_host
from gpujobs.compute.columns import Features, features
from gpujobs.compute.engines.engine import LocalEngine, run_task
from gpujobs.compute.shards import Shards

if TYPE_CHECKING:
    from gpujobs.compute.engines.dask_engine import DaskEngine


def kmeans_options(centres: np.ndarray, max_iter: int, least_shift: float) -> dict[str, Any]:
    """Give the arguments of cuML's KMeans for one run from these centres."""
    # cuML's tolerance is absolute, as ours is here, and may not be 0.
    tol = max(float(least_shift), 1e-30)
    return {"n_clusters": len(centres), "init": centres, "n_init": 1, "max_iter": max_iter, "tol": tol}


def pca_options(width: int) -> dict[str, Any]:
    """Give the arguments of cuML's PCA for all components."""
    return {"n_components": width, "svd_solver": "full"}


def kmeans(
    data: Shards[Features], centres: np.ndarray, max_iter: int, least_shift: float
) -> list[Any] | None:
    """Give the centres after Lloyd's iterations, and their number."""
    options = kmeans_options(centres, max_iter, least_shift)
    return _fit(data, "cluster.KMeans", options, ("cluster_centers_", "n_iter_"), len(centres))


def pca(data: Shards[Features], width: int) -> list[Any] | None:
    """Give the mean, the components and their variances."""
    return _fit(
        data,
        "decomposition.PCA",
        pca_options(width),
        ("mean_", "components_", "explained_variance_"),
        width + 1,
    )


def estimator_class(path: str) -> Any:
    """Import a class by its dotted path."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def _fit(
    data: Shards[Features], name: str, options: dict[str, Any], wanted: tuple[str, ...], least_rows: int
) -> Any:
    if data.engine.form != "cuda" or data.n_rows < least_rows:
        return None
    if isinstance(data.engine, LocalEngine):
        return run_task("cuda", partial(_on_one_gpu, name, options, wanted), list(data.each(features)))
    return data.remember((name, options), lambda: _across_gpus(data, name, options, wanted))


def _attributes(model: Any, wanted: tuple[str, ...]) -> list[Any]:
    values = [getattr(model, name) for name in wanted]
    return [value if isinstance(value, int) else to_host(value) for value in values]


def _on_one_gpu(
    name: str, options: dict[str, Any], wanted: tuple[str, ...], shards: list[Features]
) -> list[Any]:
    xp = namespace(shards[0]["X"])
    weights = {"sample_weight": xp.concat([s["weight"] for s in shards])} if "weight" in shards[0] else {}
    model = estimator_class(f"cuml.{name}")(**options)
    return _attributes(model.fit(xp.concat([shard["X"] for shard in shards]), **weights), wanted)


def _describe(shard: Features) -> list[tuple[int, int, bool]]:
    return [(shard["X"].shape[0], shard["X"].shape[1], "weight" in shard)]


def _features(shard: Features) -> Any:
    return shard["X"]


def _across_gpus(data: Shards[Features], name: str, options: dict[str, Any], wanted: tuple[str, ...]) -> Any:
    import cupy
    import dask.array
    from distributed import Future

    engine: Any = data.engine
    shapes = data.total(_describe)
    if shapes[0][2]:
        return None  # cuML pairs rows with weights in tasks that could run on a CPU worker
    used = [i for i, shape in enumerate(shapes) if shape[0]]
    width = shapes[0][1]
    prefix = f"X-{uuid4().hex}"
    # The blocks get the keys of a Dask array's chunks, so that cuML finds them in place and moves nothing.
    keys = [(prefix, i, 0) for i in range(len(used))]
    blocks = engine.hold(data.call(_features), [data.sources[i] for i in used], keys)
    chunks = tuple(shapes[i][0] for i in used), (width,)
    meta = cupy.empty((0, width), dtype="float32")
    array = dask.array.Array(dict(zip(keys, blocks, strict=True)), prefix, chunks, meta=meta)

    def fit() -> list[Any]:
        model = (
            estimator_class(f"cuml.dask.{name}")(client=engine.client, **options).fit(array).internal_model
        )
        if isinstance(model, Future):
            return engine.client.submit(_attributes, model, wanted, resources={"GPU": 1}).result()
        return _attributes(model, wanted)

    return _bounded(fit, engine)


def _bounded(fit: Callable[[], Any], engine: "DaskEngine") -> Any:
    """A collective fit can hang for good, and always does when it loses a worker."""
    promise: Promise[Any] = Promise()

    def work() -> None:
        try:
            promise.set_result(fit())
        except BaseException as error:
            promise.set_exception(error)

    workers = set(engine.workers("GPU"))
    deadline = time.monotonic() + engine.settings.cuml_timeout
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    while thread.is_alive() and time.monotonic() < deadline and workers <= set(engine.workers("GPU")):
        thread.join(0.5)
    if promise.done() and promise.exception() is None:
        return promise.result()
    cause = repr(promise.exception()) if promise.done() else "it lost a worker or passed compute.cuml_timeout"
    progress.note(f"cuML's fit across GPUs did not finish ({cause}). Going on with the built-in GPU kernels.")
    engine.restart("GPU")  # its ranks may still be waiting for each other
    return None
