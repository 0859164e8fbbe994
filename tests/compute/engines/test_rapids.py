"""Our calls against the real RAPIDS packages, which import without a GPU."""

import ast
import asyncio
import inspect
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import refused

import gpujobs
from gpujobs.compute.allocation import NodeBudget
from gpujobs.compute.engines import collective, rapids
from gpujobs.compute.engines.workers import cpu_worker_options
from gpujobs.compute.settings import ComputeSettings

pytestmark = pytest.mark.rapids
ROOTS = {"cupy": "cupy", "dask_cuda": "dask_cuda", "xp": "array_api_compat.cupy"}


def uses():
    for file in Path(gpujobs.__file__).parent.rglob("*.py"):
        tree = ast.parse(file.read_text("utf-8"))
        calls = {id(node.func): node for node in ast.walk(tree) if isinstance(node, ast.Call)}
        for node in ast.walk(tree):
            root, *path = ast.unparse(node).split(".") if isinstance(node, ast.Attribute) else [""]
            if root in ROOTS and all(part.isidentifier() for part in path):
                yield ROOTS[root], path, calls.get(id(node))


def test_every_name_exists_and_every_call_binds():
    import_module("dask_cuda.initialize")
    import_module("dask_cuda.utils")
    bound = 0
    for module, path, call in uses():
        target = import_module(module)
        for part in path:
            target = getattr(target, part)
        try:
            signature = inspect.signature(target)
        except (TypeError, ValueError):
            continue  # a constant, a ufunc or a compiled function
        if call:
            signature.bind_partial(*call.args, **{word.arg: None for word in call.keywords if word.arg})
            bound += 1
    assert bound > 30


def test_raw_module_and_kernel_calls():
    import cupy

    from gpujobs.compute.kernels.vine.cuda import KERNEL

    assert cupy.RawModule(code="", options=KERNEL.options(48)).options == KERNEL.options(48)
    assert "get_function" in dir(
        cupy.RawModule
    ) and "(grid, block, args" in cupy.RawKernel.__call__.__doc__.replace("self, ", "")


@pytest.mark.parametrize(
    ("name", "options", "fit", "attributes"),
    [
        (
            "cluster.KMeans",
            rapids.kmeans_options(np.eye(3, dtype="f4"), 9, 0),
            {"sample_weight": None},
            ["cluster_centers_", "n_iter_"],
        ),
        ("decomposition.PCA", rapids.pca_options(3), {}, ["mean_", "components_", "explained_variance_"]),
    ],
)
def test_cuml_estimators(name, options, fit, attributes):
    single, across = rapids.estimator_class(f"cuml.{name}"), rapids.estimator_class(f"cuml.dask.{name}")
    assert set(options) <= set(inspect.signature(single).parameters)  # the Dask class takes any keyword
    inspect.signature(single.fit).bind(None, "X", **fit)
    inspect.signature(across).bind(client=None, **options)
    inspect.signature(across.fit).bind(None, "X")
    assert "self.internal_model =" in inspect.getsource(across._set_internal_model)
    source = Path(inspect.getfile(import_module(single.__module__)))
    text = source.with_name(source.name.split(".")[0] + ".pyx").read_text("utf-8")
    assert all(f"self.{attribute} =" in text for attribute in attributes)


def test_the_real_packages_without_a_driver(table, out, capsys, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "99")
    assert "CUDA does not work" in refused(capsys, "cluster", input=table, output=out, compute="cuda")


def test_ucx_gives_cpu_workers_no_cuda_context():
    import dask
    import dask_cuda.initialize
    from distributed import Nanny

    with dask.config.set({"distributed-ucxx": {}}):
        dask_cuda.initialize.initialize(create_cuda_context=False)
        assert dask.config.get("distributed-ucxx.create-cuda-context") is True
        options = cpu_worker_options(ComputeSettings("cuda", ucx=True), 1, NodeBudget(0, 0, 1 << 30))

        async def handed_on():
            return Nanny("tcp://127.0.0.1:1", **options).config

        assert asyncio.run(handed_on())["distributed-ucxx"]["create-cuda-context"] is False


def test_raft_keeps_its_communicators_where_we_look():
    from raft_dask.common import comms

    worker = SimpleNamespace(state=SimpleNamespace(executing_count=0))
    session = comms.get_raft_comm_state("fit", worker)
    assert not collective._is_entangled(worker)
    assert 'raft_comm_state["nccl"] = ' in inspect.getsource(comms._func_init_nccl)
    assert 'del raft_comm_state["nccl"]' in inspect.getsource(comms._func_destroy_all)
    session["nccl"] = object()
    assert collective._is_entangled(worker)
