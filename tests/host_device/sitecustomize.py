"""Python imports this when it starts, so every process gets the host device as soon as it imports CuPy."""

import sys
from importlib.machinery import PathFinder
from pathlib import Path


def _cupy(module, execute):
    from host_cuda import kernels, runtime

    runtime.install()  # before CuPy's compiled modules look their functions up
    execute(module)
    kernels.install()


def _dask_cuda(module, execute):
    execute(module)
    module._create_cuda_context_handler = lambda: None  # it would load NVIDIA's driver


class Finder:
    def find_spec(self, name, path=None, target=None):
        load = {"cupy": _cupy, "dask_cuda.initialize": _dask_cuda}.get(name)
        spec = PathFinder.find_spec(name, path) if load else None
        if spec is not None:
            execute = spec.loader.exec_module
            spec.loader.exec_module = lambda module: load(module, execute)
        return spec


sys.meta_path.insert(0, Finder())
if PathFinder.find_spec("cuml"):  # with CuPy alone, nothing may stand in for RAPIDS
    sys.path.insert(0, str(Path(__file__).with_name("packages")))
