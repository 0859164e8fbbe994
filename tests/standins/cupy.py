import ctypes
import hashlib
import json
import os
import re
import subprocess
import threading
from pathlib import Path
from types import SimpleNamespace

import array_api_strict as strict
import numpy as np

DEVICE = strict.Device("device1")
GUARD = 512  # elements on each side of an array that a kernel is given
TYPE_CODES = {"float32": "f", "float64": "d", "int32": "i", "int64": "x"}
_launching = threading.Lock()


class ndarray:
    """Other libraries look for this name in any module called cupy."""


def record(event):
    line = json.dumps(
        {
            "event": event,
            "gpu": os.environ.get("CUDA_VISIBLE_DEVICES"),
            "pid": os.getpid(),
            "nccl": os.environ.get("NCCL_SOCKET_IFNAME"),
        }
    )
    with open(Path(os.environ["STANDIN_FOLDER"], "events"), "a") as log:
        print(line, file=log)


def _count():
    if not os.environ.get("CUDA_VISIBLE_DEVICES"):
        raise RuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return len(os.environ["CUDA_VISIBLE_DEVICES"].split(","))


def _memory():
    _count()
    return (int(os.environ.get("STANDIN_BYTES", 1 << 34)),) * 2


cuda = SimpleNamespace(
    runtime=SimpleNamespace(
        getDeviceCount=_count,
        memGetInfo=_memory,
        cudaDevAttrComputeMode=20,
        deviceGetAttribute=lambda attribute, device: int(os.environ.get("STANDIN_COMPUTE_MODE", 0)),
    )
)
type(strict.asarray(0)).nbytes = property(lambda array: array._array.nbytes)  # as CuPy's arrays have


def asarray(values):
    _count()
    return strict.asarray(np.array(values), device=DEVICE)


def asnumpy(array):
    assert array.device == DEVICE
    return np.array(array._array)


def empty(shape, dtype):
    _count()
    return np.empty(shape, dtype)  # serves only as a Dask array's meta


def ascontiguousarray(array):
    assert array.device == DEVICE
    return array if array._array.flags.c_contiguous else asarray(np.ascontiguousarray(array._array))


class RawModule:
    def __init__(self, *, code, options):
        shim = Path(__file__).with_name("cuda_shim.h").read_text()
        source = (
            shim + code + "".join(f"EXPORT({name})\n" for name in re.findall(r"__global__ void (\w+)", code))
        )
        built = Path(os.environ["STANDIN_BUILD"], hashlib.sha256(source.encode()).hexdigest() + ".so")
        if not built.exists():
            partial = built.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
            checks = ["-fsanitize=bounds", "-fsanitize-undefined-trap-on-error"]
            command = ["g++", "-O2", "-shared", "-fPIC", *checks, *options, "-x", "c++", "-", "-o", partial]
            subprocess.run(command, input=source, text=True, check=True)
            partial.replace(built)
        self.library = ctypes.CDLL(str(built))
        self.block = (int(re.search(r"THREADS=(\d+)", " ".join(options))[1]),)

    def get_function(self, name):
        signature = self.library[f"signature_{name}"]
        signature.restype = ctypes.c_char_p
        with _launching:
            codes = signature().decode().split()

        def launch(grid, block, arguments):
            assert block == self.block
            record(name)
            given = [
                TYPE_CODES[a.dtype.name]
                if isinstance(a, np.generic)
                else "P" + TYPE_CODES[a._array.dtype.name]
                for a in arguments
            ]
            assert given == [code.replace("K", "") for code in codes]
            self._run(name, grid[0], arguments, codes)

        return launch

    def _run(self, name, blocks, arguments, codes):
        """Arrays lie between guards: a read beyond one spoils the result, and a write is caught."""
        guarded, cells = {}, []
        for i, argument in enumerate(arguments):
            if isinstance(argument, np.generic):
                cells.append(np.array(argument))
                continue
            assert argument._array.flags.c_contiguous
            poison = np.nan if argument._array.dtype.kind == "f" else -(2**30)
            guarded[i] = np.pad(argument._array.ravel(), GUARD, constant_values=poison)
            cells.append(np.array(guarded[i][GUARD:].ctypes.data, np.uint64))
        before = {i: buffer[:GUARD].tobytes() for i, buffer in guarded.items()}
        pointers = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
        with _launching:
            assert self.library[f"launch_{name}"](blocks, pointers), "threads disagree about a barrier"
        for i, buffer in guarded.items():
            assert before[i] == buffer[:GUARD].tobytes() == buffer[-GUARD:].tobytes()
            if "K" not in codes[i]:
                arguments[i]._array[...] = buffer[GUARD:-GUARD].reshape(arguments[i].shape)
