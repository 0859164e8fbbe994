"""Whether this machine has GPUs that work. The RAPIDS packages import happily without any."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from typing import NamedTuple

EXCLUSIVE_PROCESS = 3  # CUDA's cudaComputeModeExclusiveProcess


class Gpus(NamedTuple):
    working: int
    reason: str = ""  # if none does
    exclusive: bool = False  # each serves one process at a time
    bytes_each: int = 0


def _try_gpu() -> None:
    import cupy

    count = cupy.cuda.runtime.getDeviceCount()
    cupy.asnumpy(cupy.asarray([1.0]) + 1)
    modes = [
        cupy.cuda.runtime.deviceGetAttribute(cupy.cuda.runtime.cudaDevAttrComputeMode, i)
        for i in range(count)
    ]
    print(json.dumps(Gpus(count, "", EXCLUSIVE_PROCESS in modes, cupy.cuda.runtime.memGetInfo()[1])))


_found: dict[tuple[tuple[str, str], ...], Gpus] = {}


def working_gpus(seconds: float = 900) -> Gpus:
    """Test the GPUs that this process can see. A first import from a shared file system may take minutes."""
    if missing := [name for name in ("cupy", "cuml", "dask_cuda") if find_spec(name) is None]:
        return Gpus(
            0, f"the GPU packages are not installed (no {missing[0]}; see the extras cuda12 and cuda13)"
        )
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles"):
        return Gpus(0, "CUDA_VISIBLE_DEVICES hides every GPU")
    if (
        environment := tuple(item for item in os.environ.items() if "CUDA" in item[0] or "PATH" in item[0])
    ) not in _found:
        _found[environment] = _probe(seconds)
    return _found[environment]


def _probe(seconds: float) -> Gpus:
    # In a process of its own: a sick driver can hang, and a context made here would stay on GPU 0.
    try:
        done = subprocess.run(
            [sys.executable, "-m", __name__], capture_output=True, text=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return Gpus(0, f"the CUDA driver did not answer in {seconds:g} s (compute.timeout)")
    if done.returncode:
        return Gpus(0, f"CUDA does not work ({(done.stderr.strip().splitlines() or ['no message'])[-1]})")
    return Gpus(*json.loads(done.stdout.splitlines()[-1]))


if __name__ == "__main__":
    _try_gpu()
